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


def lay_out(tiles: Sequence[Tile]) -> Batches:
    """Tiles of like shape share a batch, so that few cells are padding."""
    extents = np.array([tile.cells.max(axis=0) + 1 for tile in tiles], np.int64)
    order = np.lexsort(extents.T[::-1])
    groups = [
        kind[part]
        for kind in (order[extents[order, 2] == 1], order[extents[order, 2] > 1])
        for part in chunks(len(kind), LANES)
    ]
    shapes = np.array([extents[members].max(axis=0) for members in groups])
    starts = np.r_[0, np.cumsum(shapes.prod(axis=1))]
    voxels = np.full((starts[-1], LANES), -1, np.int32)
    for batch, (members, (_, ny, nz)) in enumerate(zip(groups, shapes, strict=True)):
        for lane, member in enumerate(members):
            tile = tiles[member]
            voxels[starts[batch] + tile.cells @ [ny * nz, nz, 1], lane] = tile.voxels
    return Batches(starts, shapes, voxels, np.array([len(each) for each in groups]))
