"""Time and memory of the matrix-variate dynamic linear model."""

import tempfile
import time
from collections import UserDict
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.figures import Figures
from benchmarks.measure import in_new_process, peak_gigabytes
from benchmarks.parts.mvdlm import ALGORITHMS, posteriors
from bids_bayes.design.matrix import make_design
from bids_bayes.inference.clusters import find_clusters
from bids_bayes.models import fitting
from bids_bayes.models.base.data import Run, Subject
from bids_bayes.models.base.results import Stored
from bids_bayes.simulate import mvdlm_study as study
from bids_bayes.simulate.noise import blocks, ellipsoid
from bids_bayes.space.grid import Grid

NINE = list(product(ALGORITHMS, ("marginal", "average", "joint")))

# Milliseconds a voxel in the authors' C++, at the settings of `per_voxel`.
AUTHORS = {("fets", "average"): 8, ("fets", "joint"): 81}
AUTHORS |= {(a, e): {"fsts": 38, "ffbs": 56}[a] for a, e in NINE if a != "fets"}
BRAIN_2MM, BRAIN_3MM, SMALL = (76, 92, 73), (51, 61, 49), (20, 20, 20)


def brain(shape, n_scans):
    """Two conditions and one contrast. The 5% of voxels nearest the centre respond strongly."""
    grid, duration = Grid(ellipsoid(shape)), 2.0 * n_scans
    events = {"a": blocks(duration, 20, 20, 10), "b": blocks(duration, 8, 22, 3)}
    design = make_design(np.arange(n_scans) * 2.0, events)
    active = ellipsoid(shape, 0.95 * 0.05 ** (1 / 3))[grid.mask]
    bold = np.random.default_rng(0).standard_normal((n_scans, grid.n_voxels), dtype=np.float32)
    bold[:, active] += 3 * design.task[:, :1]
    data = study.participant(grid, Run(bold, design))
    return replace(data, contrasts=data.contrasts[:1])


def warm_up():
    """Compile or load the kernels."""
    small = brain((5, 5, 5), 60)
    for algorithm in ALGORITHMS:
        with_trajectories(small, posteriors(small, "paper", algorithm=algorithm))


def with_trajectories(data, fitted):
    for posterior in fitted.values():
        sign = fitting.decide("mvdlm", posterior, data.domain).sign
        posterior.trajectories.table(find_clusters(sign, data.domain))


def seconds(function, *args, **settings):
    start = time.process_time()
    function(*args, **settings)
    return time.process_time() - start


def per_voxel(quick):
    data, rows = brain(SMALL if quick else BRAIN_3MM, 310), []
    warm_up()
    for algorithm, effect in NINE:
        paper, default = (
            1e6
            * seconds(posteriors, data, preset, algorithm=algorithm, effect=effect)
            / data.domain.n_voxels
            for preset in ("paper", "default")
        )
        theirs = AUTHORS.get((algorithm, effect))
        comparison = [1000 * theirs, round(1000 * theirs / paper)] if theirs else ["", ""]
        rows.append([algorithm, effect, round(paper, 1), *comparison, round(default, 1)])
    return Figures(
        "Time for a voxel",
        f"""CPU microseconds on one thread, over {data.domain.n_voxels} voxels of which 5% respond:
        310 scans, 2 regressors, one contrast, neighbourhoods of 7. The paper's preset draws 100
        trajectories; the default draws 1,000 and calibrates on noise. The times of the authors'
        C++ are fixed figures for these settings on a machine of this kind, and are not measured
        by this command. They have one figure each for FSTS and FFBS. The target is 200 times.""",
        ["Algorithm", "Effect", "Paper's preset", "Authors' C++", "Times as fast", "Default"],
        rows,
    )


def cost(function, *arguments):
    return round(function(*arguments), 1), peak_gigabytes()


def dynamic_model(shape):
    warm_up()
    data = brain(shape, 300)
    return seconds(lambda: with_trajectories(data, fitting.fit("mvdlm", data).posteriors))


def nilearn_glm(shape):
    from nilearn.glm import compute_contrast
    from nilearn.glm.first_level import run_glm

    run = brain(shape, 300).runs[0]
    matrix = np.column_stack([run.design.task, run.design.nuisance])
    weights = np.eye(matrix.shape[1])[0]
    return seconds(lambda: compute_contrast(*run_glm(run.bold, matrix, "ar1"), weights).z_score())


def whole_brain(quick):
    shape = SMALL if quick else BRAIN_2MM
    ours, theirs = (in_new_process(cost, each, shape) for each in (dynamic_model, nilearn_glm))
    return Figures(
        "A 2 mm brain",
        f"""{ellipsoid(shape).sum()} voxels and 300 scans as an array in memory, on one thread,
        so no file is read or written. `mvdlm` has its default settings and includes the GLM that
        precedes it and the clusters' trajectories. The peak is the whole process's, data
        included.""",
        ["Fit", "CPU seconds", "Peak (GB)"],
        [["mvdlm", *ours], ["nilearn `run_glm`, AR(1)", *theirs]],
    )


class ArrayFiles(UserDict):
    """Arrays that are read at each access, as the command reads them."""

    def __getitem__(self, name):
        return np.load(self.data[name])


def group_level(shape, stored, n_people):
    warm_up()
    subjects = [Subject(f"sub-{i}", {}, stored={"mvdlm": stored}) for i in range(n_people)]
    data = study.group(Grid(ellipsoid(shape)), subjects, "a")
    return seconds(lambda: with_trajectories(data, posteriors(data)))


def groups(quick):
    shape = SMALL if quick else BRAIN_3MM
    stored = study.subject("sub-0", brain(shape, 300)).stored["mvdlm"]
    with tempfile.TemporaryDirectory() as folder:
        paths = {name: Path(folder, f"{name}.npy") for name in stored.voxel_arrays}
        for name, path in paths.items():
            np.save(path, stored.voxel_arrays[name])
        on_disk = Stored(stored.arrays, ArrayFiles(paths))
        rows = [
            [count, *in_new_process(cost, group_level, shape, on_disk, count)]
            for count in ((2, 6) if quick else (5, 40))
        ]
    return Figures(
        "The group level",
        f"""Default settings on {ellipsoid(shape).sum()} voxels and 300 scans, on one thread. One
        stored result is read from disk as every participant.""",
        ["Participants", "CPU seconds", "Peak (GB)"],
        rows,
    )


def run(quick):
    return [whole_brain(quick), groups(quick), per_voxel(quick)]
