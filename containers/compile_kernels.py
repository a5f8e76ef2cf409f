"""Run every estimator once on a tiny study, so that numba compiles and caches its kernels."""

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
for preset in ("default", "paper"):
    for level in ("participant", "group"):
        options = ["--estimator", *NAMES, "--preset", preset, "--atlas", volumes / ATLAS]
        run(volumes, scratch / preset, level, *options, "--contrast", "faces=face-house")
surface.write_dataset(surfaces, surface.SurfaceStudy(participants=1))
run(surfaces, scratch / "on surfaces", "participant", "--smoothing", 6)
