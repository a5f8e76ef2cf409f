"""How the GLM, which every estimator starts from, fits a group."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GroupLevelSettings:
    pass
