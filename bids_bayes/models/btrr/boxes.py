"""Kernels for boxes stored as (x, y * z), whose long second axis lets the loops vectorise.

`margins` is one component, (3, length). `bands` is as in `sampler.State`, and "weighted" means
multiplied by the inverse correlation that it describes.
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
def weigh_margin(
    out: np.ndarray, margins: np.ndarray, bands: np.ndarray, axis: int, length: int
) -> float:
    """Write the weighted margin to `out[axis]`, and return its product with the margin."""
    energy = previous = 0.0
    for i in range(length):
        value = margins[axis, i]
        following = margins[axis, i + 1] if i + 1 < length else 0.0
        weighted = bands[axis, i, 0] * previous + bands[axis, i, 1] * value
        weighted += bands[axis, i, 2] * following
        out[axis, i] = weighted
        energy += weighted * value
        previous = value
    return energy


@kernel
def add_weighted_cell(
    box: np.ndarray, value: float, i: int, j: int, k: int, bands: np.ndarray, shape: np.ndarray
) -> None:
    """Add the weighted image of `value` at one cell. Bands are zero beyond the box's faces."""
    before, after = max(k - 1, 0), min(k + 1, shape[2] - 1)
    for di in range(3):
        row = np.uint64(min(max(i + di - 1, 0), shape[0] - 1))
        for dj in range(3):
            weight = value * bands[0, i, di] * bands[1, j, dj]
            if weight != 0.0:
                line = (j + dj - 1) * shape[2]
                box[row, np.uint64(line + before)] += weight * bands[2, k, 0]
                box[row, np.uint64(line + k)] += weight * bands[2, k, 1]
                box[row, np.uint64(line + after)] += weight * bands[2, k, 2]


@kernel
def add_weighted_box(
    box: np.ndarray, values: np.ndarray, bands: np.ndarray, shape: np.ndarray
) -> None:
    for i in range(shape[0]):
        for j in range(shape[1]):
            for k in range(shape[2]):
                add_weighted_cell(box, values[i, j * shape[2] + k], i, j, k, bands, shape)
