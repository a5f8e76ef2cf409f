"""From each voxel's noisy band powers to a few well-estimated shapes of the spectrum."""

from typing import NamedTuple

import numpy as np

from bids_bayes.models.shared.temporal.bands import BandPowers, Bands
from bids_bayes.space.domain import Domain
from bids_bayes.space.smoothing import FWHM_PER_SD, Smoother

_MOST_COMPONENTS = 4
_MOST_LEVELS = 64
_ROUNDING = 0.1  # the variance that rounding to a level may add, as a share of the posterior's
_FINEST = 0.02  # in log power: 1% of a standard error


class Shapes(NamedTuple):
    """Log band powers, each up to a constant."""

    mean: np.ndarray  # (bands,)
    logs: np.ndarray  # (levels, bands)
    levels: np.ndarray  # (voxels,)
    doubts: np.ndarray  # (any, bands): independent errors of the mean, one SD each
    own_doubts: np.ndarray  # the same of a voxel's departure from the mean


def pool(powers: BandPowers, bands: Bands, domain: Domain | None) -> Shapes:
    """Empirical Bayes estimates of the voxels' shapes. Without a domain, all have one shape."""
    live = np.count_nonzero(powers.logs, axis=0) > 0
    levels, count = np.zeros(len(live), np.intp), len(bands.sizes)
    own_doubts = np.zeros((0, count))
    if not live.any() or count == 1:
        return Shapes(np.zeros(count), np.zeros((1, count)), levels, own_doubts, own_doubts)
    # On these axes, sampling error is white and a voxel's scale has no part.
    deviation = np.sqrt(bands.log_variances)
    axes = np.linalg.qr(1 / deviation[:, None], mode="complete")[0][:, 1:]
    forth, back = axes.T / deviation, axes.T * deviation
    scores, centre = _centred(forth.astype(np.float32) @ powers.logs, live)
    errors, shared_error = _centred(axes.T.astype(np.float32) @ powers.errors, live)
    shared_error -= bands.expected_errors(centre @ back) @ axes
    doubt = max(float(np.mean(shared_error**2)), 1 / live.sum())
    centre, doubts = _towards_ar1(centre, doubt, bands.of_ar1() @ forth.T)
    # An error that all bands share is made good by the voxel's own variance.
    back = back - np.average(back, axis=1, weights=bands.sizes)[:, None]
    mean = centre @ back
    logs = mean[None]
    if domain is not None:
        directions, predicted, unknown = _departures(scores, errors, int(live.sum()), domain)
        if len(directions):
            changes = directions @ back
            own_doubts = changes * np.sqrt(unknown)[:, None]
            variances = np.sum(own_doubts**2, axis=0)
            metric = np.linalg.qr(changes.T)[1].astype(np.float32)
            tolerance = max(_ROUNDING * variances.sum(), _FINEST**2 * count)
            levels = quantize(metric @ predicted, tolerance)
            sums = np.column_stack([np.bincount(levels, each) for each in predicted])
            # Half the variance of a log makes it the log of the posterior mean.
            logs = mean + sums / np.bincount(levels)[:, None] @ changes + variances / 2
    return Shapes(mean, logs, levels, doubts @ back, own_doubts)


def _centred(values: np.ndarray, live: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = values.sum(axis=1, dtype=float) / live.sum()
    values -= mean[:, None].astype(np.float32)
    values *= live
    return values, mean


def _towards_ar1(
    centre: np.ndarray, variance: float, family: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """James-Stein shrinkage to the nearest AR(1), which matters where voxels are few or alike."""
    distances = np.sum((family - centre) ** 2, axis=1)
    best = int(np.argmin(distances))
    kept = 1 - min(1, max(len(centre) - 3, 0) * variance / max(distances[best], 1e-12))
    tangent = np.gradient(family, axis=0)[best]
    tangent /= max(np.linalg.norm(tangent), 1e-12)
    doubts = np.vstack([np.sqrt(kept) * np.eye(len(centre)), np.sqrt(1 - kept) * tangent])
    return family[best] + kept * (centre - family[best]), np.sqrt(variance) * doubts


def _departures(
    scores: np.ndarray, errors: np.ndarray, count: int, domain: Domain
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The directions in which voxels differ by more than chance, their scores, and the doubt."""
    variances, vectors = np.linalg.eigh((scores @ scores.T).astype(float) / count)
    chance = max(np.linalg.eigvalsh(errors @ errors.T / count)[-1], 1)
    chance = max(chance, (1 + np.sqrt(len(scores) / count)) ** 2)
    directions = vectors[:, variances > chance].T[-_MOST_COMPONENTS:]
    predicted = np.empty((len(directions), scores.shape[1]), np.float32)
    unknown = np.empty(len(directions))
    smoother = domain.smoother(1.2 * FWHM_PER_SD, in_steps=True)
    for row, direction in enumerate(directions.astype(np.float32)):
        predicted[row], unknown[row] = _predict(
            direction @ scores, direction @ errors, count, smoother
        )
    return directions, predicted, unknown


def _predict(
    score: np.ndarray, error: np.ndarray, count: int, smoother: Smoother
) -> tuple[np.ndarray, float]:
    """The best linear predictor of the true score from a voxel's own and its neighbours'.

    `error` shows how much of their covariance is sampling error, which smooth data share.
    """
    local, local_error = smoother.mean(np.array([score, error]))
    features = np.array([score, local], float)
    covariance = features @ features.T / count
    with_truth = covariance[0] - np.array([error, local_error], float) @ error / count
    weights = np.clip(np.linalg.lstsq(covariance, with_truth, rcond=1e-4)[0], 0, None)
    own = np.clip(weights[0], 0, 1)
    weights[1] = np.clip((with_truth[1] - own * covariance[0, 1]) / covariance[1, 1], 0, 1 - own)
    weights[0] = own
    unknown = with_truth[0] - 2 * weights @ with_truth + weights @ covariance @ weights
    return weights @ features, max(float(unknown), 0)


def quantize(points: np.ndarray, tolerance: float) -> np.ndarray:
    """Labels for the (dimensions, points), whose means miss them by a mean square of `tolerance`.

    The cell that is worst represented is halved along its longest axis.
    """

    def cell(members: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        centred = points.take(members, axis=1)
        centred -= centred.mean(axis=1, keepdims=True)
        squares, axes = np.linalg.eigh(centred @ centred.T)
        return float(squares.sum()), members, axes[:, -1] @ centred > 0

    cells, enough = [cell(np.arange(points.shape[1]))], tolerance * points.shape[1]
    while len(cells) < _MOST_LEVELS and sum(each[0] for each in cells) > enough:
        _, members, side = cells.pop(int(np.argmax([each[0] for each in cells])))
        cells += [cell(members[side]), cell(members[~side])]
    labels = np.empty(points.shape[1], np.intp)
    for label, (_, members, _) in enumerate(cells):
        labels[members] = label
    return labels
