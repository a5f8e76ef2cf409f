"""Each voxel's between-subject variance, under a conjugate prior centred on its neighbours'.

Neighbours come from the voxel's own tile, so that a draw can estimate the variance again from one
tile's residuals.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from bids_bayes.models.base.context import chunks
from bids_bayes.space.domain import Domain
from bids_bayes.space.smoothing import gaussian

# The maps have a mean square of 1 here, so a smaller variance is rounding error.
NO_VARIANCE = 1e-12
_TILE = 6


class Regression:
    """Least squares on one design."""

    def __init__(self, design: np.ndarray) -> None:
        self.solver = np.linalg.pinv(design)
        self.dof = design.shape[0] - design.shape[1]
        self.basis = np.linalg.qr(design)[0].astype(np.float32)

    def residuals(self, maps: np.ndarray) -> np.ndarray:
        return maps - self.basis @ (self.basis.T @ maps)

    def variance(self, maps: np.ndarray) -> np.ndarray:
        parts = (self.residuals(maps[:, part]) for part in chunks(maps.shape[1], 1024))
        squares = np.concatenate([np.einsum("nv,nv->v", each, each) for each in parts])
        return np.maximum(squares / self.dof, NO_VARIANCE)


class Tile(NamedTuple):
    voxels: np.ndarray
    cells: np.ndarray  # the voxels' places in a full tile
    kernel: np.ndarray  # between the cells of a full tile
    residuals: np.ndarray  # (observations, voxels) in standard deviations, at half precision


@dataclass(frozen=True, eq=False)
class Noise:
    """The residuals of a regression. `own` is each voxel's variance from its residuals alone."""

    own: np.ndarray
    tiles: Sequence[Tile]
    dof: int
    prior_dof: float

    def pooling(self, tile: Tile) -> np.ndarray:
        """The matrix that takes a tile's own variances to the scales of their posteriors."""
        diagonal = np.diag_indices(len(tile.cells))
        weights = tile.kernel.take(tile.cells, axis=0).take(tile.cells, axis=1)
        weights[self.own[tile.voxels] <= NO_VARIANCE] = 0
        weights[diagonal] = 1
        share = self.prior_dof / (self.prior_dof + self.dof)
        weights *= share / weights.sum(axis=0)
        weights[diagonal] += 1 - share
        return weights

    def pool(self, variances: np.ndarray) -> np.ndarray:
        pooled = np.empty_like(variances)
        for tile in self.tiles:
            pooled[tile.voxels] = variances[tile.voxels] @ self.pooling(tile)
        return pooled


def estimate_noise(
    maps: np.ndarray, regression: Regression, domain: Domain, fwhm: float, prior_dof: float
) -> Noise:
    own = regression.variance(maps)
    shape = (_TILE,) * 3

    @cache
    def kernel(spacing: tuple[float, ...]) -> np.ndarray:
        places = np.argwhere(np.ones(shape)) * spacing
        distance = np.linalg.norm(places[:, None] - places, axis=2)
        return gaussian(distance, fwhm).astype(np.float32)

    tiles = []
    for voxels, cells, _, spacing in domain.tiles(_TILE):
        residuals = regression.residuals(maps[:, voxels]) / np.sqrt(own[voxels])
        places = np.ravel_multi_index(cells.T, shape)
        tiles.append(Tile(voxels, places, kernel(tuple(spacing)), residuals.astype(np.float16)))
    return Noise(own, tiles, regression.dof, prior_dof)
