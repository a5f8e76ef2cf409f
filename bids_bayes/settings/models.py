"""Which estimators and checks run, and with what."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class ModelSettings:
    level: Literal["participant", "group"] = "participant"
    estimators: tuple[str, ...] = ("glm", "btrr")
    preset: Literal["default", "paper"] = "default"
    overrides: Mapping[str, object] = field(default_factory=dict)  # "btrr.rank" -> 4
    random_seed: int | None = None  # None: drawn
    null_check: int = 0
    cross_validate: bool = False
