"""Time and memory of the group tensor model and of the comparison models."""

import os
import time

import numpy as np
from scipy.spatial import KDTree

from benchmarks.figures import Figures
from benchmarks.measure import in_new_process, peak_gigabytes
from bids_bayes.inference.rules import apply_rule
from bids_bayes.models.base.configuration import configure
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import Subject, group_of
from bids_bayes.models.base.results import Stored
from bids_bayes.models.connectivity.selection import select_edges
from bids_bayes.models.fitting import fit, fit_configured
from bids_bayes.simulate.noise import ellipsoid, smooth_noise
from bids_bayes.simulate.tensor_studies import group_study
from bids_bayes.space.grid import Grid

BRAIN_2MM, SMALL = (76, 92, 73), (20, 20, 20)
PAPER_SECONDS = 4.93 * 3600


def table_one():
    data, rows = group_study(np.random.default_rng(0)).data, []
    for preset, settings in (("paper", {"rank": 3}), ("default", {})):
        seconds, cpu_start = [], time.process_time()
        for _ in range(3):
            start = time.perf_counter()
            fit("btrr", data, preset=preset, settings=settings)
            seconds.append(time.perf_counter() - start)
        best, cpu = min(seconds), (time.process_time() - cpu_start) / len(seconds)
        rows.append([preset, round(best, 2), round(cpu, 2), f"{PAPER_SECONDS / best:,.0f}"])
    return Figures(
        "The Table 1 fit",
        """20 subjects and 10 regions of 1,000 voxels, from stored statistics, with both
        connectivity matrices. The paper preset runs 1,100 sweeps at rank 3. Best of three on one
        thread. Spencer et al. (2020) report 4.93 hours on their own machine.""",
        ("preset", "seconds", "mean CPU seconds", "times faster than reported"),
        rows,
    )


def brain(shape, n_regions, n_subjects=30, n_scans=200):
    """What the participants would have stored. The central 5% of voxels respond."""
    rng, mask = np.random.default_rng(0), ellipsoid(shape)
    positions = np.argwhere(mask)
    regions = 1 + KDTree(rng.choice(positions, n_regions, replace=False)).query(positions)[1]
    names = tuple(f"region{number}" for number in range(n_regions))
    effect = ellipsoid(shape, 0.95 * 0.05 ** (1 / 3))[mask]
    subjects = []
    for number in range(n_subjects):
        series = rng.normal(size=(n_regions, n_scans))
        arrays = {
            "n_scans": np.array(n_scans),
            "region_names": np.array(names),
            "region_baselines": rng.normal(1000, 50, n_regions),
            "region_sd": np.ones(n_regions),
            "region_correlation": np.corrcoef(series + 0.5 * np.roll(series, 1, axis=0)),
            "region_dof": np.array(n_scans - 1.0),
        }
        effects = {"task": effect + smooth_noise(rng, 1, shape, fwhm=3)[0, mask]}
        subjects.append(Subject(f"sub-{number}", effects, stored={"glm": Stored(arrays)}))
    return group_of(Grid(mask, (2.0, 2.0, 2.0), regions, names), subjects, "task")


def analyse(name, data, threads):
    configuration = configure(name, "group")
    result = fit_configured(configuration, data, Context(threads=threads))
    for rule, settings in configuration.rules.items():
        for posterior in result.posteriors.values():
            apply_rule(rule, posterior, settings, data.domain)
    for network in result.networks.values():
        select_edges(network)


def cost(name, shape, n_regions, threads):
    """Run in a fresh process, so that the peak memory is this fit's."""
    analyse(name, brain((8, 8, 8), 4), 1)  # compiles or loads the kernels
    data = brain(shape, n_regions)
    wall, cpu = time.perf_counter(), time.process_time()
    analyse(name, data, threads)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return [name, data.domain.n_voxels, round(wall, 1), round(cpu, 1), peak_gigabytes()]


def whole_brain(quick):
    shape, n_regions = (SMALL, 10) if quick else (BRAIN_2MM, 200)
    threads, rows = 1 if quick else min(2, os.cpu_count()), []
    for name in ("btrr", "gdp", "spikeslab", "gmrf"):
        rows.append(in_new_process(cost, name, shape, n_regions, threads))
    return Figures(
        "A 2 mm brain",
        f"""30 subjects, {n_regions} regions and one term, at default settings on {threads} threads:
        the group GLM, the fit and all three decision rules, and for `btrr` both connectivity
        matrices. Reading and writing files is not included.""",
        ("model", "voxels", "seconds", "CPU seconds", "peak GB"),
        rows,
    )


def run(quick):
    return [table_one(), whole_brain(quick)]
