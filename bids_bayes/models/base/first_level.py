"""How the GLM, which every estimator starts from, fits a participant."""

from dataclasses import dataclass
from typing import Literal

from bids_bayes.options import option


@dataclass(frozen=True)
class FirstLevelSettings:
    runs: Literal["mean", "joint"] = option(
        "mean", "Average the runs' own estimates, as nilearn does, or fit them with shared effects."
    )
