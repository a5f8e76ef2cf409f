"""The list of estimators. Each has a package whose `spec` module defines `ESTIMATOR`."""

import importlib

from bids_bayes.errors import UsageError, closest_first
from bids_bayes.models.base.estimator import Estimator

_COMPARISONS = ("gmrf", "gdp", "spikeslab")
NAMES = ("glm", "btrr", "mvdlm", "hdp", "hybrid", "cpbasis", *_COMPARISONS)


def get_estimator(name: str) -> Estimator:
    if name not in NAMES:
        raise UsageError(f"Unknown estimator {name!r}. Valid: {closest_first(name, NAMES)}.")
    package = f"comparison.{name}" if name in _COMPARISONS else name
    return importlib.import_module(f"bids_bayes.models.{package}.spec").ESTIMATOR
