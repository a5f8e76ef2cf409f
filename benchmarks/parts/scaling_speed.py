"""How time and memory grow with ten times the scans, voxels or participants."""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks.figures import Figures
from benchmarks.measure import APP, MEMORY_METHOD, measure
from bids_bayes.simulate.dataset import Study, write_study

ONE = Study(participants=1, scans=120, shape=(34, 40, 34), voxel_size=4.0, radius=3.5)
GROUP = Study(participants=10, scans=60, shape=(26, 30, 26))
PAIRS = {
    "scans": ("participant", ONE, replace(ONE, scans=1200)),
    "voxels": ("participant", ONE, replace(ONE, shape=(73, 87, 73), radius=7.5)),
    "participants": ("group", GROUP, replace(GROUP, participants=100)),
}
OPTIONS = ("--contrast", "faces=face-house", "--random-seed", 1, "--nprocs", 2)


def run(quick):
    rows = []
    _cost("participant", ONE)  # compiles the kernels
    for name, (level, small, large) in list(PAIRS.items())[: 1 if quick else None]:
        before, after = _cost(level, small), _cost(level, large)
        growth = (round(b / a, 1) for a, b in zip(before, after, strict=True))
        rows.append((name, level, _size(small), *before, *after, *growth))
    method = f"""The default command on simulated studies, start-up and report included. The target
        is at most 12 times the time and 10 times the memory. {MEMORY_METHOD}"""
    header = (
        "ten times the",
        "level",
        "from",
        "s",
        "GB",
        "then s",
        "then GB",
        "time ×",
        "memory ×",
    )
    return [Figures("Growth", method, header, rows)]


def _cost(level, study):
    folder = Path(tempfile.mkdtemp())
    try:
        write_study(study, folder / "data")
        command = (APP, folder / "data", folder / "out")
        if level == "group":
            measure(*command, "participant", *OPTIONS, "--estimator", "glm")
        return measure(*command, level, *OPTIONS)
    finally:
        shutil.rmtree(folder)


def _size(study):
    return f"{study.participants} × {study.mask().sum():,} voxels × {study.scans} scans"
