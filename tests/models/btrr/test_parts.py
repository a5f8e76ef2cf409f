"""The noise model, the pieces and the rebuilt draws, against plain NumPy and known truth."""

from functools import reduce

import numpy as np
import pytest
from scipy import stats

from bids_bayes.inference.diagnostics import convergence
from bids_bayes.models.base.data import Summary
from bids_bayes.models.btrr import departures
from bids_bayes.models.btrr.draws import TensorDraws, gather
from bids_bayes.models.shared import spatial_noise as noise
from bids_bayes.simulate.noise import ellipsoid
from bids_bayes.space.domain import Tile
from bids_bayes.space.grid import Grid
from bids_bayes.space.tiles import tile_shift


def autoregressive(shape, correlation):
    lags = (np.abs(np.subtract.outer(range(n), range(n))) for n in shape)
    return [rho**lag for rho, lag in zip(correlation, lags, strict=True)]


def test_whitening_inverts_the_kronecker_correlation():
    shape, correlation = (3, 4, 2), (0.5, 0.2, 0.7)
    whitener = noise.whiten(np.eye(24), np.argwhere(np.ones(shape)), correlation)
    covariance = reduce(np.kron, autoregressive(shape, correlation))
    np.testing.assert_allclose(whitener @ whitener.T, np.linalg.inv(covariance), atol=1e-10)


def test_neighbour_correlation_is_recovered_for_each_axis():
    grid, truth = Grid(ellipsoid((18, 18, 18))), (0.6, 0.0, 0.3)
    roots = map(np.linalg.cholesky, autoregressive(grid.mask.shape, truth))
    white = np.random.default_rng(0).standard_normal((16, *grid.mask.shape))
    maps = np.einsum("ai,bj,ck,mijk->mabc", *roots, white, optimize=True)[:, grid.mask]
    np.testing.assert_allclose(noise.neighbour_correlation(maps, grid), truth, atol=0.02)


def test_white_noise_has_its_own_precision_up_to_the_edge_of_the_mask():
    grid = Grid(ellipsoid((24, 24, 12)))
    maps = 2 * np.random.default_rng(0).standard_normal((16, grid.n_voxels), np.float32)
    precision = noise.estimate(maps, grid).precision(np.arange(grid.n_voxels))
    assert precision == pytest.approx(0.25, rel=0.1)


@pytest.mark.parametrize("dof", [3, 19])
@pytest.mark.parametrize("spread", [0.0, 0.5])
def test_null_scores_are_no_wider_than_normal(dof, spread):
    rng, grid = np.random.default_rng(0), Grid(np.ones((30, 30, 30), bool))
    maps = rng.standard_normal((dof + 1, grid.n_voxels)) * rng.lognormal(0, spread, grid.n_voxels)
    sd = maps.std(axis=0, ddof=1)
    residuals = (maps - maps.mean(axis=0)) / sd * np.sqrt(1 + 1 / dof)
    summary = Summary(maps.mean(axis=0), sd / np.sqrt(dof + 1), dof, residuals.astype(np.float32))
    scores = noise.standardize(summary, grid, local_excess=True)
    assert 0.9 < scores.values.std() < 1.02
    assert np.mean(np.abs(scores.values) > 3) < 1.4 * 2 * stats.norm.sf(3)
    np.testing.assert_allclose(scores.values * scores.scale, summary.effect, rtol=1e-6)


def test_scores_keep_rising_where_the_tail_area_underflows():
    scores = noise.t_to_z(np.geomspace(1, 1e4, 200), 500.0)
    assert np.isfinite(scores).all()
    assert (np.diff(scores) > 0).all()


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


def test_departures_follow_the_posterior_found_by_quadrature():
    grid, level, scale = Grid(np.ones((3, 1, 1), bool)), 1.5, 2.0
    record = np.ones((5, 1, 4000), np.float32)
    record[:3] = level
    factors = gather(grid.tiles(3), [record])
    tensor = TensorDraws([[(1.0, factors)]], np.full(3, scale, np.float32), [np.arange(3)])
    scores = np.array([1.0, 3.5, -1.0])
    draws = departures.add_departures(tensor, scores, grid, np.random.default_rng(0))
    found = draws.at(np.arange(3))[0] / scale - level

    step, slab = 0.01, stats.norm(0, np.sqrt(departures.SLAB_VARIANCE))
    u = np.arange(-15, 15, step)[:, None]
    odds = departures.LEAST_ODDS + 1 / (level**-2 + 1 / departures.MOST_ODDS)
    mass = odds * slab.pdf(u) * stats.norm.pdf(scores - level - u) * step
    mass /= mass.sum(axis=0) + stats.norm.pdf(scores - level)
    for power in (1, 2):
        expected = np.sum(mass * u**power, axis=0)
        np.testing.assert_allclose(np.mean(found**power, axis=0), expected, rtol=0.04, atol=0.03)


def test_tilings_may_disagree_but_a_drifting_chain_is_reported():
    draws = np.random.default_rng(0).standard_normal((8, 32, 50))
    assert not convergence(draws + np.arange(8)[:, None, None], components=8)[1]
    assert convergence(draws + np.linspace(0, 3, 32)[:, None], components=8)[1]
