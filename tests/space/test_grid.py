import numpy as np
import pytest
from scipy import ndimage

from bids_bayes.simulate.noise import ellipsoid
from bids_bayes.space.grid import Grid
from bids_bayes.space.smoothing import axis_kernel

GRID = Grid(ellipsoid((11, 13, 9)), (2.0, 2.5, 4.0))


@pytest.mark.parametrize("in_steps", [False, True])
def test_local_means_are_scipys_within_the_mask(in_steps):
    values, weights = np.random.default_rng(0).uniform(size=(2, GRID.n_voxels))
    sd = 7 / 2.35482 / np.array((1, 1, 1) if in_steps else GRID.voxel_size)
    total, norm = (
        ndimage.gaussian_filter(GRID.unmask(each), sd, mode="constant")[GRID.mask]
        for each in (values * weights, weights)
    )
    np.testing.assert_allclose(GRID.smoother(7, in_steps).mean(values, weights), total / norm, 1e-5)


def test_a_mirrored_kernel_is_scipys_even_where_it_is_longer_than_the_axis():
    expected = ndimage.gaussian_filter1d(np.eye(4), 9 / 2.35482, axis=0)
    np.testing.assert_allclose(axis_kernel(4, 9, reflect=True), expected, atol=1e-6)


def test_clusters_are_scipys():
    flagged = np.random.default_rng(0).uniform(size=GRID.n_voxels) < 0.3
    labels = ndimage.label(GRID.unmask(flagged))[0][GRID.mask]
    expected = [np.flatnonzero(labels == each).tolist() for each in range(1, labels.max() + 1)]
    assert [each.tolist() for each in GRID.clusters(flagged)] == expected


def test_adjacent_voxels_lie_in_the_same_or_the_next_layer():
    layer = np.searchsorted(GRID.layers(), np.arange(GRID.n_voxels), side="right")
    rows, columns = np.nonzero(GRID.adjacent() >= 0)
    assert np.abs(layer[rows] - layer[GRID.adjacent()[rows, columns]]).max() == 1
