"""Gaussian smoothing of one volume after another."""

import numpy as np

from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.space.smoothing import axis_kernel, filter_box


class VolumeSmoother:
    """Smooths flat volumes in file order, and returns the voxels at `positions`.

    Only the box around `positions` is computed. Voxels that are not finite get no weight.
    """

    def __init__(self, geometry: Geometry, fwhm: float, positions: np.ndarray) -> None:
        self.shape = geometry.shape[::-1]
        indices = np.unravel_index(positions, self.shape)
        self.kernels = []
        for length, size, index in zip(self.shape, geometry.voxel_size[::-1], indices, strict=True):
            kernel = axis_kernel(length, fwhm / size, reflect=True).astype(np.float32)
            self.kernels.append(kernel[index.min() : index.max() + 1])
        box = tuple(map(len, self.kernels))
        self.positions = np.ravel_multi_index(tuple(i - i.min() for i in indices), box)

    def __call__(self, volume: np.ndarray) -> np.ndarray:
        finite = np.isfinite(volume)
        if finite.all():
            return self._filter(volume)
        return self._filter(np.where(finite, volume, 0)) / self._filter(finite.astype(np.float32))

    def _filter(self, volume: np.ndarray) -> np.ndarray:
        return filter_box(volume.reshape(self.shape), self.kernels).take(self.positions)
