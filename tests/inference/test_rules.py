from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from bids_bayes.inference.clusters import cluster_table, find_clusters
from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.rules import apply_rule
from bids_bayes.inference.rules.fdr import fdr
from bids_bayes.inference.rules.ppm import bayesian_fdr, ppm
from bids_bayes.inference.rules.s2m import s2m
from bids_bayes.inference.rules.simbas import simbas
from bids_bayes.inference.settings import effects as settings
from bids_bayes.space.grid import Grid
from tests.inference.draws import ArrayDraws


def normal_posterior(means, sd=1.0, draws=4000):
    values = np.random.default_rng(0).normal(means, sd, (1, draws, len(means))).astype(np.float32)
    ones = np.ones(len(means))
    return Posterior(np.array(means, float), ones * sd**2, {}, ones, ArrayDraws(values))


def test_fdr_matches_scipy():
    z = np.random.default_rng(1).normal(np.repeat([0, 3, -3], [900, 50, 50]))
    p = 2 * stats.norm.sf(np.abs(z))
    sign = fdr(Posterior(z, z**2, {"p": p}), settings.FdrSettings()).sign
    np.testing.assert_array_equal(sign, np.sign(z) * (stats.false_discovery_control(p) <= 0.05))


def test_simbas_matches_the_closed_form_for_independent_voxels():
    means = np.r_[np.zeros(96), 3.0, -3.4, 3.7, -5.0]
    decision = simbas(normal_posterior(means), settings.SimbasSettings())
    expected = 1 - (1 - 2 * stats.norm.sf(np.abs(means))) ** 100
    np.testing.assert_allclose(decision.maps["psimbas"], expected, atol=0.02)
    assert decision.sign[-4:].tolist() == [0, 0, 1, -1]


def test_the_local_band_bounds_the_chance_of_any_wrong_local_mean():
    means = np.r_[np.full(30, 2.3), np.zeros(30)]
    posterior = normal_posterior(means)
    posterior = replace(posterior, maps={"lower": means - 1.96, "upper": means + 1.96})
    line, local = Grid(np.ones((60, 1, 1), bool)), settings.SimbasSettings(band="local")
    decision = apply_rule("simbas", posterior, local, line)
    draws = np.random.default_rng(1).normal(means, 1, (20000, 60))
    sums = np.array([np.convolve(each, np.ones(3), "same") for each in draws])
    expected = np.mean(np.any(sums[:, :30] <= 0, axis=1))
    np.testing.assert_allclose(decision.maps["psimbas"][:30], expected, atol=0.004)
    np.testing.assert_array_equal(decision.sign, means > 0)
    alone = simbas(posterior, local).maps["psimbas"][0]
    assert alone == pytest.approx(1 - stats.norm.cdf(2.3) ** 30, abs=0.02)
    assert not apply_rule("simbas", posterior, replace(local, sd_floor=1.25), line).sign.any()


def test_two_means_does_not_select_a_voxel_for_being_noisy():
    errors = np.r_[np.ones(200), 20.0]
    draws = np.float32(np.random.default_rng(0).normal(0, 0.3, (1, 300, 201)) * errors)
    posterior = Posterior(np.zeros(201), (0.3 * errors) ** 2, {}, errors, ArrayDraws(draws))
    assert not s2m(posterior, settings.S2mSettings()).sign.any()


def test_ppm_is_the_probability_beyond_the_minimum_effect():
    means = [0.0, 0.5, -2.0, 4.0]
    decision = ppm(normal_posterior(means), settings.PpmSettings(min_effect=0.5))
    np.testing.assert_allclose(decision.maps["prob"], stats.norm.sf(0.5, np.abs(means)), atol=0.025)
    assert decision.sign.tolist() == [0, 0, -1, 1]


def test_bayesian_fdr_takes_the_largest_set_within_the_level():
    probability = np.array([0.99, 0.2, 0.97, 0.9, 0.8])
    assert bayesian_fdr(probability, 0.05).tolist() == [True, False, True, True, False]
    assert not bayesian_fdr(np.full(5, 0.9), 0.05).any()


@pytest.mark.parametrize("signals", [[], [6.0, -6.0, 30.0, 5.0]])
def test_two_means_selects_signals_of_any_size_and_nothing_else(signals):
    means = np.r_[np.zeros(200), signals]
    decision = s2m(normal_posterior(means, 0.2, 300), settings.S2mSettings())
    np.testing.assert_array_equal(decision.sign, np.sign(means))


def test_clusters_are_split_by_sign_and_reported_in_millimetres():
    grid = Grid(np.ones((7, 1, 1), bool), (2.0, 2.0, 2.0))
    effect = np.array([1.0, 3, 2, -1, -2, 0, 5])
    affine = np.diag([-2.0, 2, 2, 1])
    affine[0, 3] = 10
    table = cluster_table(
        find_clusters(np.sign(effect), grid),
        effect,
        effect,
        grid,
        np.argwhere(grid.mask) @ affine[:3, :3].T + affine[:3, 3],
    )
    assert (table["x"], table["volume_mm3"]) == ([8, 2, -2], [24, 16, 8])
    p = Posterior(effect, effect**2, {"p": (effect == 0) * 1.0})
    kept = apply_rule("fdr", p, settings.FdrSettings(min_cluster_mm3=16), grid)
    assert kept.sign.tolist() == [1, 1, 1, -1, -1, 0, 0]
