"""The posterior at each voxel when what the basis misses is kept.

Each map is split into a shared part, its fit by the basis plus the local average of the rest, and
the voxel's own detail. The detail's effect has a heavy-tailed prior: it is halved where it looks
like noise and kept where it stands out.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bids_bayes.models.context import Context, chunks
from bids_bayes.models.cpbasis.neighbourhood import Neighbourhood

# The maps have a mean square of 1 here, so a smaller variance is rounding error.
_NO_VARIANCE = 1e-12
_PRODUCT_MAPS = 8


class Regression:
    """Least squares on one design."""

    def __init__(self, design: np.ndarray) -> None:
        self.solver = np.linalg.pinv(design)
        self.basis = np.linalg.qr(design)[0].astype(np.float32)
        self.dof = design.shape[0] - design.shape[1]
        freedom = 1 - np.einsum("ij,ji->i", design, self.solver)
        self.leverage_correction = np.where(freedom > 1e-6, np.maximum(freedom, 1e-6) ** -0.5, 0)

    def residuals(self, maps: np.ndarray) -> np.ndarray:
        return maps - self.basis @ (self.basis.T @ maps)

    def variance(self, maps: np.ndarray) -> np.ndarray:
        parts = (self.residuals(maps[:, part]) for part in chunks(maps.shape[1], 2048))
        return np.concatenate([np.einsum("nv,nv->v", each, each) for each in parts]) / self.dof


class Estimate(NamedTuple):
    """A term at each voxel. `variance` is that of one observation."""

    effect: np.ndarray
    variance: np.ndarray
    directions: np.ndarray  # (observations, voxels) residuals of length 1, in half precision


def shared_parts(
    maps: np.ndarray,
    loadings: np.ndarray,
    atoms: np.ndarray,
    variance: np.ndarray,
    neighbourhood: Neighbourhood,
) -> np.ndarray:
    """Each map's fit by the basis, plus the precision-weighted local average of the rest."""
    precision = np.where(variance > _NO_VARIANCE, 1 / np.maximum(variance, _NO_VARIANCE), 0)
    shared = loadings.astype(np.float32) @ atoms
    for rows in chunks(len(maps), 16):
        shared[rows] += neighbourhood.average(maps[rows] - shared[rows], precision)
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
    variance: np.ndarray,
    regression: Regression,
    weights: np.ndarray,
    context: Context,
) -> Estimate:
    """The effect `weights @ maps` with its detail shrunk. `variance` is that of `maps`."""
    effect, pooled = np.empty((2, maps.shape[1]), np.float32)
    directions = np.empty(maps.shape, np.float16)
    weights = weights.astype(np.float32)
    correction = regression.leverage_correction.astype(np.float32)[:, None]

    def estimate(voxels: slice) -> None:
        detail = maps[:, voxels] - shared[:, voxels]
        noise = np.minimum(regression.variance(detail), variance[voxels]).astype(float)
        share = kept_share((weights @ detail) ** 2 / np.maximum(noise * (weights @ weights), 1e-60))
        shrunk = shared[:, voxels] + share * detail
        residuals = regression.residuals(shrunk)
        effect[voxels] = weights @ shrunk
        # Shrinking the detail does not make it known: its posterior variance is at least this share.
        pooled[voxels] = np.maximum(
            np.einsum("nv,nv->v", residuals, residuals) / regression.dof, share * variance[voxels]
        )
        residuals *= correction
        directions[:, voxels] = residuals / np.maximum(np.linalg.norm(residuals, axis=0), 1e-20)

    context.map(estimate, chunks(maps.shape[1], 1024))
    return Estimate(effect, np.maximum(pooled, _NO_VARIANCE), directions)


def local_variance(variance: np.ndarray, dof: int, neighbourhood: Neighbourhood) -> np.ndarray:
    """The centre of each voxel's variance prior: the local geometric mean, less its bias."""
    varies = variance > _NO_VARIANCE
    logs = np.log(np.maximum(variance, _NO_VARIANCE))[None]
    local = np.exp(neighbourhood.average(logs, varies)[0] + np.log(dof / 2) - special.psi(dof / 2))
    return np.where(varies, local, variance).astype(np.float32)


def error_overlap(directions: np.ndarray, neighbourhood: Neighbourhood) -> float:
    """How much of the sampling error of a voxel's variance its local variance shares.

    That is the local mean of the squared correlation between voxels. Products of two residual
    maps have this correlation too.
    """
    rows = np.linspace(0, len(directions) - 1, min(len(directions), _PRODUCT_MAPS + 1)).astype(int)
    products = directions[rows[1:]].astype(np.float32) * directions[rows[:-1]]
    products -= products.mean(axis=1, keepdims=True)
    local = neighbourhood.average(products.copy(), np.ones(products.shape[1]))
    total = np.sum(products**2)
    return float(np.clip(np.sum(products * local) / total, 0, 1)) if total > 0 else 1.0
