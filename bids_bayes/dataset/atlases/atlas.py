"""An atlas that has been found and checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from bids_bayes.dataset.io.geometry import Geometry


@dataclass(frozen=True, eq=False)
class Atlas:
    """A checked label image. `names` maps each label, in ascending order, to a unique name."""

    title: str
    path: Path
    names: Mapping[int, str]
    geometry: Geometry | None = None  # kept for a surface

    @property
    def on_surface(self) -> bool:
        return self.geometry is not None
