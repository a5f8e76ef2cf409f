"""An atlas that has been found and checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, eq=False)
class Atlas:
    """A checked label image. `names` maps each label, in ascending order, to a unique name."""

    title: str
    path: Path
    names: Mapping[int, str]
