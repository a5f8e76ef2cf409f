"""Time and memory of the whole command on a 2 mm brain."""

import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks.figures import Figures
from benchmarks.measure import APP, MEMORY_METHOD, measure
from bids_bayes.models.base.registry import NAMES, get_estimator
from bids_bayes.simulate.dataset import Study, write_study

BRAIN = Study(
    participants=1,
    scans=300,
    shape=(91, 109, 91),
    voxel_size=2.0,
    fill=0.787,
    radius=8.0,
    effect=0.6,
)
SMALL = replace(BRAIN, shape=(16, 16, 16), scans=100, radius=2.0)
TARGETS = {"glm": "0.5", "btrr": "1, and 2 GB", "mvdlm": "1, and 2 GB", "hybrid": "1.5"}


def run(quick):
    study = SMALL if quick else BRAIN
    names = [name for name in NAMES if get_estimator(name).participant]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)

        def app(data, *options):
            shutil.rmtree(folder / "out", ignore_errors=True)
            common = ("participant", "--contrast", "faces=face-house", "--random-seed", 1)
            return measure(APP, folder / data, folder / "out", *common, *options)

        write_study(SMALL, folder / "small")
        app("small", "--estimator", *names)
        write_study(study, folder / "data")
        peer = measure(sys.executable, "-m", "benchmarks.nilearn_glm", folder / "data", folder)
        costs = {name: app("data", "--estimator", name, "--nprocs", 2) for name in names}
        costs["btrr on one core"] = app("data", "--nprocs", 1)
    rows = [("nilearn FirstLevelModel", *peer, 1.0, "")]
    rows += [
        (name, *cost, round(cost.seconds / peer.seconds, 2), TARGETS.get(name, ""))
        for name, cost in costs.items()
    ]
    method = f"""One simulated run of {study.mask().sum():,} voxels and {study.scans} scans, as
        float32 `.nii.gz`, with one contrast, on 2 cores, kernels cached. Each row is one process
        from start to exit. Ours include the GLM, every decision rule and the report; nilearn's
        writes five maps and no report. {MEMORY_METHOD}"""
    header = ("estimator", "seconds", "GB", "time over nilearn's", "target")
    return [Figures("Participant level", method, header, rows)]
