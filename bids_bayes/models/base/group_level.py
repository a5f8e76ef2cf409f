"""How the GLM, which every estimator starts from, fits a group."""

from dataclasses import dataclass
from typing import Literal

from bids_bayes.options import option


@dataclass(frozen=True)
class GroupLevelSettings:
    variances: Literal["unequal", "equal"] = option(
        "unequal", "At group level, whether each participant may have a variance of their own."
    )
    outliers: Literal["keep", "downweight"] = option(
        "keep", "At group level, whether participants with unusually large residuals count less."
    )
