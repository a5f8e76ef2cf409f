"""Each voxel's variance, under a conjugate prior centred on its neighbours'.

Neighbours come from the voxel's own tile, so that a draw can estimate the variance again from one
tile's residuals.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bids_bayes.space.domain import Domain
from bids_bayes.space.smoothing import gaussian

# The maps have a mean square of 1 here, so a smaller variance is rounding error.
NO_VARIANCE = 1e-12
_CUBE, _SHEET = (6, 6, 6), (14, 14, 1)


@dataclass(frozen=True, eq=False)
class Pooling:
    """`share` of a voxel's variance comes from the voxels of its tile that are `alive`."""

    voxels: np.ndarray  # tile after tile
    cells: np.ndarray  # their places in a full tile
    ends: np.ndarray
    layouts: np.ndarray  # for each tile, its full shape and its spacing
    fwhm: float
    alive: np.ndarray
    share: float = 0.0

    def tiles(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each tile's voxels, and the matrix that takes their own variances to the pooled."""
        for start, end, layout in zip([0, *self.ends], self.ends, self.layouts, strict=False):
            voxels, cells = self.voxels[start:end], self.cells[start:end]
            diagonal = np.diag_indices(len(cells))
            weights = _kernel(tuple(layout), self.fwhm).take(cells, axis=0).take(cells, axis=1)
            weights[~self.alive[voxels]] = 0
            weights[diagonal] = 1
            weights *= self.share / weights.sum(axis=0)
            weights[diagonal] += 1 - self.share
            yield voxels, weights

    def pool(self, variances: np.ndarray) -> np.ndarray:
        """Of (..., voxels)."""
        pooled = np.empty_like(variances)
        for voxels, weights in self.tiles():
            pooled[..., voxels] = variances[..., voxels] @ weights
        return pooled


def pooling_on(domain: Domain, fwhm: float, alive: np.ndarray) -> Pooling:
    tiles = domain.tiles(_CUBE[0], sheet_size=_SHEET[0])
    shapes = [_CUBE if tile.cells.max() < _CUBE[0] else _SHEET for tile in tiles]
    both = list(zip(tiles, shapes, strict=True))
    return Pooling(
        np.concatenate([tile.voxels for tile in tiles]),
        np.concatenate([np.ravel_multi_index(tuple(tile.cells.T), shape) for tile, shape in both]),
        np.cumsum([len(tile.voxels) for tile in tiles]),
        np.array([(*shape, *np.round(tile.spacing, 2)) for tile, shape in both]),
        fwhm,
        alive,
    )


@lru_cache(64)
def _kernel(layout: tuple[float, ...], fwhm: float) -> np.ndarray:
    kernel = np.ones((1, 1))
    for length, spacing in zip(layout[:3], layout[3:], strict=True):
        places = spacing * np.arange(length)
        kernel = np.kron(kernel, gaussian(places[:, None] - places, fwhm))
    # Products of tiny weights would be subnormal, which is slow.
    return np.where(kernel > 1e-14, kernel, 0).astype(np.float32)
