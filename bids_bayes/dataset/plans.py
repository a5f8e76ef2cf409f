"""What the dataset layer hands to the workflows: checked plans, before any image is read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bids_bayes.design.grid import Grid
from bids_bayes.design.types import Contrast, RunDesign
from bids_bayes.errors import Problems
from bids_bayes.models.data import Run


@dataclass(frozen=True, eq=False)
class Geometry:
    """A voxel grid in millimetres. `xform_code` is NIfTI's name for the space."""

    shape: tuple[int, int, int]
    affine: np.ndarray
    xform_code: int = 2

    @property
    def voxel_size(self) -> tuple[float, float, float]:
        x, y, z = np.linalg.norm(self.affine[:3, :3], axis=0)
        return float(x), float(y), float(z)


@dataclass(frozen=True, eq=False)
class Atlas:
    """A checked label image. `names` maps each label, in ascending order, to a unique name."""

    title: str
    path: Path
    names: Mapping[int, str]


@dataclass(frozen=True, eq=False)
class RunPlan:
    """`entities` are those of the BOLD file's name. `sources` lists every file that was used."""

    entities: Mapping[str, str]
    bold: Path
    mask: Path | None
    sources: tuple[Path, ...]
    design: RunDesign


@dataclass(frozen=True, eq=False)
class ParticipantPlan:
    """Runs that make one result, named by `entities`: sub, ses, task, space, cohort and res.

    `recipe` holds, as JSON values, the choices that must agree between the participants of a
    group: HRF, high-pass, confound request, smoothing and the like. `stats_model` is the BIDS
    Stats Model that reproduces the plan. `notes` go to the log and the report.
    """

    entities: Mapping[str, str]
    geometry: Geometry
    runs: tuple[RunPlan, ...]
    contrasts: tuple[Contrast, ...]
    recipe: Mapping[str, Any]
    stats_model: Mapping[str, Any]
    mask: Path | None = None
    atlas: Atlas | None = None
    smoothing: float = 0.0
    notes: tuple[str, ...] = ()


@dataclass(eq=False)
class Survey:
    """The plans that can run, and the problems of those that cannot."""

    plans: list[ParticipantPlan] = field(default_factory=list)
    problems: Problems = field(default_factory=Problems)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class LoadedRuns:
    """`mean_image` is the whole 3D mean. `percent_change` is False for data without a baseline."""

    grid: Grid
    runs: tuple[Run, ...]
    mean_image: np.ndarray
    percent_change: bool
    notes: tuple[str, ...] = ()


class Method(str):
    """A note that describes the design and asks for no attention. It joins the methods text."""


@dataclass(frozen=True)
class GroupInput:
    """A participant-level result that a group design can use. `label` is `Subject.label`."""

    label: str
    entities: Mapping[str, str]
    contrasts: tuple[str, ...]
