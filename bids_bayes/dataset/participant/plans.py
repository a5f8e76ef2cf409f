"""A participant's checked plans, before any image is read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bids_bayes.dataset.atlases.atlas import Atlas
from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.design.types import Contrast, RunDesign
from bids_bayes.errors import Problems
from bids_bayes.models.base.data import Run
from bids_bayes.settings import PlanSettings
from bids_bayes.space.domain import MaskedDomain


@dataclass(frozen=True, eq=False)
class RunPlan:
    """`entities` are those of the BOLD file's name. `sources` lists every file that was used.

    `displacement` is each scan's framewise displacement in mm, if the confounds give it.
    """

    entities: Mapping[str, str]
    bold: Path
    mask: Path | None
    sources: tuple[Path, ...]
    design: RunDesign
    displacement: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class ParticipantPlan:
    """Runs that make one result, named by `entities`: sub, ses, task, space, cohort and res.

    `recipe` holds, as JSON values, the choices that must agree between the participants of a
    group: HRF, high-pass, confound request, smoothing and the like. `stats_model` is the BIDS
    Stats Model that reproduces the plan. `notes` go to the log and the report.
    `skipped` gives the reason for each image that --skip-bad-runs left out. With that flag,
    `replan_with` holds the settings from which to plan again if loading shows another bad run.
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
    skipped: Mapping[Path, str] = field(default_factory=dict)
    replan_with: PlanSettings | None = None


@dataclass(eq=False)
class Survey:
    """The plans that can run, and the problems of those that cannot."""

    plans: list[ParticipantPlan] = field(default_factory=list)
    problems: Problems = field(default_factory=Problems)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class LoadedRuns:
    """`mean_image` is the whole 3D mean. `percent_change` is False for data without a baseline."""

    grid: MaskedDomain
    runs: tuple[Run, ...]
    mean_image: np.ndarray
    percent_change: bool
    notes: tuple[str, ...] = ()
