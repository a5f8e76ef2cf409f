"""The rules that ask whether there is an effect."""

from dataclasses import dataclass
from typing import Literal

from bids_bayes.inference.settings.base import RuleSettings
from bids_bayes.options import option


@dataclass(frozen=True)
class FdrSettings(RuleSettings):
    q: float = option(0.05, "False discovery rate of the two-sided tests.", low=1e-12, high=0.5)


@dataclass(frozen=True)
class PpmSettings(RuleSettings):
    fdr: float = option(0.05, "Posterior expected share of false discoveries.", low=1e-12, high=0.5)
    min_probability: float = option(0.5, "No voxel below this probability is flagged.", 0, 1)
    min_effect: float | None = option(
        None, "Smallest effect of interest, as --min-effect; none leaves it to min_errors.", low=0
    )
    min_errors: float = option(1.0, "That smallest effect, in GLM standard errors.", low=0)


@dataclass(frozen=True)
class SimbasSettings(RuleSettings):
    alpha: float = option(0.05, "One minus the level of the joint band.", low=1e-12, high=0.5)
    sd_floor: float = option(0.0, "Least posterior SD, in GLM standard errors.", low=0)
    band: Literal["all", "local"] = option(
        "all", "The band holds every voxel's effect, or the signs of flagged voxels' local means."
    )


@dataclass(frozen=True)
class NegligibleSettings(RuleSettings):
    min_effect: float | None = option(
        None, "Smaller effects are negligible. --min-effect sets it; none makes no mask.", low=0
    )
    probability: float = option(0.95, "Least probability of a smaller effect.", 0.5, 1 - 1e-9)
    own_evidence: bool = option(
        True, "The voxel's own GLM estimate must rule out a larger one too."
    )


@dataclass(frozen=True)
class S2mSettings(RuleSettings):
    gap: Literal["standard_error", "posterior_sd"] = option(
        "standard_error", "The gap's unit: each voxel's error, or the region's median posterior SD."
    )
    gap_scale: float = option(1.0, "A factor on that gap.", low=1e-6)


RULES = {
    "fdr": FdrSettings,
    "ppm": PpmSettings,
    "simbas": SimbasSettings,
    "s2m": S2mSettings,
    "negligible": NegligibleSettings,
}
