import numpy as np
import pytest
from scipy import integrate, stats

from bids_bayes.models.cpbasis.conjugate import NormalWishart, vague_prior
from bids_bayes.models.cpbasis.remainder import kept_share
from bids_bayes.models.cpbasis.resampling import ResampledDraws, resampled_regressors
from bids_bayes.models.cpbasis.variance import Regression, estimate_noise
from bids_bayes.space.grid import Grid

DESIGN = np.column_stack([np.ones(4), [-1.0, 0.0, 0.5, 2.0]])
PRIOR = NormalWishart(np.ones((2, 5)), np.array([[2.0, 0.5], [0.5, 1.0]]), np.eye(5) + 0.5, 6)


def calibration(update):
    """The p value that truths drawn from the prior have uniform ranks among posterior draws."""
    rng, ranks = np.random.default_rng(0), []
    weights, atom = np.array([1.0, -1.0]), np.array([1.0, 2.0, 0.0, -1.0, 1.0])
    rows = np.linalg.cholesky(np.linalg.inv(PRIOR.precision))
    for covariance in stats.invwishart(PRIOR.dof, PRIOR.scatter).rvs(1500, rng):
        root = np.linalg.cholesky(covariance).T
        truth = PRIOR.mean + rows @ rng.standard_normal((2, 5)) @ root
        loadings = DESIGN @ truth + rng.standard_normal((4, 5)) @ root
        draws = update(loadings).contrast(weights).draw(19, rng)
        ranks.append(np.sum(draws @ atom < weights @ truth @ atom))
    return stats.chisquare(np.bincount(ranks, minlength=20)).pvalue


def test_the_posterior_is_calibrated_with_more_atoms_than_subjects():
    assert calibration(lambda loadings: PRIOR.update(DESIGN, loadings)) > 0.01


@pytest.mark.parametrize(
    "damage", [{"dof": PRIOR.dof + 12}, {"scatter": PRIOR.scatter}, {"precision": PRIOR.precision}]
)
def test_the_calibration_catches_a_wrong_update(damage):
    assert calibration(lambda loadings: PRIOR.update(DESIGN, loadings)._replace(**damage)) < 1e-4


def test_the_vague_prior_is_proper_and_gives_least_squares():
    loadings = np.random.default_rng(0).standard_normal((4, 30))
    prior = vague_prior(DESIGN, loadings)
    assert prior.dof > 29 and np.linalg.eigvalsh(prior.scatter).min() > 0
    expected = np.linalg.lstsq(DESIGN, loadings)[0]
    np.testing.assert_allclose(prior.update(DESIGN, loadings).mean, expected, atol=1e-3)


@pytest.mark.parametrize("z", [0.0, 0.5, 2.3, 6.0])
def test_the_kept_share_is_the_posterior_mean(z):
    def moment(power):
        def integrand(kappa):
            likelihood = stats.norm.pdf(z, scale=kappa**-0.5)
            return (1 - kappa) ** power * likelihood * stats.beta.pdf(kappa, 0.5, 1)

        return integrate.quad(integrand, 0, 1)[0]

    assert kept_share(np.array([z**2]))[0] == pytest.approx(moment(1) / moment(0), abs=1e-4)


def test_shrinkage_moves_an_estimate_by_less_than_the_stated_bound():
    z = np.linspace(0, 50, 5000)
    assert np.max(z * (1 - kept_share(z**2))) < 0.72


@pytest.mark.parametrize("count", [5, 30])
def test_each_draw_is_the_t_of_a_refitted_regression(count):
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(count), rng.standard_normal(count)])
    maps = rng.standard_normal((count, 9)).astype(np.float32) + 1
    regression = Regression(design)
    regressor = np.float32(regression.solver[0] / np.linalg.norm(regression.solver[0]))
    noise = estimate_noise(maps, regression, Grid(np.ones((3, 3, 1), bool)), 2.0, 6.0)
    rows = resampled_regressors(regressor, regression, 4, rng)
    draws = ResampledDraws(np.zeros(9), np.ones(9), noise, regressor, regressor @ maps, rows)
    ((_, block),) = draws.blocks()
    places = np.argwhere(np.ones((3, 3)))
    kernel = 0.5 ** np.sum((places[:, None] - places) ** 2, axis=2)
    for row, drawn in zip(rows, block[0], strict=True):
        estimates, squares, *_ = np.linalg.lstsq(np.column_stack([row, design[:, 1]]), maps)
        prior = kernel @ squares / kernel.sum(axis=1) / (count - 2)
        variance = (squares + 6 * prior) / (count - 2 + 6)
        np.testing.assert_allclose(drawn, estimates[0] / np.sqrt(variance), atol=5e-3)
