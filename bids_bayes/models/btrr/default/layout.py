"""The tilings of a domain, and how much each counts at each voxel."""

from typing import NamedTuple

import numpy as np

from bids_bayes.models.base.context import Context
from bids_bayes.models.btrr.spec import BtrrSettings
from bids_bayes.models.shared.spatial.batches import Batches, lay_out
from bids_bayes.space.domain import Domain


class Layout(NamedTuple):
    tilings: list[Batches]
    weights: np.ndarray  # (voxels, tilings), summing to 1 at each voxel
    blocks: list[np.ndarray]  # the voxels whose draws are handed to a rule together
    largest: int  # the number of voxels of the largest tile


def make_layout(domain: Domain, settings: BtrrSettings, context: Context) -> Layout:
    """A tiling counts most where the voxel lies deep inside a tile.

    A border that cuts a blob leaves each side with less evidence than the whole blob has.
    """
    # Borders of regions would cut blobs in every tiling. But an image of region means has
    # neighbours that are not neighbours in the brain, and only its atlas says so.
    single = domain.regions is not None and np.bincount(domain.regions)[1:].max(initial=0) == 1
    tiled = domain if settings.whole_regions or single else domain.without_regions()

    def one(tiling: int) -> tuple[Batches, np.ndarray]:
        return lay_out(
            tiled.tiles(settings.tile, tiling, settings.whole_regions, 2 * settings.tile)
        )

    tilings, depths = zip(*context.map(one, range(settings.tilings)), strict=True)
    weights = np.column_stack(depths)
    blocks = domain.tiles(max(settings.tile, 10), whole_regions=True, sheet_size=32)
    weights /= weights.sum(axis=1, keepdims=True)
    largest = max(
        np.add.reduceat(each.voxels >= 0, each.starts[:-1], dtype=int).max() for each in tilings
    )
    return Layout(list(tilings), weights, [tile.voxels for tile in blocks], int(largest))
