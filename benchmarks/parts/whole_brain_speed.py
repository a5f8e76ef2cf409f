"""Time and memory of the whole command on a 2 mm brain."""

import shutil
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from isal import igzip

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
CONTRASTS = [f"face-{weight}*house" for weight in (1, 0.25, 0.5, 0.75, 1.5, 2, 3, 4)]
TARGETS = {(1, "glm"): "0.2", (1, "btrr"): "0.4", (8, "btrr"): "0.8, and 1 GB"}


def run(quick):
    study = SMALL if quick else BRAIN
    names = [name for name in NAMES if get_estimator(name).participant]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)

        def app(data, count, *options):
            shutil.rmtree(folder / "out", ignore_errors=True)
            contrasts = (f"c{n}={each}" for n, each in enumerate(CONTRASTS[:count]))
            common = ("participant", "--random-seed", 1, "--nprocs", 2, "--contrast", *contrasts)
            return measure(APP, folder / data, folder / "out", *common, *options)

        write_study(SMALL, folder / "small")
        app("small", 1, "--estimator", *names)
        write_study(study, folder / "data")
        rows, floors = [], []
        for count, estimators in ((1, names), (8, ("glm", "btrr"))):
            command = ("-m", "benchmarks.nilearn_glm", folder / "data", folder, *CONTRASTS[:count])
            peer = measure(sys.executable, *command)
            rows.append((count, "nilearn FirstLevelModel", *peer, 1.0, ""))
            for name in estimators:
                cost = app("data", count, "--estimator", name)
                ratio = round(cost.seconds / peer.seconds, 2)
                rows.append((count, name, *cost, ratio, TARGETS.get((count, name), "")))
                if name == "btrr":
                    floor = _floor(folder)
                    floors.append((count, *floor, round(cost.seconds / sum(floor), 1)))
    method = f"""One simulated run of {study.mask().sum():,} voxels and {study.scans} scans, as
        float32 `.nii.gz`, on 2 cores, kernels cached. Each row is one process from start to exit.
        Ours include the GLM, the timing check, every decision rule and the report; nilearn's
        writes five maps of each contrast and no report. {MEMORY_METHOD}"""
    header = ("contrasts", "estimator", "seconds", "GB", "time over nilearn's", "target")
    return [
        Figures("Participant level", method, header, rows),
        Figures(
            "The floor",
            """The seconds that one core takes to decompress the run, and to compress and write the
            maps of the default command, with nothing else done.""",
            ("contrasts", "reading", "writing", "the command over their sum"),
            floors,
        ),
    ]


def _floor(folder):
    started = time.perf_counter()
    with igzip.open(next((folder / "data").rglob("*_bold.nii.gz"))) as stream:
        while stream.read(2**22):
            pass
    reading, writing = time.perf_counter() - started, 0.0
    for path in (folder / "out").rglob("*.nii.gz"):
        content = igzip.decompress(path.read_bytes())
        started = time.perf_counter()
        (folder / "copy").write_bytes(igzip.compress(content, 1))
        writing += time.perf_counter() - started
    return round(reading, 3), round(writing, 3)
