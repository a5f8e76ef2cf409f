"""Run every estimator once on tiny studies, so that numba compiles and caches its kernels."""

import sys
from pathlib import Path

from bids_bayes.cli.main import main
from bids_bayes.models.base.registry import NAMES
from bids_bayes.simulate import surface
from bids_bayes.simulate.dataset import ATLAS, Study, write_study


def run(*arguments: object) -> None:
    if code := main([*map(str, arguments), "--nprocs", "1"]):
        sys.exit(code)


scratch = Path(sys.argv[1])
volumes, surfaces = scratch / "volumes", scratch / "surfaces"
write_study(Study(participants=5, scans=80, shape=(10, 10, 8), radius=1.5), volumes)
surface.write_dataset(surfaces, surface.SurfaceStudy(participants=5, scans=80))
# numba compiles a kernel anew for each type and layout of its arrays, which the options change.
RUNS = [
    (volumes, "--estimator", *NAMES, "--atlas", volumes / ATLAS, "--preset", "default"),
    (volumes, "--estimator", *NAMES, "--atlas", volumes / ATLAS, "--preset", "paper"),
    (volumes, "--min-effect", 0.2, "--smoothing", 4),
    (surfaces, "--estimator", *NAMES, "--atlas", surfaces / surface.ATLAS, "--smoothing", 4),
]
for number, (data, *options) in enumerate(RUNS):
    for level in ("participant", "group"):
        run(data, scratch / f"results-{number}", level, *options, "--contrast", "faces=face-house")
