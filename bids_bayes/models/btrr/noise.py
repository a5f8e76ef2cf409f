"""The noise of a GLM summary: its scale at each voxel and its correlation along each axis."""

import numpy as np
from scipy import special

from bids_bayes.design.grid import Grid
from bids_bayes.models.data import Summary

MAX_CORRELATION = 0.9


def standardize(summary: Summary) -> tuple[np.ndarray, np.ndarray]:
    """z scores, and the units of the data that one z stands for at each voxel."""
    error = summary.standard_error.astype(float)
    t = np.divide(summary.effect, error, out=np.zeros_like(error), where=error > 0)
    size = np.maximum(np.abs(t), 1e-3)
    z = -special.ndtri(np.maximum(special.stdtr(summary.dof, -size), 1e-300))
    return t * z / size, error * size / z


def neighbour_moments(maps: np.ndarray, grid: Grid) -> np.ndarray:
    """(2, 3, voxels): the mean product with the next voxel on each axis, and the mean square."""
    moments = np.zeros((2, 3, grid.n_voxels))
    power = np.mean(maps**2, axis=0)
    for axis, following in enumerate(grid.neighbours(np.eye(3, dtype=int)).T):
        moments[0, axis] = np.mean(maps * maps[:, following], axis=0) * (following >= 0)
        moments[1, axis] = (power + power[following]) / 2 * (following >= 0)
    return moments


def correlation(moments: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    product, square = moments[..., voxels].sum(axis=2) + 10 * moments.mean(axis=2)
    return np.clip(product / np.maximum(square, 1e-12), 0, MAX_CORRELATION)


def whiten(maps: np.ndarray, positions: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """AR(1) innovations along each axis in turn, restarting at gaps. Exact for a full box."""
    inside = positions - positions.min(axis=0) + 1
    index = np.full(inside.max(axis=0) + 1, -1)
    index[tuple(inside.T)] = np.arange(len(inside))
    for step, rho in zip(np.eye(3, dtype=int), correlation, strict=True):
        previous = index[tuple((inside - step).T)]
        weight = rho * (previous >= 0)
        maps = (maps - weight * maps[:, previous]) / np.sqrt(1 - weight**2)
    return maps
