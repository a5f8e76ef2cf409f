"""Generalised least squares on each of a participant's runs, and their combination."""

from collections.abc import Sequence

import numpy as np

from bids_bayes.design.matrix import informed_directions, is_estimable, task_names
from bids_bayes.design.types import Contrast
from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.base.data import ParticipantData, Summary
from bids_bayes.models.base.results import Key
from bids_bayes.models.shared.summary.contrast import NOISE_MAPS, effect_and_error, independent_rows
from bids_bayes.models.shared.summary.run_fit import RunFit, fit_run
from bids_bayes.models.shared.temporal_noise import estimate_noise

_CHUNK_VALUES = 2**20

_Estimate = tuple[np.ndarray, np.ndarray, float]  # effect, standard error, degrees of freedom


def summarize_participant(data: ParticipantData, context: Context) -> dict[Key, Summary]:
    """The contrasts share one array of noise maps."""
    designs = [run.design for run in data.runs]
    names, directions = task_names(designs), informed_directions(designs)
    maps = np.zeros((NOISE_MAPS, data.domain.n_voxels), np.float32)
    fits = []
    for position, run in enumerate(context.track(data.runs, "GLM")):
        noise = estimate_noise(run, data.domain, data.glm, context)
        task = run.design.columns(names) @ directions
        fits.append(fit_run(run, task, noise, position, maps, context))

    rows = {each.name: independent_rows(each, names) @ directions for each in data.contrasts}
    estimates = {
        each.name: _mean(own, rows[each.name][0])
        for each in data.contrasts
        if data.glm.runs == "mean" and len(own := _runs_to_average(each, data, fits)) > 1
    }
    if joint := [each for each in data.contrasts if each.name not in estimates]:
        estimates |= _joint(fits, joint, [rows[each.name] for each in joint], context)
    return {Key(each.name): Summary(*estimates[each.name], maps) for each in data.contrasts}


def _joint(
    fits: Sequence[RunFit],
    contrasts: Sequence[Contrast],
    weights: Sequence[np.ndarray],
    context: Context,
) -> dict[str, _Estimate]:
    """The runs share their effects, so that each counts by its precision at the voxel."""
    n_voxels, size = fits[0].score.shape
    effects, errors = np.empty((2, len(contrasts), n_voxels), np.float32)
    stacked, ends = np.vstack(weights), np.cumsum([len(rows) for rows in weights])

    def solve(job: tuple[int, np.ndarray | slice]) -> None:
        level, voxels = job
        if len(fits) == 1:  # One inverse serves a whole level.
            solved = np.linalg.solve(fits[0].information[level], stacked.T)
            estimates, scale = fits[0].score[voxels] @ solved, fits[0].variance[voxels, None, None]
        else:
            solved = np.linalg.inv(sum(fit.precision(voxels) for fit in fits)) @ stacked.T
            score = sum(fit.score[voxels] / fit.variance[voxels, None] for fit in fits)
            estimates, scale = np.einsum("vi,vir->vr", score, solved), np.ones(())
        for index, (contrast, rows) in enumerate(zip(contrasts, weights, strict=True)):
            own = slice(ends[index] - len(rows), ends[index])
            effects[index, voxels], errors[index, voxels] = effect_and_error(
                contrast, estimates[:, own], scale * (rows @ solved[..., own])
            )

    step = max(64, _CHUNK_VALUES // (size * max(size, len(stacked))))
    pieces: Sequence[tuple[int, np.ndarray | slice]] = [
        (0, voxels) for voxels in chunks(n_voxels, step)
    ]
    if len(fits) == 1:
        pieces = fits[0].noise.groups()
    context.map(solve, pieces)
    typical = np.array([fit.typical_precision() for fit in fits])
    found = {}
    for contrast, rows, effect, error in zip(contrasts, weights, effects, errors, strict=True):
        widening, dof = _small_sample_terms(fits, typical, rows)
        found[contrast.name] = effect, error * np.float32(widening), dof
    return found


def _small_sample_terms(
    fits: Sequence[RunFit], precisions: np.ndarray, rows: np.ndarray
) -> tuple[float, float]:
    """A factor on the standard error, and Satterthwaite's degrees of freedom.

    Weights that are estimated make the error larger, and its estimate smaller, than known ones
    would (Meier 1953; Kenward and Roger 1997).
    """
    covariance = np.linalg.inv(precisions.sum(axis=0))
    solved = rows @ covariance
    variances = np.sum(solved * rows, axis=1)
    excess, doubt = np.zeros((2, len(rows)))
    for fit, precision in zip(fits, precisions, strict=True):
        pulled = solved @ precision
        shares = np.sum(pulled * solved, axis=1) / variances
        own = np.array([fit.doubt(each) for each in solved])
        # A voxel's spectrum is much the same in all runs, so its errors disturb the weights too.
        of_weight = own + [fit.noise.doubt(fit.task @ each, own=True) for each in solved]
        excess += (
            2 * of_weight * (shares - np.sum(pulled @ covariance * pulled, axis=1) / variances)
        )
        doubt += own * shares**2
    return float(np.sqrt(1 + excess.mean())), float(2 / doubt.mean())


def _runs_to_average(
    contrast: Contrast, data: ParticipantData, fits: Sequence[RunFit]
) -> list[RunFit]:
    """The runs that have the contrast's conditions, if it is a t contrast that each estimates."""
    own = [
        (run.design, fit)
        for run, fit in zip(data.runs, fits, strict=True)
        if np.any(contrast.matrix(run.design.task_names))
    ]
    if contrast.test == "t" and all(is_estimable(contrast, [design]) for design, _ in own):
        return [fit for _, fit in own]
    return []


def _mean(fits: Sequence[RunFit], weights: np.ndarray) -> _Estimate:
    """The plain mean of the runs' own estimates, as in SPM and nilearn."""
    effects, variances, doubts = [], [], []
    for fit in fits:
        solved, levels = fit.solve_alone(weights), fit.noise.levels
        effects.append(np.einsum("vi,vi->v", solved[levels], fit.score))
        variances.append((solved @ weights)[levels] * fit.variance)
        doubts.append(fit.doubt(solved.mean(axis=0)))
    total = np.sum(variances, axis=0)
    shares = np.mean(variances / total, axis=1)
    effect, error = np.mean(effects, axis=0), np.sqrt(total) / len(fits)
    return effect.astype(np.float32), error.astype(np.float32), float(2 / (shares**2 @ doubts))
