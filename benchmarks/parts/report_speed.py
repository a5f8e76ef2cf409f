"""Time, memory and size of a report."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import special

from benchmarks.figures import Figures
from bids_bayes.inference.posterior import Posterior
from bids_bayes.models.base.results import Fit, Key
from tests.reports.outputs import ERROR, Folder

# VmHWM, unlike ru_maxrss, does not carry over the peak of the process that started this one.
_REPORT = """
import json, pathlib, sys, time
start = time.perf_counter()
from bids_bayes.reports.build import write_report
size = write_report(pathlib.Path(sys.argv[1]), "01").stat().st_size
peak = int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
print(json.dumps([time.perf_counter() - start, time.process_time(), peak / 1024, size / 1e6]))
"""
_SAMPLED = ("btrr", "gmrf", "gdp", "spikeslab", "hybrid")


def _noisy_posterior(folder, sampled):
    """Independent noise in every map, which compresses worst."""
    error = ERROR * folder.rng.lognormal(0, 0.3, len(folder.truth))
    effect = folder.truth + error * folder.rng.standard_normal(len(error))
    z = effect / error
    p = 2 * special.ndtr(-np.abs(z))
    maps = {"t": z, "z": z, "p": p}
    if sampled:
        maps = {"lower": effect - 2 * error, "upper": effect + 2 * error, "psimbas": p}
        maps["prob"] = special.ndtr(np.abs(z) - 1)
    return Posterior(effect, error**2, maps)


def _measure(estimators, contrasts, millimetres):
    shape = tuple(length // millimetres for length in (152, 188, 148))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Folder(Path(scratch), shape, millimetres * np.eye(3))
        keys = [Key(f"contrast{number}") for number in range(contrasts)]
        for name in ("glm", *_SAMPLED)[:estimators]:
            folder.add(name, Fit({key: _noisy_posterior(folder, name != "glm") for key in keys}))
        printed = subprocess.check_output([sys.executable, "-c", _REPORT, scratch])
    figures = [round(figure, 1) for figure in json.loads(printed)]
    return [estimators, contrasts, millimetres, len(folder.truth), *figures]


def run(quick):
    cases = [(2, 1, 2)] if quick else [(2, 1, 2), (6, 1, 2), (2, 8, 2), (2, 1, 1)]
    return [
        Figures(
            "A whole-brain report",
            """`write_report` in a new process, imports included, on simulated maps of independent
            noise, which compress worst. The aim for one contrast is at most 10 s and 10 MB.""",
            ["Estimators", "Contrasts", "Voxel (mm)", "Voxels"]
            + ["Wall (s)", "CPU (s)", "Peak memory (MiB)", "Page (MB)"],
            [_measure(*case) for case in cases],
        )
    ]
