"""Gaussian smoothing: what every domain offers, and how it is done in a box."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

FWHM_PER_SD = float(np.sqrt(8 * np.log(2)))
_REACH_IN_SD = 4


def gaussian(distance: np.ndarray, fwhm: float) -> np.ndarray:
    """The kernel, which is 1 at its centre."""
    sds, far = np.abs(distance) * (FWHM_PER_SD / fwhm), 2 * _REACH_IN_SD
    # Far weights are cut before they underflow, since subnormal numbers are slow.
    return np.where(sds < far, np.exp(-0.5 * np.minimum(sds, far) ** 2), 0)


class Smoother(ABC):
    @abstractmethod
    def total(self, values: np.ndarray) -> np.ndarray:
        """Sums of the (voxels,) `values` weighted by `gaussian`, in their own precision."""

    def mean(self, maps: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Local means of (..., voxels) `maps`, which are 0 where nothing has weight."""
        kind = np.result_type(maps, np.float32)
        weights = np.ones(maps.shape[-1], kind) if weights is None else weights.astype(kind)
        norm = np.maximum(self.total(weights), np.finfo(kind).tiny)
        means = np.empty(maps.shape, kind)
        for row in np.ndindex(maps.shape[:-1]):
            means[row] = self.total(maps[row] * weights) / norm
        return means


class BoxSmoother(Smoother):
    """For values at the (voxels, 3) `cells` of a box, with `fwhm` in cells along each axis."""

    def __init__(self, cells: np.ndarray, fwhm: Sequence[float] | np.ndarray) -> None:
        self._shape = tuple(cells.max(axis=0) + 1)
        self._index = np.ravel_multi_index(tuple(cells.T), self._shape)
        self._kernels = [axis_kernel(*each) for each in zip(self._shape, fwhm, strict=True)]

    def total(self, values: np.ndarray) -> np.ndarray:
        box = np.zeros(self._shape, np.result_type(values, np.float32))
        box.ravel()[self._index] = values
        return filter_box(box, self._kernels).take(self._index)


def axis_kernel(length: int, fwhm: float, reflect: bool = False) -> np.ndarray:
    """The matrix that smooths along one axis. With `reflect` the ends mirror and rows sum to 1."""
    reach = int(_REACH_IN_SD * fwhm / FWHM_PER_SD + 0.5)
    steps, rows = np.arange(-reach, reach + 1), np.arange(length)[:, None]
    weights, columns = gaussian(steps, fwhm), (rows + steps) % (2 * length)
    if reflect:
        weights = weights / weights.sum()
    else:
        weights = weights * ((rows + steps >= 0) & (rows + steps < length))
    kernel = np.zeros((length, length))
    np.add.at(kernel, (rows, np.minimum(columns, 2 * length - 1 - columns)), weights)
    return kernel


def filter_box(box: np.ndarray, kernels: Sequence[np.ndarray]) -> np.ndarray:
    """One matrix product for each axis, which is several times faster than filtering."""
    first, second, third = (kernel.astype(box.dtype, copy=False) for kernel in kernels)
    slabs = (first @ box.reshape(len(box), -1)).reshape(-1, *box.shape[1:])
    lines = (second @ slabs).reshape(-1, box.shape[2])
    return (lines @ third.T).reshape(len(first), len(second), -1)
