"""Gaussian averages within the mask."""

import numpy as np

from bids_bayes.design.grid import Grid


def gaussian(distance: np.ndarray) -> np.ndarray:
    """The kernel at distances given in FWHM."""
    near = np.abs(distance) < 1.5
    return (near * np.exp2(-4 * (near * distance) ** 2)).astype(np.float32)


class Neighbourhood:
    """Weighted averages around each voxel. The kernel is a matrix for each axis, for BLAS."""

    def __init__(self, grid: Grid, fwhm: float) -> None:
        positions = [along - along.min() for along in np.nonzero(grid.mask)]
        self._shape = tuple(int(along.max()) + 1 for along in positions)
        self._index = np.ravel_multi_index(positions, self._shape)
        self._kernels = []
        for length, size in zip(self._shape, grid.voxel_size, strict=True):
            distance = np.subtract.outer(np.arange(length), np.arange(length)) * size / fwhm
            self._kernels.append(gaussian(distance))

    def total(self, values: np.ndarray) -> np.ndarray:
        volume = np.zeros(np.prod(self._shape), np.float32)
        volume[self._index] = values
        x, y, z = self._kernels
        volume = y @ (volume.reshape(-1, len(z)) @ z).reshape(self._shape)
        return (x @ volume.reshape(len(x), -1)).ravel()[self._index]

    def average(self, maps: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Replace each row of `maps` by its local average, which is 0 where nothing has weight."""
        norm = np.maximum(self.total(weights), np.finfo(np.float32).tiny)
        for row in maps:
            row[:] = self.total(row * weights) / norm
        return maps
