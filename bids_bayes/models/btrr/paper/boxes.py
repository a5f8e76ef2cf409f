"""Kernels for boxes stored as (x, y * z), whose long second axis lets the loops vectorise.

`margins` is one component, (3, length).
"""

import numpy as np

from bids_bayes.jit import kernel


@kernel
def _fill_plane(plane: np.ndarray, margins: np.ndarray, shape: np.ndarray) -> None:
    cell = np.uint64(0)
    for j in range(shape[1]):
        for k in range(shape[2]):
            plane[cell] = margins[1, j] * margins[2, k]
            cell += np.uint64(1)


@kernel
def add_outer(
    box: np.ndarray, factor: float, margins: np.ndarray, shape: np.ndarray, plane: np.ndarray
) -> None:
    """Add `factor` times the outer product of the margins. `plane` is scratch space."""
    _fill_plane(plane, margins, shape)
    for i in range(len(box)):
        weight = factor * margins[0, i]
        for cell in range(len(plane)):
            box[i, cell] += weight * plane[cell]


@kernel
def contract(
    out: np.ndarray,
    box: np.ndarray,
    margins: np.ndarray,
    axis: int,
    shape: np.ndarray,
    plane: np.ndarray,
) -> None:
    """Contract the box with the two other margins. Axis 2 reuses the `plane` that axis 1 left."""
    if axis == 0:
        _fill_plane(plane, margins, shape)
        for i in range(len(box)):
            total = 0.0
            for cell in range(len(plane)):
                total += box[i, cell] * plane[cell]
            out[i] = total
        return
    if axis == 1:
        plane[:] = 0.0
        for i in range(len(box)):
            weight = margins[0, i]
            for cell in range(len(plane)):
                plane[cell] += weight * box[i, cell]
    other = 3 - axis
    step, stride = (shape[2], 1) if axis == 1 else (1, shape[2])
    for i in range(shape[axis]):
        total = 0.0
        for j in range(shape[other]):
            total += plane[np.uint64(i * step + j * stride)] * margins[other, j]
        out[i] = total


@kernel
def squared_norm(margins: np.ndarray, axis: int, length: int) -> float:
    total = 0.0
    for i in range(length):
        total += margins[axis, i] ** 2
    return total
