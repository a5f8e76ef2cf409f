"""The posterior at each voxel when what the basis misses is kept.

Each map is split into a shared part, its fit by the basis plus the local average of the rest, and
the voxel's own detail. The detail's effect has a heavy-tailed prior: it is halved where it looks
like noise and kept where it stands out.
"""

import numpy as np

from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.cpbasis.variance import Noise, Regression
from bids_bayes.space.smoothing import Smoother

# A few residuals overstate how much variance the shrinkage removes; at this many, half counts.
_DOUBT_DOF = 4


def shared_parts(
    maps: np.ndarray,
    loadings: np.ndarray,
    atoms: np.ndarray,
    precision: np.ndarray,
    neighbourhood: Smoother,
) -> np.ndarray:
    """Each map's fit by the basis, plus the precision-weighted local average of the rest."""
    shared = loadings.astype(np.float32) @ atoms
    for rows in chunks(len(maps), 16):
        shared[rows] += neighbourhood.mean(maps[rows] - shared[rows], precision)
    return shared


def kept_share(score_squared: np.ndarray) -> np.ndarray:
    """The posterior mean of an effect over its estimate, given the estimate's squared z score.

    The prior is N(0, (1/κ - 1) SE²) with κ ~ Beta(1/2, 1) (Strawderman 1971). The share rises from
    1/2 to 1, and the estimate moves by less than 0.72 standard errors.
    """
    half = np.clip(score_squared.astype(float) / 2, 1e-4, None)
    return (1 - 1 / half + 1 / np.expm1(np.minimum(half, 100))).astype(np.float32)


def estimate_term(
    maps: np.ndarray,
    shared: np.ndarray,
    noise: Noise,
    pooled: np.ndarray,
    regression: Regression,
    regressor: np.ndarray,
    context: Context,
) -> tuple[np.ndarray, np.ndarray]:
    """`regressor @ maps` with its detail shrunk, and the square of its posterior's scale.

    `regressor` has length 1, and `pooled` is the voxels' pooled variance.
    """
    effect, kept, variance = np.empty((3, maps.shape[1]), np.float32)

    def estimate(voxels: slice) -> None:
        detail = maps[:, voxels] - shared[:, voxels]
        spread = np.minimum(regression.variance(detail) / noise.own[voxels], 1) * pooled[voxels]
        kept[voxels] = kept_share((regressor @ detail) ** 2 / spread)
        shrunk = shared[:, voxels] + kept[voxels] * detail
        effect[voxels], variance[voxels] = regressor @ shrunk, regression.variance(shrunk)

    context.map(estimate, chunks(maps.shape[1], 1024))
    # Shrinking the detail does not make it known, so at least the share that is kept remains.
    left = np.maximum.reduce([kept, variance / noise.own, noise.pool(variance) / pooled])
    trust = noise.dof / (noise.dof + _DOUBT_DOF)
    return effect, (1 - trust * np.maximum(1 - left, 0)) * pooled
