"""Every model on plain arrays."""

from collections.abc import Mapping, Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from bids_bayes.design.matrix import independent_columns, is_estimable
from bids_bayes.design.types import Contrast, RunDesign
from bids_bayes.errors import DataError
from bids_bayes.models import fitting
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import GroupData, ParticipantData, Run, Subject, group_of
from bids_bayes.models.base.results import Fit
from bids_bayes.space.grid import Grid


def participant_data(
    grid: Grid,
    runs: Sequence[tuple[np.ndarray, RunDesign]],
    contrasts: Mapping[str, Mapping[str, float]],
) -> ParticipantData:
    """Each run is a (scans, voxels) array and its design. Effects keep the units of the arrays."""
    centred = []
    for number, (bold, design) in enumerate(runs, start=1):
        values = _checked(bold, (len(design.frame_times), grid.n_voxels), f"Run {number}")
        baseline = values[design.keep].mean(axis=0)
        centred.append(Run(np.ascontiguousarray(values - baseline), design, baseline))
    tests = tuple(Contrast(name, (dict(weights),)) for name, weights in contrasts.items())
    for contrast in tests:
        if not is_estimable(contrast, [run.design for run in centred]):
            raise DataError(f"The designs cannot estimate {contrast.name}. Check its conditions.")
    return ParticipantData(grid, tuple(centred), tests)


def group_data(
    grid: Grid,
    effects: np.ndarray,
    covariates: Mapping[str, np.ndarray] | None = None,
    contrast: str = "effect",
) -> GroupData:
    """`effects` is (participants, voxels). The intercept and each centred covariate is a term."""
    effects = _checked(effects, (len(effects), grid.n_voxels), "effects")
    for name, values in (covariates or {}).items():
        if np.shape(values) != (len(effects),) or not np.isfinite(values).all():
            raise DataError(f"The covariate {name} needs one finite number for each participant.")
    subjects = [Subject(f"sub-{n}", {contrast: row}) for n, row in enumerate(effects, start=1)]
    data = group_of(grid, subjects, contrast, covariates)
    matrix = data.samples[0].design.matrix
    if not len(matrix) > len(independent_columns(matrix)) == matrix.shape[1]:
        raise DataError("The covariates are collinear, or too many for the participants.")
    return data


def fit(
    estimator: str,
    data: ParticipantData | GroupData,
    *,
    preset: str = "default",
    settings: Mapping[str, object] | None = None,
    seed: int = 0,
    threads: int = 1,
) -> Fit:
    """Fit `estimator` at the level of `data`. The result depends on `seed`, not on `threads`."""
    with threadpool_limits(1):
        context = Context(seed, threads)
        return fitting.fit(estimator, data, preset=preset, settings=settings, context=context)  # type: ignore[type-var]


def _checked(array: np.ndarray, shape: tuple[int, int], name: str) -> np.ndarray:
    values = np.asarray(array, np.float32)
    if values.shape != shape:
        raise DataError(f"{name} has the shape {values.shape}, and needs {shape}.")
    if not np.isfinite(values).all() or not np.ptp(values, axis=0).all():
        raise DataError(f"{name} has constant or missing voxels. Take them out of the mask.")
    return values
