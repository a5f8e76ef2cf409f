"""Smoothing maps within a mask."""

import numpy as np
from scipy.ndimage import gaussian_filter

from bids_bayes.design.grid import Grid

FWHM_PER_SD = float(np.sqrt(8 * np.log(2)))


def smooth_map(values: np.ndarray, grid: Grid, fwhm: float) -> np.ndarray:
    """Gaussian smoothing by `fwhm` mm that takes nothing from outside the mask."""
    return local_mean(values, grid, fwhm / FWHM_PER_SD / np.array(grid.voxel_size))


def local_mean(values: np.ndarray, grid: Grid, sd: float | np.ndarray) -> np.ndarray:
    """The same with the kernel's SD in voxels."""
    total, weight = (
        gaussian_filter(grid.unmask(each), sd, mode="constant")[grid.mask]
        for each in (values.astype(float), np.ones(len(values)))
    )
    return total / weight
