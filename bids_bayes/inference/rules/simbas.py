"""Simultaneous credible bands."""

import numpy as np

from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.rules.decision import (
    Decision,
    least_errors,
    pooled_blocks,
    signs,
    yardstick_of,
)
from bids_bayes.inference.settings.effects import SimbasSettings
from bids_bayes.space.domain import Domain


def simbas(
    posterior: Posterior, settings: SimbasSettings, domain: Domain | None = None
) -> Decision:
    """Without a `domain`, a voxel has no neighbours."""
    floor = settings.sd_floor * yardstick_of(posterior)
    spread = np.maximum(np.sqrt(posterior.variance), floor)
    inverse = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    level = f"all at once, with probability {1 - settings.alpha:.4g}"
    if settings.band == "all":
        size, maxima = np.abs(posterior.effect) * inverse, _largest_deviations(posterior, inverse)
        guarantee = (
            f"If the model holds, every flagged voxel has the sign shown, {level} "
            "(simultaneous credible band)."
        )
    else:
        size = _clearance(posterior, floor) * inverse
        maxima = _largest_wrong(posterior, size, domain)
        guarantee = (
            "If the model holds, the mean effect of every flagged voxel and its neighbours has the "
            f"sign shown, {level} (one-sided simultaneous credible band). Each flagged voxel's own "
            "95% interval excludes 0."
        )
    if posterior.diagnostics.get("Band") == "resampled":
        guarantee = (
            f"The chance that any voxel without an effect is flagged is about {settings.alpha:.3g} "
            "at most (max-t test by resampling participants; not a credible band)."
        )
    score = (len(maxima) - np.searchsorted(np.sort(maxima), size)) / len(maxima)
    return Decision(signs(score < settings.alpha, posterior), guarantee, {"psimbas": score})


def _largest_deviations(posterior: Posterior, inverse: np.ndarray) -> np.ndarray:
    """For each draw, as in equation 5 of Miranda (2024)."""
    maxima = np.zeros(1, np.float32)
    for voxels, draws in pooled_blocks(posterior):
        deviation = np.abs(draws - posterior.effect[voxels]) * inverse[voxels]
        maxima = np.maximum(maxima, deviation.max(axis=1))
    return maxima


def _clearance(posterior: Posterior, floor: np.ndarray) -> np.ndarray:
    """How far the 95% interval lies from 0. A shrunk posterior is skewed, so its SD cannot say."""
    near = np.where(posterior.effect < 0, -posterior.maps["upper"], posterior.maps["lower"])
    near = near - least_errors(posterior) * yardstick_of(posterior)
    return np.maximum(np.minimum(near, np.abs(posterior.effect) - 1.96 * floor), 0)


def _largest_wrong(posterior: Posterior, size: np.ndarray, domain: Domain | None) -> np.ndarray:
    """For each draw, the largest `size` of a voxel whose local mean it gives the other sign.

    Unflagged voxels then cost the others nothing. The mean is of effects in standard errors, and
    takes the neighbours that lie in the same block of draws.
    """
    adjacent = np.empty((len(size), 0), int) if domain is None else domain.adjacent()
    error = yardstick_of(posterior)
    inverse = np.divide(1, error, out=np.zeros_like(error), where=error > 0)
    maxima, column = np.zeros(1, np.float32), np.full(len(size) + 1, -1)
    for voxels, draws in pooled_blocks(posterior):
        own = np.flatnonzero(size[voxels])
        column[voxels] = np.arange(len(voxels))
        near = column[adjacent[voxels[own]]]
        column[voxels] = -1
        weights = (near >= 0) * inverse[voxels[near]]
        local = draws[:, own] * inverse[voxels[own]] + np.sum(draws[:, near] * weights, axis=2)
        wrong = local * np.sign(posterior.effect[voxels[own]]) <= 0
        maxima = np.maximum(maxima, np.max(wrong * size[voxels[own]], axis=1, initial=0))
    return maxima
