"""Runs whose effects change over time, and the paradigms of Cardona Jiménez and Pereira (2021)."""

from collections.abc import Sequence

import numpy as np

from bids_bayes.design.types import Contrast, Events, RunDesign
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import GroupData, ParticipantData, Run, Subject, group_of
from bids_bayes.models.mvdlm.series import clean_series
from bids_bayes.simulate.noise import blocks
from bids_bayes.space.grid import Grid


def paradigms(duration: float, rng: np.random.Generator) -> dict[str, Events]:
    """The invented designs of section 5.2, each at a random phase."""
    lengths = rng.uniform(1, 4, int(duration / 4))
    onsets = np.cumsum(lengths + rng.uniform(3, 6, len(lengths))) - lengths
    inside = onsets < duration
    return {
        "B1": blocks(duration, 10, 10, rng.uniform(0, 20)),
        "B2": blocks(duration, 30, 30, rng.uniform(0, 60)),
        "E1": blocks(duration, 2, 6, rng.uniform(0, 8)),
        "E2": Events(onsets[inside], lengths[inside], np.ones(inside.sum())),
    }


def dynamic_run(design: RunDesign, effect: np.ndarray | float, noise: np.ndarray) -> Run:
    """The first condition acts with `effect`, which is broadcast to (scans, voxels)."""
    bold = (noise + design.task[:, :1] * effect).astype(np.float32)
    return Run(bold - bold.mean(axis=0), design)


def participant(grid: Grid, *runs: Run) -> ParticipantData:
    """With each condition against baseline."""
    names = dict.fromkeys(name for run in runs for name in run.design.task_names)
    return ParticipantData(grid, runs, tuple(Contrast(name, ({name: 1.0},)) for name in names))


def subject(label: str, data: ParticipantData) -> Subject:
    """What the participant level would store, without its maps."""
    stored = clean_series(data, Context()).rounded().stored(data.contrasts)
    return Subject(label, {}, stored={"mvdlm": stored})


def group(
    grid: Grid, subjects: Sequence[Subject], contrast: str, second: np.ndarray | None = None
) -> GroupData:
    """The term `intercept`, and `group` for those in `second` minus the others."""
    return group_of(grid, subjects, contrast, None if second is None else {"group": second})


def courses(n_scans: int) -> dict[str, np.ndarray]:
    """Sizes of a response over a run, from 1 at its start."""
    elapsed = np.arange(n_scans) / n_scans
    return {
        "steady": np.ones(n_scans),
        "stops at a half": 1.0 * (elapsed < 1 / 2),
        "stops at two thirds": 1.0 * (elapsed < 2 / 3),
        "decays to zero": 1 - elapsed,
    }
