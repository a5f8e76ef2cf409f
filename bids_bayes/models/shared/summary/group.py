"""Ordinary least squares on participants' effect maps."""

import numpy as np

from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.base.data import GroupData, Sample, Summary
from bids_bayes.models.base.results import Key
from bids_bayes.models.shared.summary.contrast import NOISE_MAPS, effect_and_error, independent_rows


def summarize_group(data: GroupData, context: Context) -> dict[Key, Summary]:
    summaries: dict[Key, Summary] = {}
    for sample in data.samples:
        summaries |= _summarize_sample(data.effects(sample), sample, context)
    return summaries


def _summarize_sample(maps: np.ndarray, sample: Sample, context: Context) -> dict[Key, Summary]:
    design, terms = sample.design.matrix, sample.design.terms
    solver = np.linalg.pinv(design)
    dof = design.shape[0] - design.shape[1]
    test_dof = len(design) // design.shape[1] - design.shape[1] if sample.design.repeated else dof
    freedom = 1 - np.einsum("ij,ji->i", design, solver)
    free = np.flatnonzero(freedom > 1e-8)
    shown = free[:: -(-len(free) // NOISE_MAPS)]
    weights = [independent_rows(term, sample.design.column_names) for term in terms]
    effects, errors = np.empty((2, len(terms), maps.shape[1]), np.float32)
    noise = np.empty((len(shown), maps.shape[1]), np.float32)

    def solve(voxels: slice) -> None:
        values = maps[:, voxels].astype(float)
        estimates = solver @ values
        residuals = values - design @ estimates
        variance = np.maximum(np.sum(residuals**2, axis=0) / dof, 1e-60)
        noise[:, voxels] = residuals[shown] / np.sqrt(freedom[shown, None] * variance)
        for index, (term, rows) in enumerate(zip(terms, weights, strict=True)):
            covariance = variance[:, None, None] * (rows @ solver @ solver.T @ rows.T)
            if sample.design.repeated:
                covariance = _hotelling_covariance(residuals, len(rows))
            effects[index, voxels], errors[index, voxels] = effect_and_error(
                term, (rows @ estimates).T, covariance
            )

    context.map(solve, chunks(maps.shape[1], 4096))
    return {
        sample.term_key(term): Summary(effect, error, float(test_dof), noise)
        for term, effect, error in zip(terms, effects, errors, strict=True)
    }


def _hotelling_covariance(residuals: np.ndarray, measures: int) -> np.ndarray:
    """The covariance of the means, scaled so that their Wald statistic is exactly F."""
    people = residuals.reshape(-1, measures, residuals.shape[1])
    squares = np.einsum("niv,njv->vij", people, people)
    ridge = np.maximum(1e-12 * np.einsum("vii->v", squares), 1e-60)
    squares += ridge[:, None, None] * np.eye(measures)
    return squares / (len(people) * (len(people) - measures))
