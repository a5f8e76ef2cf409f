"""The posterior at each voxel when what the basis misses is kept.

Each map is split into a shared part, its fit by the basis plus the local average of the rest, and
the voxel's own detail. The detail's effect has a heavy-tailed prior: it is halved where it looks
like noise and kept where it stands out.
"""

import numpy as np

from bids_bayes.models.base.context import chunks
from bids_bayes.models.base.data import Summary
from bids_bayes.models.cpbasis.variance import NO_VARIANCE, Pooling
from bids_bayes.space.smoothing import Smoother

# A few residuals overstate how much variance the shrinkage removes; at this many, half counts.
_DOUBT_DOF = 4


def details(
    maps: np.ndarray,
    loadings: np.ndarray,
    atoms: np.ndarray,
    precision: np.ndarray,
    neighbourhood: Smoother,
) -> np.ndarray:
    """What the basis misses of each map, less its precision-weighted local average."""
    rest = maps - loadings.astype(np.float32) @ atoms
    for rows in chunks(len(maps), 16):
        if not np.isnan(rest[rows]).any():
            rest[rows] -= neighbourhood.mean(rest[rows], precision)
            continue
        for row in rest[rows]:
            row -= neighbourhood.mean(np.nan_to_num(row), precision * ~np.isnan(row))
    return rest


def kept_share(score_squared: np.ndarray) -> np.ndarray:
    """The posterior mean of an effect over its estimate, given the estimate's squared z score.

    The prior is N(0, (1/κ - 1) SE²) with κ ~ Beta(1/2, 1) (Strawderman 1971). The share rises from
    1/2 to 1, and the estimate moves by less than 0.72 standard errors.
    """
    half = np.clip(score_squared.astype(float) / 2, 1e-4, None)
    return (1 - 1 / half + 1 / np.expm1(np.minimum(half, 100))).astype(np.float32)


def estimate_term(
    whole: Summary, detail: Summary, pooling: Pooling
) -> tuple[np.ndarray, np.ndarray]:
    """The effect with its detail shrunk, and the square of its posterior's scale."""
    own, own_detail = variance_of(whole), variance_of(detail)
    pooled = pooling.pool(own)
    kept = kept_share(detail.effect**2 / (np.minimum(own_detail / own, 1) * pooled))
    cut = 1 - kept
    correlation = np.einsum("nv,nv->v", whole.noise_maps, detail.noise_maps) / len(whole.noise_maps)
    variance = own - 2 * cut * correlation * np.sqrt(own * own_detail) + cut**2 * own_detail
    # Shrinking the detail does not make it known, so at least the share that is kept remains.
    left = np.maximum.reduce([kept, variance / own, pooling.pool(variance) / pooled])
    trust = whole.dof / (whole.dof + _DOUBT_DOF)
    return whole.effect - cut * detail.effect, (1 - trust * np.maximum(1 - left, 0)) * pooled


def variance_of(summary: Summary) -> np.ndarray:
    return np.maximum(summary.standard_error**2, np.float32(NO_VARIANCE**2))
