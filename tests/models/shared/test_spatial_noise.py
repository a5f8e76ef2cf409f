"""The spatial noise of tiles, against covariances that are known."""

import numpy as np
import pytest

from bids_bayes.models.shared.spatial import noise
from bids_bayes.models.shared.spatial.batches import lay_out
from bids_bayes.simulate.noise import ellipsoid, smooth_noise
from bids_bayes.space.grid import Grid

CUBE = Grid(np.ones((8, 8, 8), bool))


def estimate(grid, maps, personal=False):
    scaled = noise.room_for_maps(grid.n_voxels, len(maps))
    scaled[:, : len(maps)] = maps.T / np.sqrt(len(maps))
    batches = lay_out(grid.tiles(8))[0]
    return batches, noise.estimate(batches, scaled, 8, personal)


def variance_along(direction, found):
    """In the first tile."""
    matches = direction / np.linalg.norm(direction) @ found.patterns[..., 0]
    return found.sd[0, 0, 0] ** 2 * (1 + matches**2 @ np.maximum(found.powers[0, :, 0] - 1, 0))


def test_white_noise_has_its_own_sd_up_to_the_edge_of_the_mask():
    grid = Grid(ellipsoid((24, 24, 20)))
    batches, found = estimate(grid, np.random.default_rng(0).normal(0, 2, (48, grid.n_voxels)))
    sds = np.hstack([sd[0, :used] for sd, used in zip(found.sd, batches.used, strict=True)])
    np.testing.assert_allclose(sds, 2, rtol=0.2)
    assert sds.mean() == pytest.approx(2, rel=0.04)
    assert sorted(batches.voxels[batches.voxels >= 0]) == list(range(grid.n_voxels))


def test_a_pattern_gets_its_variance_and_leaves_the_white_noise_alone():
    rng = np.random.default_rng(1)
    pattern, weights = rng.normal(size=512), rng.normal(0, 0.5, (48, 1))
    found = estimate(CUBE, weights * pattern + rng.normal(size=(48, 512)))[1]
    expected = 1 + np.mean(weights**2) * pattern @ pattern
    assert variance_along(pattern, found) == pytest.approx(expected, rel=0.2)
    assert found.sd[0, 0, 0] == pytest.approx(1, abs=0.15)


def test_no_blob_is_noisier_in_new_maps_than_the_model_says():
    maps = smooth_noise(np.random.default_rng(2), 1020, (8, 8, 8), 2.5, 0).reshape(1020, -1)
    found, cells = estimate(CUBE, maps[:20])[1], np.argwhere(CUBE.mask)
    for radius in (1, 2, 3):
        blob = 1.0 * (np.linalg.norm(cells - [3, 4, 3], axis=1) <= radius)
        assert np.var(maps[20:] @ blob) / blob.sum() < 1.3 * variance_along(blob, found)


def test_one_persons_own_pattern_counts_in_a_group():
    rng = np.random.default_rng(3)
    maps, pattern = rng.normal(size=(20, 512)), rng.normal(size=512)
    maps[7] += 4 * pattern
    expected = 1 + 16 * pattern @ pattern / 20
    personal, shared = (variance_along(pattern, estimate(CUBE, maps, p)[1]) for p in (True, False))
    assert personal == pytest.approx(expected, rel=0.2)
    assert shared < 0.1 * expected
