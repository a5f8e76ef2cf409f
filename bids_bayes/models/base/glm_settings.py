"""The settings `glm.*`. They shape the summary, and so every estimator."""

from dataclasses import dataclass

from bids_bayes.models.base.first_level import FirstLevelSettings
from bids_bayes.models.base.group_level import GroupLevelSettings


@dataclass(frozen=True)
class GlmSettings(FirstLevelSettings, GroupLevelSettings):
    pass
