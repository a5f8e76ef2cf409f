"""gmrf's polynomial arithmetic, against dense linear algebra."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import softmax

from bids_bayes.models.comparison.gmrf import fit as gmrf
from bids_bayes.models.comparison.gmrf.laplacian import Laplacian
from bids_bayes.models.comparison.gmrf.spec import GmrfSettings
from bids_bayes.models.comparison.scores import Scores
from bids_bayes.simulate.noise import smooth_noise
from bids_bayes.space.grid import Grid


def dense_laplacian(grid):
    positions = np.argwhere(grid.mask)
    adjacent = cdist(positions, positions, "cityblock") == 1
    return np.diag(adjacent.sum(axis=1)) - adjacent


def scores_of(values, noise_maps=None):
    ones = np.ones(len(values), np.float32)
    return Scores(values, ones, ones, noise_maps=noise_maps)


def all_draws(draws):
    blocks = list(draws.blocks())
    order = np.argsort(np.concatenate([voxels for voxels, _ in blocks]))
    return np.hstack([block[0] for _, block in blocks])[:, order]


@pytest.mark.parametrize("shape", [(5, 4, 3), (9, 1, 1), (12, 12, 6)])
def test_posterior_equals_the_dense_one(shape):
    """The masks have holes and islands. The largest has its traces estimated."""
    rng = np.random.default_rng(0)
    grid = Grid(rng.random(shape) < 0.8)
    values = rng.normal(2 * np.sin(np.argwhere(grid.mask).sum(axis=1)))
    settings = GmrfSettings(draws=2000, max_precision=20, precision_rate=0.5)
    posterior = gmrf.fit_field(scores_of(values), grid, settings, rng)

    roots, vectors = np.linalg.eigh(dense_laplacian(grid))
    proper, projected = roots > 1e-9, vectors.T @ values
    precisions = np.linspace(0, 20, 4001)[1:, None]
    spread = np.sqrt(1 + 1 / (precisions * roots[proper]))
    evidence = stats.norm.logpdf(projected[proper], scale=spread).sum(axis=1)
    weights = softmax(evidence - 0.5 * precisions[:, 0])
    kept = 1 / (1 + precisions * roots)
    means = kept * projected @ vectors.T
    variance = vectors**2 @ (weights @ kept) + weights @ (means - weights @ means) ** 2
    assert posterior.diagnostics["Precision"] == pytest.approx(weights @ precisions[:, 0], rel=0.02)
    np.testing.assert_allclose(posterior.effect, weights @ means, atol=0.02)
    np.testing.assert_allclose(posterior.variance, variance, rtol=0.15)


def calibration_p(count):
    """Simulation-based calibration of the field's roughness, which depends on both steps."""
    rng, grid = np.random.default_rng(1), Grid(np.ones((5, 5, 1), bool))
    laplacian = dense_laplacian(grid)
    roots, vectors = np.linalg.eigh(laplacian)
    settings = GmrfSettings(draws=39, precision_shape=4, precision_rate=8, max_precision=4)
    ranks = []
    for precision in rng.gamma(4, 1 / 8, count):
        truth = vectors[:, 1:] @ rng.normal(0, (precision * roots[1:]) ** -0.5)
        draws = all_draws(gmrf.fit_field(scores_of(rng.normal(truth)), grid, settings, rng).draws)
        ranks.append(np.sum(np.sum(draws @ laplacian * draws, axis=1) < truth @ laplacian @ truth))
    return stats.chisquare(np.bincount(np.array(ranks) // 10, minlength=4)).pvalue


def test_draws_are_calibrated():
    assert calibration_p(60) > 1e-3


def test_a_wrong_marginal_likelihood_is_noticed(monkeypatch):
    monkeypatch.setattr(Laplacian, "rank", lambda self: 2 * len(self.degrees))
    assert calibration_p(20) < 1e-4


def test_slabs_give_the_draws_of_the_whole_image():
    rng = np.random.default_rng(2)
    mask = rng.random((70, 4, 3)) < 0.9
    mask[:2] = mask[30] = mask[-3:] = False
    grid = Grid(mask)
    scores = scores_of(rng.normal(size=grid.n_voxels))
    draws = gmrf.fit_field(scores, grid, GmrfSettings(draws=70, max_precision=0.5), rng).draws
    sliced = replace(draws, slab_values=10_000)
    assert len(list(sliced.blocks())) > 3
    np.testing.assert_allclose(all_draws(sliced), all_draws(draws), atol=1e-5)


def test_intervals_widen_for_smooth_noise():
    rng, grid = np.random.default_rng(3), Grid(np.ones((16, 16, 12), bool))
    maps = smooth_noise(rng, 17, grid.mask.shape, fwhm=3, autocorrelation=0)[:, grid.mask]

    def coverage(noise_maps):
        posterior = gmrf.fit_field(scores_of(maps[0], noise_maps), grid, GmrfSettings(), rng)
        return np.mean(posterior.maps["lower"] * posterior.maps["upper"] < 0)

    assert coverage(None) < 0.9
    assert coverage(maps[1:]) > 0.92
