"""Gaussian smoothing of one volume after another."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bids_bayes.dataset.plans import Geometry
from bids_bayes.design.smoothing import FWHM_PER_SD


class Smoother:
    """Smooths flat volumes in file order, and returns the voxels at `positions`.

    Each axis takes one matrix product, cut to the box around `positions`, which is several
    times faster than filtering. Voxels that are not finite get no weight.
    """

    def __init__(self, geometry: Geometry, fwhm: float, positions: np.ndarray) -> None:
        self.shape = geometry.shape[::-1]
        indices = np.unravel_index(positions, self.shape)
        self.kernels = []
        for length, size, index in zip(self.shape, geometry.voxel_size[::-1], indices, strict=True):
            sigma = fwhm / FWHM_PER_SD / size
            kernel = gaussian_filter1d(np.eye(length, dtype=np.float32), sigma, axis=0)
            self.kernels.append(kernel[index.min() : index.max() + 1])
        box = tuple(map(len, self.kernels))
        self.positions = np.ravel_multi_index(tuple(i - i.min() for i in indices), box)

    def __call__(self, volume: np.ndarray) -> np.ndarray:
        finite = np.isfinite(volume)
        if finite.all():
            return self._filter(volume)
        return self._filter(np.where(finite, volume, 0)) / self._filter(finite.astype(np.float32))

    def _filter(self, volume: np.ndarray) -> np.ndarray:
        along_z, along_y, along_x = self.kernels
        slabs = (along_z @ volume.reshape(self.shape[0], -1)).reshape(-1, *self.shape[1:])
        return ((along_y @ slabs).reshape(-1, self.shape[2]) @ along_x.T).take(self.positions)
