"""How a group's observations are weighted: a working covariance that all voxels share.

It is estimated from a sample of the voxels. Where it is wrong for a voxel, the estimate there
loses some precision but stays unbiased, and its sandwich error stays valid.
"""

from dataclasses import dataclass, replace

import numpy as np

from bids_bayes.design.group import GroupDesign
from bids_bayes.models.shared.summary.sandwich import Projection

SAMPLED_VOXELS = 2048
_FEWEST_COMPLETE = 50
_LIKELIHOOD_VOXELS = 512
# In residual SDs. Beyond this a random effect is as good as a fixed one.
_LARGEST_SD = 30.0
# A person counts in full up to this many times the median person's residual variance.
TOLERATED_VARIANCE = 2.0
_REWEIGHTINGS = 30


@dataclass(frozen=True, eq=False)
class Working:
    """Observations laid out as (people, visits), and made uncorrelated within each person."""

    design: GroupDesign
    slots: np.ndarray  # (people, visits) rows of the design, or -1
    whitening: np.ndarray  # (people, visits, visits)
    weights: np.ndarray  # of each person: below 1 for outliers that count less
    observed: np.ndarray  # each person's whitened residual variance, relative to the others'
    variances: np.ndarray  # the part of `observed` that follows the design

    @property
    def matrix(self) -> np.ndarray:
        return self.whiten(self.design.matrix)

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """(observations, any) to (people, visits, any), with zeros for visits that never were."""
        laid_out = values[np.where(self.slots < 0, self.slots[:, :1], self.slots)]
        if self.slots.shape[1] == 1:
            return self.whitening * laid_out
        return self.whitening @ laid_out

    def projection(self, present: np.ndarray | None = None) -> Projection:
        """Least squares for each row of `present`, (patterns, people); by default for everybody."""
        present = np.ones((1, len(self.slots)), bool) if present is None else present
        return Projection(self.matrix, (self.slots >= 0).sum(axis=1), present)


def sampled(n_voxels: int) -> slice:
    """The voxels that `estimate_working` is given. An odd step favours no side of a grid."""
    return slice(None, None, (n_voxels // SAMPLED_VOXELS) | 1)


def unweighted(design: GroupDesign) -> Working:
    slots = _slots(design.person_of_row)
    ones = np.ones(len(slots))
    return Working(design, slots, np.eye(slots.shape[1]) * (slots >= 0)[:, None], ones, ones, ones)


def estimate_working(design: GroupDesign, values: np.ndarray, resistant: bool) -> Working:
    """From (observations, some voxels), with NaN where one is lacking."""
    values = _completed(values)
    working = unweighted(design)
    if resistant:
        working = _downweight(working, values)
    if design.random is not None:
        working = _fit_random_effects(
            working, values[:, :: -(-len(values.T) // _LIKELIHOOD_VOXELS)]
        )
    observed = _residual_variances(working, values)
    return replace(working, observed=observed, variances=_follow_design(working, observed))


def _completed(values: np.ndarray) -> np.ndarray:
    complete = ~np.isnan(values).any(axis=0)
    if complete.sum() >= min(_FEWEST_COMPLETE, len(complete)):
        return values[:, complete].astype(float)
    means = np.nansum(values, axis=0) / np.maximum(np.sum(~np.isnan(values), axis=0), 1)
    return np.where(np.isnan(values), means, values).astype(float)


def _slots(people: np.ndarray) -> np.ndarray:
    visits = np.bincount(people)
    slots = np.full((len(visits), visits.max()), -1)
    slots[np.arange(visits.max()) < visits[:, None]] = np.argsort(people, kind="stable")
    return slots


def _residual_variances(working: Working, values: np.ndarray) -> np.ndarray:
    """Every voxel counts alike. NaN for a person whom the design fits exactly."""
    projection = working.projection()
    squares = np.sum(projection.residuals(working.whiten(values)[None])[0] ** 2, axis=1)
    shares = np.mean(squares / np.maximum(squares.mean(axis=0), 1e-300), axis=1)
    freedom = projection.visits - projection.leverage[0]
    return np.where(freedom > 1e-6, np.maximum(shares, 1e-30) / np.maximum(freedom, 1e-6), np.nan)


def _downweight(plain: Working, values: np.ndarray) -> Working:
    """Iterated weights that bring nobody's whole map above the tolerated variance."""
    working = plain
    for _ in range(_REWEIGHTINGS):
        variances = _residual_variances(working, values) / working.weights
        weights = np.fmin(1, TOLERATED_VARIANCE * np.nanmedian(variances) / variances)
        settled = np.allclose(weights, working.weights, rtol=1e-3, atol=0)
        whitening = plain.whitening * np.sqrt(weights)[:, None, None]
        working = replace(plain, whitening=whitening, weights=weights)
        if settled:
            break
    return working


def _fit_random_effects(start: Working, values: np.ndarray) -> Working:
    """Restricted maximum likelihood, with a residual variance for each voxel."""
    random = start.design.random
    assert random is not None
    columns = (random / np.sqrt(np.mean(random**2, axis=0)))[start.slots]
    columns *= (start.slots >= 0)[..., None]
    lower = np.tril_indices(random.shape[1])
    matrix, values = start.matrix, start.whiten(values)
    n_rows, n_columns = start.design.matrix.shape

    def roots(parameters: np.ndarray) -> np.ndarray:
        factor = np.zeros((random.shape[1],) * 2)
        factor[lower] = parameters
        loaded = columns @ factor
        return np.linalg.cholesky(np.eye(matrix.shape[1]) + loaded @ loaded.swapaxes(1, 2))

    def deviance(parameters: np.ndarray) -> float:
        root = roots(parameters)
        inverse = np.linalg.inv(root)
        basis, triangle = np.linalg.qr((inverse @ matrix).reshape(-1, n_columns))
        white = (inverse @ values).reshape(len(basis), -1)
        white -= basis @ (basis.T @ white)
        squares = np.maximum(np.einsum("nv,nv->v", white, white), 1e-300)
        logs = np.log(np.einsum("ijj->ij", root)).sum() + np.log(np.abs(np.diag(triangle))).sum()
        return float(2 * logs + (n_rows - n_columns) * np.log(squares).mean()) / n_rows

    first = np.eye(random.shape[1])[lower]
    offset = deviance(first)  # so that the stopping rule does not depend on the units
    from scipy import optimize  # Planning imports this module, and needs no optimiser.

    best = optimize.minimize(
        lambda parameters: deviance(parameters) - offset,
        first,
        method="L-BFGS-B",
        bounds=[(-_LARGEST_SD, _LARGEST_SD)] * len(first),
        options={"maxiter": 60, "eps": 1e-6},
    )
    return replace(start, whitening=np.linalg.inv(roots(best.x)) @ start.whitening)


def _follow_design(working: Working, observed: np.ndarray) -> np.ndarray:
    """A log-linear fit on the design's columns and the leverage, which is high at their ends.

    One person's own excess is left out: it enters the estimate and its error alike, and shortens
    the tails of t. An excess of a whole group lengthens them.
    """
    known, there = ~np.isnan(observed), working.slots >= 0
    if not known.any():
        return np.ones(len(observed))
    means = np.sum(working.design.matrix[working.slots] * there[..., None], axis=1)
    means /= there.sum(axis=1, keepdims=True)
    leverage = np.sum(np.linalg.qr(working.design.matrix)[0] ** 2, axis=1)[working.slots]
    features = np.column_stack([np.ones(len(means)), means, leverage.mean(axis=1, where=there)])
    features[:, 1:-1] /= np.abs(working.design.matrix).max(axis=0)
    logs = np.log(observed[known])
    fitted = features @ np.linalg.lstsq(features[known], logs, rcond=1e-8)[0]
    return np.exp(np.clip(fitted, logs.min(), logs.max()) - logs.mean())
