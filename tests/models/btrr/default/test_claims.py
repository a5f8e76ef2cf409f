"""What the default model claims, on summaries whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from bids_bayes.inference.regions import region_summaries
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import Subject, Summary, group_of
from bids_bayes.models.btrr.spec import BtrrSettings
from bids_bayes.models.fitting import decide, fit
from bids_bayes.simulate.noise import smooth_noise, spheres
from bids_bayes.simulate.tensor_studies import cubic_regions
from bids_bayes.space.grid import Grid
from tests.models.btrr.summaries import fit_summary

GRID = Grid(np.ones((16, 16, 16), bool))
BALL = spheres(GRID.mask.shape, [(7, 8, 8)], 4).ravel()


def last_term(maps, covariates=None, grid=GRID, **settings):
    people = [Subject(f"sub-{n}", {"e": np.float32(row)}) for n, row in enumerate(maps)]
    data = group_of(grid, people, "e", covariates)
    return list(fit("btrr", data, settings={"iterations": 40} | settings).posteriors.values())[-1]


def flagged(posterior, rule="active", **settings):
    return decide("btrr", posterior, GRID, level="group", rule=rule, settings=settings).sign != 0


@pytest.mark.parametrize(("count", "noisy"), [(3, 0), (4, 0), (6, 0), (40, 5)])
@pytest.mark.parametrize("fwhm", [0.1, 2.0])
def test_few_degrees_of_freedom_flag_next_to_nothing(count, noisy, fwhm):
    shares = []
    for seed in range(4):
        maps = smooth_noise(np.random.default_rng(seed), count, GRID.mask.shape, fwhm, 0)
        maps[:noisy] *= 2
        covariates = {"patient": 1.0 * (np.arange(count) < noisy)} if noisy else None
        shares.append(flagged(last_term(maps.reshape(count, -1), covariates)).mean())
    assert np.mean(shares) <= 0.001


def test_images_of_region_means_are_mostly_blank_without_an_effect():
    grid, rng, found = cubic_regions(9, 1), np.random.default_rng(0), []
    for _ in range(60):
        posterior = last_term(rng.normal(size=(20, 9)), grid=grid)
        found.append(
            [decide("btrr", posterior, grid, rule=r).sign.any() for r in ("ppm", "simbas")]
        )
    assert np.mean(found, axis=0).max() <= 0.1


def test_a_strong_effect_has_a_sharp_edge_and_the_glms_interval():
    maps = np.random.default_rng(0).normal(size=(25, GRID.n_voxels)) + 6 * BALL
    posterior = last_term(maps)
    for rule in ("ppm", "simbas", "s2m"):
        assert np.mean(flagged(posterior, rule) != BALL) < 0.002
    lower, upper = posterior.maps["lower"][BALL], posterior.maps["upper"][BALL]
    glm_width = 2 * stats.t.ppf(0.975, 24) * posterior.standard_error[BALL]
    assert 0.7 < np.median((upper - lower) / glm_width) < 1.3
    assert np.mean((lower < 6) & (upper > 6)) > 0.85


def test_the_order_of_the_participants_changes_the_mask_no_more_than_a_seed():
    maps = np.random.default_rng(1).normal(size=(24, GRID.n_voxels)) + 0.7 * BALL
    maps[0] *= 3
    first, second = (flagged(last_term(each, iterations=160)) for each in (maps, maps[::-1]))
    assert 2 * np.sum(first & second) / (first.sum() + second.sum()) > 0.95


def test_negligible_holds_null_voxels_and_not_a_missed_effect():
    rng = np.random.default_rng(2)
    scattered = rng.random(GRID.n_voxels) < 0.02
    posterior = last_term(rng.normal(size=(25, GRID.n_voxels)) + 0.62 * scattered)
    negligible = flagged(posterior, "negligible", **{"ppm.min_effect": 0.6})
    assert negligible[~scattered].mean() > 0.7
    assert negligible[scattered].mean() <= 0.1
    by_prior = {"ppm.min_effect": 0.6, "negligible.own_evidence": False}
    assert flagged(posterior, "negligible", **by_prior)[scattered].mean() > 0.5


def test_intervals_of_region_means_allow_for_noise_that_voxels_share():
    regions = 1 + (np.argwhere(GRID.mask) // 4) @ [16, 4, 1]
    grid = replace(GRID, regions=regions, region_names=tuple(map(str, range(64))))
    truth = 3 * smooth_noise(np.random.default_rng(0), 1, GRID.mask.shape, 6, 0).ravel()
    maps = smooth_noise(np.random.default_rng(1), 41, GRID.mask.shape, 2, 0).reshape(41, -1)
    summary = Summary(truth + maps[0], np.ones_like(truth), 200.0, maps[1:])
    table = region_summaries(fit_summary(summary, grid, BtrrSettings(), Context()), grid, None)
    means = np.bincount(regions, truth)[1:] / 64
    assert np.mean((table["lower"] < means) & (means < table["upper"])) > 0.85


def test_small_images_get_longer_chains_unless_the_length_is_set():
    assert BtrrSettings().for_size(500).draws > BtrrSettings().for_size(230_000).draws == 40
    assert BtrrSettings(iterations=50).for_size(500).draws == 50
