"""The list of estimators. Each has a package whose `spec` module defines `ESTIMATOR`."""

import importlib

from bids_bayes.errors import UsageError, closest_first
from bids_bayes.models.estimator import Estimator

NAMES = ("glm", "btrr", "mvdlm", "hdp", "hybrid", "cpbasis", "gmrf", "gdp", "spikeslab")


def get_estimator(name: str) -> Estimator:
    if name not in NAMES:
        raise UsageError(f"Unknown estimator {name!r}. Valid: {closest_first(name, NAMES)}.")
    return importlib.import_module(f"bids_bayes.models.{name}.spec").ESTIMATOR
