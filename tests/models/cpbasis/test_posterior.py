from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from bids_bayes.design.group import GroupDesign
from bids_bayes.design.types import Contrast
from bids_bayes.models.base.group_level import GroupLevelSettings
from bids_bayes.models.cpbasis.conjugate import NormalWishart, vague_prior
from bids_bayes.models.cpbasis.remainder import kept_share
from bids_bayes.models.cpbasis.resampling import ResampledDraws, choose_resampling
from bids_bayes.models.cpbasis.variance import pooling_on
from bids_bayes.models.shared.summary.group import summarize_values, working_for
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


def test_each_draw_is_the_pooled_t_of_maps_with_flipped_signs():
    rng = np.random.default_rng(0)
    maps = rng.standard_normal((12, 9)) * rng.uniform(1, 2, 9) + 1
    maps[0, :4] = np.nan
    design = GroupDesign(np.ones((12, 1)), ("one",), (Contrast("one", ({"one": 1.0},)),))
    (summary,) = summarize_values(maps, design, GroupLevelSettings())
    pooling = replace(pooling_on(Grid(np.ones((3, 3, 1), bool)), 2.0, np.ones(9, bool)), share=0.4)
    flips, _ = choose_resampling(summary, 4, rng)
    t, own = summary.effect / summary.standard_error, summary.standard_error**2
    draws = ResampledDraws(np.zeros(9), np.ones(9), t, summary.noise_maps, own, pooling, flips)
    ((_, block),) = draws.blocks()
    places = np.argwhere(np.ones((3, 3)))
    kernel = 0.5 ** np.sum((places[:, None] - places) ** 2, axis=2)
    ranked = maps[np.argsort(working_for(maps, design, GroupLevelSettings()).observed)]
    for signs, drawn in zip(flips.signs, block[0], strict=True):
        flipped = signs[:, None] * ranked
        variance = stats.sem(flipped, nan_policy="omit") ** 2
        variance = 0.6 * variance + 0.4 * kernel @ variance / kernel.sum(axis=1)
        np.testing.assert_allclose(drawn, np.nanmean(flipped, 0) / np.sqrt(variance), atol=1e-3)


def test_rotations_give_students_t_with_the_dof_of_a_small_noisy_group():
    rng = np.random.default_rng(1)
    small = np.arange(40) < 5
    maps = rng.standard_normal((40, 400)) * (1 + small[:, None])
    design = GroupDesign(np.c_[np.ones(40), small], ("one", "x"), (Contrast("x", ({"x": 1.0},)),))
    (summary,) = summarize_values(maps, design, GroupLevelSettings())
    rotations, _ = choose_resampling(summary, 500, rng)
    estimates, variances = rotations(summary.effect / summary.standard_error, summary.noise_maps)
    tail = np.mean(np.abs(estimates) / np.sqrt(variances) > stats.t.isf(0.005, 4))
    assert tail == pytest.approx(0.01, abs=0.002)


def test_a_voxel_with_fewer_people_than_the_rotations_allow_for_is_widened():
    maps = np.random.default_rng(2).standard_normal((6, 50))
    maps[:3, 0] = np.nan
    design = GroupDesign(np.ones((6, 1)), ("one",), (Contrast("one", ({"one": 1.0},)),))
    (summary,) = summarize_values(maps, design, GroupLevelSettings())
    _, widening = choose_resampling(summary, 10, np.random.default_rng(0))
    expected = stats.t.isf(0.025 / 50, 2) / stats.t.isf(0.025 / 50, 5)
    assert widening == pytest.approx([expected] + [1] * 49)
