"""Run every estimator once on a tiny study, so that numba compiles and caches its kernels."""

import sys
from pathlib import Path

from bids_bayes.cli.main import main
from bids_bayes.models.base.registry import NAMES
from bids_bayes.simulate.dataset import ATLAS, Study, write_study

scratch = Path(sys.argv[1])
data = scratch / "data"
write_study(Study(participants=5, scans=80, shape=(10, 10, 8), radius=1.5), data)
for preset in ("default", "paper"):
    for level in ("participant", "group"):
        options = ["--estimator", *NAMES, "--preset", preset, "--atlas", str(data / ATLAS)]
        options += ["--contrast", "faces=face-house", "--nprocs", "1"]
        if code := main([str(data), str(scratch / preset), level, *options]):
            sys.exit(code)
