"""Tiles laid side by side in the lanes of boxes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bids_bayes.lanes.vectors import LANES
from bids_bayes.models.base.context import chunks
from bids_bayes.space.domain import Tile


class Batches(NamedTuple):
    """A batch is a box with a tile in each lane. The boxes lie end to end, flat and in C order."""

    starts: np.ndarray  # (batches + 1,) the first cell of each
    shapes: np.ndarray  # (batches, 3)
    voxels: np.ndarray  # (cells, LANES) int32, -1 for none
    used: np.ndarray  # (batches,) how many lanes hold a tile

    def observed(self) -> np.ndarray:
        return (self.voxels >= 0).astype(np.float32)


def lay_out(tiles: Sequence[Tile]) -> tuple[Batches, np.ndarray]:
    """Tiles of like shape share a batch, so that few cells are padding.

    Also each voxel's depth: the product of its distances from the faces of its tile.
    """
    lengths = np.array([len(tile.voxels) for tile in tiles])
    cells, tile_of = (
        np.concatenate([tile.cells for tile in tiles]),
        np.arange(len(tiles)).repeat(lengths),
    )
    extents = np.maximum.reduceat(cells, np.cumsum(lengths) - lengths).astype(np.int64) + 1
    order = np.lexsort(extents.T[::-1])
    groups = [
        kind[part]
        for kind in (order[extents[order, 2] == 1], order[extents[order, 2] > 1])
        for part in chunks(len(kind), LANES)
    ]
    shapes = np.array([extents[members].max(axis=0) for members in groups])
    starts = np.r_[0, np.cumsum(shapes.prod(axis=1))]
    voxels = np.full((starts[-1], LANES), -1, np.int32)
    batch, lane = np.empty((2, len(tiles)), int)
    for number, members in enumerate(groups):
        batch[members], lane[members] = number, range(len(members))
    (x, y, z), (_, ny, nz) = cells.T, shapes[batch][tile_of].T
    members = np.concatenate([tile.voxels for tile in tiles])
    voxels[starts[batch][tile_of] + (x * ny + y) * nz + z, lane[tile_of]] = members
    depth = np.empty(len(members), np.float32)
    depth[members] = np.prod((cells + 0.5) * (extents[tile_of] - 0.5 - cells), axis=1)
    return Batches(starts, shapes, voxels, np.array([len(each) for each in groups])), depth
