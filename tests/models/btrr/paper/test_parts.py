"""The pieces and the rebuilt draws, against plain NumPy and known truth."""

import numpy as np
import pytest

from bids_bayes.inference.diagnostics import convergence
from bids_bayes.models.btrr.paper.draws import TensorDraws, gather
from bids_bayes.simulate.noise import ellipsoid
from bids_bayes.space.domain import Tile
from bids_bayes.space.grid import Grid
from bids_bayes.space.tiles import tile_shift


@pytest.mark.parametrize("whole_regions", [False, True])
def test_pieces_cover_each_voxel_once_and_never_cross_a_border(whole_regions):
    mask = ellipsoid((20, 22, 13))
    regions = np.argwhere(mask)[:, 0] // 7
    grid = Grid(mask, regions=regions, region_names=("a", "b", "empty"))
    for tiling in range(3):
        pieces = [tile.voxels for tile in grid.tiles(8, tiling, whole_regions)]
        assert np.array_equal(np.sort(np.concatenate(pieces)), np.arange(grid.n_voxels))
        assert all(np.ptp(regions[piece]) == 0 for piece in pieces)
    assert (sum(regions[piece[0]] == 1 for piece in pieces) == 1) == whole_regions


def test_eight_tilings_put_a_border_at_every_position():
    shifts = np.array([tile_shift(tiling, 8) for tiling in range(8)])
    assert (np.sort(shifts, axis=0) == np.arange(8)[:, None]).all()


def test_draws_are_the_cp_sum_of_each_piece():
    rng, positions = np.random.default_rng(0), np.argwhere(np.ones((4, 3, 2)))
    records = [rng.standard_normal((7, rank, 5)).astype(np.float32) for rank in (1, 3)]
    factors = gather(
        [Tile(half, positions[:12], (), ()) for half in np.split(np.arange(24), 2)], records
    )
    scale = rng.uniform(1, 2, 24)
    boxes = [np.einsum("irs,jrs,krs->sijk", *np.split(each, [2, 5])) for each in records]
    expected = -2 * scale * np.concatenate(boxes, axis=1).reshape(5, 24)
    draws = TensorDraws([[(-2.0, factors)]], scale, []).at(np.arange(24))
    np.testing.assert_allclose(draws[0], expected, rtol=1e-4, atol=1e-5)


def test_tilings_may_disagree_but_a_drifting_chain_is_reported():
    draws = np.random.default_rng(0).standard_normal((8, 32, 50))
    assert not convergence(draws + np.arange(8)[:, None, None], components=8)[1]
    assert convergence(draws + np.linspace(0, 3, 32)[:, None], components=8)[1]
