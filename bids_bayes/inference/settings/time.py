"""The rules that ask how an effect changes over time."""

from dataclasses import dataclass

from bids_bayes.inference.settings.base import RuleSettings
from bids_bayes.options import option


@dataclass(frozen=True)
class EvidenceSettings(RuleSettings):
    threshold: float = option(0.95, "Least evidence that the effect stays positive.", low=0, high=1)


@dataclass(frozen=True)
class LastingSettings(RuleSettings):
    threshold: float = option(
        0.95, "Least evidence, and least probability that the response is kept late.", 0, 1
    )


@dataclass(frozen=True)
class FadingSettings(RuleSettings):
    responding: float = option(0.999, "Least probability of a positive whole-run effect.", 0, 1)
    threshold: float = option(0.99, "Least probability that the response declines.", 0, 1)
    fdr: float = option(0.05, "False discovery rate among the voxels that respond.", 1e-12, 1)


RULES = {"evidence": EvidenceSettings, "lasting": LastingSettings, "fading": FadingSettings}
