"""How the GLM, which every estimator starts from, fits a participant."""

from dataclasses import dataclass
from typing import Literal

from bids_bayes.options import option


@dataclass(frozen=True)
class FirstLevelSettings:
    runs: Literal["mean", "joint"] = option(
        "joint", "Weight the runs by their precision, or average their estimates as nilearn does."
    )
    noise: Literal["spectrum", "ar1"] = option(
        "spectrum", "Temporal noise: a smooth spectrum of any shape, or first-order autoregressive."
    )
    check_timing: bool = option(True, "Look for a shift of all onsets that fits clearly better.")
