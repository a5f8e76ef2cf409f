"""Dividing the cells of a box into compact pieces that are fitted on their own."""

import numpy as np

# A region is cut in two while its box is larger or emptier than this, since every cell of the box
# costs time and imputed cells slow the mixing.
LARGEST_BOX = 40**3
LEAST_FILL = 0.1


def tile_shift(tiling: int, tile: int) -> np.ndarray:
    """Offsets that spread evenly along each axis, and differently on each, for any count."""
    fraction = np.zeros(3)
    directions = np.array([[4, 4, 4], [2, 6, 2], [1, 3, 7]]) / 8
    for bit in range(tiling.bit_length()):
        if tiling >> bit & 1:
            fraction += directions[bit] if bit < 3 else np.array([1, 3, 5]) * 0.1459 * (bit - 2)
    return (fraction % 1 * tile).astype(int)


def divide(
    positions: np.ndarray, regions: np.ndarray | None, tile: int, tiling: int, whole_regions: bool
) -> list[np.ndarray]:
    """The voxels of each piece of a box, as `Domain.tiles` describes them."""
    regions = np.zeros(len(positions), int) if regions is None else regions.astype(int)
    corner = np.full((regions.max() + 1, 3), positions.max())
    extent = np.zeros_like(corner)
    for axis in range(3):
        np.minimum.at(corner[:, axis], regions, positions[:, axis])
        np.maximum.at(extent[:, axis], regions, positions[:, axis])
    tiles = (positions - corner[regions] + tile_shift(tiling, tile)) // tile
    tiles[(extent - corner < tile)[regions]] = 0
    if whole_regions:
        tiles[regions > 0] = 0
    labels = np.ravel_multi_index((regions, *tiles.T), (len(corner), *(tiles.max(axis=0) + 1)))
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    if not whole_regions:
        return groups
    return [piece for voxels in groups for piece in _compact(voxels, positions, tile)]


def _compact(voxels: np.ndarray, positions: np.ndarray, tile: int) -> list[np.ndarray]:
    inside = positions[voxels]
    low, high = inside.min(axis=0), inside.max(axis=0)
    cells = np.prod(high - low + 1)
    if cells <= tile**3 or cells <= min(LARGEST_BOX, len(voxels) / LEAST_FILL):
        return [voxels]
    axis = np.argmax(high - low)
    first = inside[:, axis] <= (low[axis] + high[axis]) // 2
    return _compact(voxels[first], positions, tile) + _compact(voxels[~first], positions, tile)
