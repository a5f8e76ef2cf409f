"""Whole fits on simulated runs."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from bids_bayes.design.matrix import make_design
from bids_bayes.design.types import Contrast
from bids_bayes.errors import UsageError
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import ParticipantData, Run, Summary
from bids_bayes.models.base.results import Key
from bids_bayes.models.btrr.spec import BtrrSettings
from bids_bayes.models.fitting import decide, fit, summarize
from bids_bayes.simulate.noise import blocks, ellipsoid, smooth_noise, spheres
from bids_bayes.space.grid import Grid
from tests.models.btrr.summaries import fit_summary

KEY = Key("a")
SHORT_PAPER = {"rank": (1, 2), "iterations": 200, "thin": 2}


def simulate(mask, effects, fwhm=2.0, keep=None):
    """Two conditions, with an effect map for each."""
    times = np.arange(120) * 2.0
    events = {"a": blocks(240, 12, 28), "b": blocks(240, 10, 24, first=15)}
    design = make_design(times, events, keep=keep)
    bold = smooth_noise(np.random.default_rng(0), 120, mask.shape, fwhm)[:, mask]
    bold += design.task @ np.array(effects)
    contrasts = (Contrast("a", ({"a": 1.0},)), Contrast("ab", ({"a": 1.0, "b": -1.0},)))
    return ParticipantData(Grid(mask), (Run(bold - bold.mean(axis=0), design),), contrasts)


@pytest.fixture(scope="module")
def blobs():
    mask = ellipsoid((22, 20, 16))
    sign = 1.0 * spheres(mask.shape, [(6, 9, 8)], 3) - spheres(mask.shape, [(15, 10, 7)], 2.5)
    truth = 1.1 * sign[mask]
    data = simulate(mask, [truth, 0 * truth])
    data = summarize(replace(data, contrasts=data.contrasts[:1]))
    return data, truth, fit("btrr", data).posteriors[KEY]


@pytest.fixture(scope="module")
def small():
    mask = np.ones((10, 9, 1), bool)
    truth = 1.5 * spheres(mask.shape, [(4, 4, 0)], 2.5)[mask]
    return simulate(mask, [truth, 0 * truth])


def test_blobs_of_both_signs_are_found_better_than_by_the_glm(blobs):
    data, truth, posterior = blobs
    sign = decide("btrr", posterior, data.domain).sign
    glm = decide("glm", fit("glm", data).posteriors[KEY], data.domain).sign
    active = truth != 0
    assert np.mean(sign[active] == np.sign(truth[active])) > np.mean(glm[active] != 0)
    assert np.mean(~active[sign != 0]) <= 0.05
    assert np.std(posterior.effect - truth) < 0.5 * np.std(data.summaries[KEY].effect - truth)
    assert not posterior.warnings
    assert posterior.diagnostics["Iterations"] == BtrrSettings().for_size(len(truth)).iterations


def test_the_voxel_term_widens_intervals_to_cover_active_voxels(blobs):
    data, truth, posterior = blobs

    def coverage(each):
        return np.mean(((each.maps["lower"] <= truth) & (truth <= each.maps["upper"]))[truth != 0])

    without = fit("btrr", data, settings={"voxel_term": False}).posteriors[KEY]
    assert coverage(posterior) >= 0.85
    assert coverage(posterior) > coverage(without)


def test_draws_survive_pickling_and_agree_with_the_summary(blobs):
    posterior = blobs[2]
    for voxels, draws in pickle.loads(pickle.dumps(posterior)).draws.blocks():
        np.testing.assert_allclose(draws.mean(axis=(0, 1)), posterior.effect[voxels], atol=1e-5)


def test_smooth_noise_is_taken_for_signal_only_without_the_noise_model():
    grid = Grid(np.ones((20, 20, 20), bool))
    maps = smooth_noise(np.random.default_rng(0), 17, grid.mask.shape, 3, 0).reshape(17, -1)
    summary = Summary(maps[0], np.ones_like(maps[0]), 200.0, maps[1:])

    def flagged(**settings):
        posterior = fit_summary(summary, grid, BtrrSettings(**settings), Context())
        return np.mean(decide("btrr", posterior, grid).sign != 0)

    assert flagged() <= 0.001
    assert flagged(spatial_noise=False) > 0.01


def test_one_strong_voxel_is_not_smoothed_away():
    grid = Grid(np.ones((12, 12, 12), bool))
    maps = np.random.default_rng(0).standard_normal((17, grid.n_voxels), np.float32)
    maps[0, 800] = -12
    summary = Summary(maps[0], np.ones_like(maps[0]), 200.0, maps[1:])
    posterior = fit_summary(summary, grid, BtrrSettings(), Context())
    assert posterior.maps["lower"][800] < -12 < posterior.maps["upper"][800] < -8
    assert np.flatnonzero(decide("btrr", posterior, grid).sign).tolist() == [800]


@pytest.mark.parametrize(("preset", "settings"), [("default", {}), ("paper", SHORT_PAPER)])
def test_results_depend_on_the_seed_but_not_on_threads_or_units(small, preset, settings):
    def effect(data, context):
        result = fit("btrr", data, preset=preset, settings=settings, context=context)
        return result.posteriors[KEY].effect

    first = effect(small, Context(1))
    assert np.array_equal(first, effect(small, Context(1, threads=2)))
    assert not np.array_equal(first, effect(small, Context(2)))
    scaled = replace(small, runs=(replace(small.runs[0], bold=1024 * small.runs[0].bold),))
    np.testing.assert_allclose(effect(scaled, Context(1)) / 1024, first, atol=0.01)


@pytest.mark.parametrize("shape", [(9, 1, 1), (1, 3, 3), (1, 1, 1), (2, 2, 2)])
@pytest.mark.parametrize(("preset", "settings"), [("default", {}), ("paper", SHORT_PAPER)])
def test_tiny_images_recover_a_strong_effect(shape, preset, settings):
    mask = np.ones(shape, bool)
    data = simulate(mask, [np.full(mask.size, 4.0), np.ones(mask.size)], fwhm=0.1)
    posteriors = fit("btrr", data, preset=preset, settings=settings).posteriors
    assert posteriors[KEY].effect.mean() == pytest.approx(4, abs=0.7)
    assert posteriors[Key("ab")].effect.mean() == pytest.approx(3, abs=0.9)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_dic_prefers_the_rank_of_the_truth_to_a_lower_one(preset):
    mask, truth = np.ones((8, 8, 1), bool), np.zeros((8, 8))
    truth[:3, :4], truth[4:, 5:] = 2, -2
    data = simulate(mask, [truth.ravel(), np.zeros(64)], fwhm=0.1)
    table = fit("btrr", data, preset=preset, settings=SHORT_PAPER).tables[0]
    assert list(table.columns["chosen"]) == [False, True]


def test_the_published_model_finds_the_autocorrelation_and_ignores_censored_scans():
    mask, keep = np.ones((10, 10, 2), bool), np.arange(120) % 25 != 3
    data = simulate(mask, [np.ones(200), np.zeros(200)], fwhm=0.1, keep=keep)
    data.runs[0].bold[~keep] = 1e3
    posterior = fit("btrr", data, preset="paper", settings=SHORT_PAPER).posteriors[KEY]
    # Removing the drift terms biases the coefficient of 0.3 downwards.
    assert 0.22 < posterior.traces["AR(1) coefficient"].mean() < 0.33
    assert posterior.effect.mean() == pytest.approx(1, abs=0.1)


def test_too_few_draws_are_refused():
    with pytest.raises(UsageError, match="fewer than 8"):
        BtrrSettings(iterations=20, thin=5)
