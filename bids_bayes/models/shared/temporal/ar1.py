"""First-order autoregressive noise."""

import numpy as np

from bids_bayes.space.domain import Domain
from bids_bayes.space.smoothing import FWHM_PER_SD

LEVELS = np.round(np.arange(-0.9, 0.955, 0.01), 2)
"""The coefficients that a voxel can have."""


def whiten(values: np.ndarray, coefficient: float, scans: np.ndarray) -> np.ndarray:
    """Decorrelate the rows of `values`, acquired at the indices `scans`, keeping their variance."""
    carried = coefficient ** np.diff(scans)[:, None]
    white = values.copy()
    white[1:] -= carried.astype(values.dtype) * values[:-1]
    white[1:] /= np.sqrt(1 - carried**2).astype(values.dtype)
    return white


def lag_one_ratio(residuals: np.ndarray, scans: np.ndarray) -> np.ndarray:
    """Each column's sum of products of adjacent scans, over its sum of squares."""
    adjacent = (np.diff(scans) == 1).astype(residuals.dtype)
    squares = np.einsum("tv,tv->v", residuals, residuals)
    return adjacent @ (residuals[1:] * residuals[:-1]) / np.where(squares > 0, squares, 1)


def unbias(ratio: np.ndarray, basis: np.ndarray, scans: np.ndarray) -> np.ndarray:
    """The coefficient whose residuals on the orthonormal `basis` have this expected ratio.

    Regression removes slow noise, so the raw ratio is too small and t would be too large.
    """
    adjacent = np.flatnonzero(np.diff(scans) == 1)
    if not len(adjacent):
        return np.zeros_like(ratio)
    products = np.zeros((len(scans), len(scans)))
    products[adjacent, adjacent + 1] = 1
    products -= basis @ (basis.T @ products)
    products -= (products @ basis) @ basis.T
    squares = np.eye(len(scans)) - basis @ basis.T
    lags = np.abs(scans[:, None] - scans).ravel()
    correlations = LEVELS[:, None] ** np.arange(lags.max() + 1)
    expected = correlations @ np.bincount(lags, products.ravel())
    expected /= correlations @ np.bincount(lags, squares.ravel())
    return np.interp(ratio, np.maximum.accumulate(expected), LEVELS)


def pool_with_neighbours(coefficients: np.ndarray, domain: Domain, dof: int) -> np.ndarray:
    """Shrink towards the local mean, as far as sampling error explains the differences.

    A voxel's own estimate is noisy enough to cost t about two thirds of its degrees of freedom.
    """
    local = domain.local_mean(coefficients, 1.2 * FWHM_PER_SD, in_steps=True)
    sampling_variance = np.mean(1 - local**2) / dof
    observed_variance = max(float(np.mean((coefficients - local) ** 2)), sampling_variance)
    return local + (1 - sampling_variance / observed_variance) * (coefficients - local)


def nearest_level(coefficients: np.ndarray) -> np.ndarray:
    return np.searchsorted((LEVELS[1:] + LEVELS[:-1]) / 2, coefficients)
