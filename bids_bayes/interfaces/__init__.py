"""nipype interfaces for the fits and the rules. Only the names in `__all__` are stable."""

import importlib
from typing import Any

from bids_bayes.inference.settings import RULE_SETTINGS

_FITS = ("FitParticipant", "FitGroup")
_SPELLED_OUT = {
    "s2m": "SequentialTwoMeans",
    "simbas": "SimBaS",
    "ppm": "PosteriorProbabilityMap",
    "fdr": "FalseDiscoveryRate",
}
RULE_CLASSES = {
    rule: _SPELLED_OUT.get(rule, rule.title().replace("_", "")) for rule in RULE_SETTINGS
}

__all__ = [*_FITS, *RULE_CLASSES.values()]


def __getattr__(name: str) -> Any:
    """The command imports this package before it knows whether it needs nipype."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f"{__name__}.{'fits' if name in _FITS else 'rules'}")
    return getattr(module, name)


def __dir__() -> list[str]:
    return __all__
