"""What is said about effects beyond and within a minimum: ppm's floor, negligible, regions."""

from dataclasses import replace

import numpy as np
from scipy import stats
from statsmodels.stats.weightstats import DescrStatsW

from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.regions import region_summaries
from bids_bayes.inference.rules.negligible import negligible
from bids_bayes.inference.rules.ppm import ppm
from bids_bayes.inference.settings.effects import NegligibleSettings, PpmSettings
from bids_bayes.space.mesh import Mesh
from tests.inference.draws import ArrayDraws
from tests.inference.test_rules import normal_posterior


def test_certain_voxels_carry_no_doubtful_one_into_the_mask():
    posterior = normal_posterior([9.0] * 100 + [0.5, -0.5], draws=500)
    carried = ppm(posterior, PpmSettings(min_effect=1, min_probability=0))
    assert carried.sign[-2:].tolist() == [1, -1]
    assert ppm(posterior, PpmSettings(min_effect=1)).sign.tolist() == [1] * 100 + [0, 0]


def test_negligible_is_the_probability_within_the_minimum_on_both_sides():
    means = np.array([0.0, 0.5, -0.5, 0.9, -0.9, 3.0, -3.0])
    settings = NegligibleSettings(min_effect=1, own_evidence=False)
    decision = negligible(normal_posterior(means, 0.2), settings)
    expected = stats.norm.cdf(1, means, 0.2) - stats.norm.cdf(-1, means, 0.2)
    np.testing.assert_allclose(decision.maps["pnegligible"], expected, atol=0.025)
    assert decision.sign.tolist() == [1, 1, 1, 0, 0, 0, 0]


def test_a_voxel_that_the_prior_shrank_must_pass_the_equivalence_test_itself():
    samples = np.random.default_rng(0).normal(np.linspace(-1.5, 1.5, 200), 0.7, (8, 200))
    posterior = replace(
        normal_posterior(np.zeros(200), 0.01, 50),
        estimate=samples.mean(axis=0),
        standard_error=stats.sem(samples),
        dof=7,
    )
    expected = DescrStatsW(samples).ttost_mean(-1, 1)[0] < 0.05
    assert 20 < expected.sum() < 180
    decision = negligible(posterior, NegligibleSettings(min_effect=1))
    np.testing.assert_array_equal(decision.sign, expected)


def test_a_regions_mean_weighs_by_area_and_keeps_the_dependence_of_the_draws():
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 9], [3, 0, 9], [0, 1, 9]], float)
    triangles, regions = np.arange(6).reshape(2, 3), np.array([1, 3, 0, 1, 3, 0])
    mesh = Mesh(points, triangles, np.ones(6, bool), regions, ("a", "empty", "b"))
    means = np.array([4.0, -2, 50, 0, -2, 50])
    draws = means + np.random.default_rng(0).normal(size=(1, 8000, 1))  # all move together
    table = region_summaries(Posterior(means, np.ones(6), draws=ArrayDraws(draws)), mesh, 1.0)
    assert table["voxels"].tolist() == [2, 0, 2]
    centres = np.array([1, np.nan, -2])  # the second triangle is three times as large
    expected = {"effect": centres, "lower": centres - 1.96, "upper": centres + 1.96}
    for name, values in (expected | {"sd": [1, np.nan, 1]}).items():
        np.testing.assert_allclose(table[name], values, atol=0.08, err_msg=name)
    np.testing.assert_allclose(table["probability"], stats.norm.sf(1, abs(centres)), atol=0.02)
