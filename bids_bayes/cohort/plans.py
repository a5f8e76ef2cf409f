"""What the group level will fit, checked before any map is read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bids_bayes.dataset.atlases.atlas import Atlas
from bids_bayes.dataset.find.pairing import BidsFile
from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.derivatives.read import Analysis
from bids_bayes.models.base.data import Sample
from bids_bayes.models.base.glm_settings import GlmSettings


@dataclass(frozen=True, eq=False)
class Member:
    """One participant-level result. `analysis` is None for the maps of another tool.

    `effects` and `variances` hold for each contrast the maps to average, usually one.
    """

    entities: Mapping[str, str]
    effects: Mapping[str, tuple[Path, ...]]
    variances: Mapping[str, tuple[Path, ...]] = field(default_factory=dict)
    stored: Mapping[str, Path] = field(default_factory=dict)
    mask: Path | None = None
    background: Path | None = None
    analysis: Analysis | None = None

    @property
    def label(self) -> str:
        return "_".join(f"{n}-{self.entities[n]}" for n in ("sub", "ses") if n in self.entities)

    @property
    def bolds(self) -> list[BidsFile]:
        return self.analysis.bolds if self.analysis else []

    @property
    def merged_tasks(self) -> list[str]:
        return self.analysis.record["Recipe"].get("MergedTasks", []) if self.analysis else []

    @property
    def sources(self) -> list[Path]:
        return [*(path for paths in self.effects.values() for path in paths), *self.stored.values()]


@dataclass(frozen=True, eq=False)
class GroupPlan:
    """One task in one space. `smoothing` is what is still to be applied to the maps."""

    entities: Mapping[str, str]
    geometry: Geometry
    members: tuple[Member, ...]
    samples: tuple[Sample, ...]
    recipe: Mapping[str, Any]
    units: str
    methods: str
    mask: Path | None
    atlas: Atlas | None
    smoothing: float
    notes: tuple[str, ...]
    min_coverage: float = 1.0
    glm: GlmSettings = GlmSettings()
