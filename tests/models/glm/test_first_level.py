"""Noise that AR(1) misfits, and runs that know little."""

import numpy as np
import pytest
from scipy import signal

from bids_bayes import api
from bids_bayes.design.hrf import convolve
from bids_bayes.models.connectivity.statistics import residual_correlation
from bids_bayes.models.fitting import summarize
from bids_bayes.simulate.noise import NOISE_KINDS, blocks, coloured_noise

GRID = api.Grid(np.ones((20, 20, 10), bool))
SMALL = api.Grid(np.ones((10, 10, 10), bool))
BOTH = {"blocks": {"blocks": 1}, "events": {"events": 1}}


def trials(onsets, duration=1.0):
    return api.Events(np.array(onsets, float), np.full(len(onsets), duration), np.ones(len(onsets)))


def mixed_design(rng, scans, tr, keep=None):
    onsets = np.cumsum(rng.uniform(3, 12, scans))
    events = {
        "blocks": blocks(scans * tr, 20, 20, 10),
        "events": trials(onsets[onsets < scans * tr]),
    }
    return api.make_design(np.arange(scans) * tr, events, keep=keep)


def fit(grid, runs, contrasts, estimator="glm", /, **settings):
    settings = {f"glm.{key}": value for key, value in ({"check_timing": False} | settings).items()}
    return api.fit(estimator, api.participant_data(grid, runs, contrasts), settings=settings)


@pytest.mark.parametrize("kind", NOISE_KINDS)
@pytest.mark.parametrize(("tr", "scans"), [(0.4, 500), (0.72, 350), (2, 150), (7, 60)])
def test_null_z_is_standard_normal(kind, tr, scans):
    rng = np.random.default_rng(0)
    design = mixed_design(rng, scans, tr, rng.random(scans) > 0.1)
    result = fit(GRID, [(coloured_noise(rng, kind, scans, GRID.n_voxels, tr), design)], BOTH)
    assert [p.maps["z"].std() for p in result.posteriors.values()] == pytest.approx(
        [1, 1], abs=0.05
    )
    assert not result.warnings


def test_at_a_short_repetition_time_ar1_fails_where_hybrid_and_connectivity_hold():
    rng = np.random.default_rng(1)
    design = mixed_design(rng, 400, 0.72, rng.random(400) > 0.15)
    runs = [(coloured_noise(rng, "white plus slow", 400, SMALL.n_voxels, 0.72), design)]
    assert fit(SMALL, runs, BOTH, noise="ar1").posteriors[api.Key("blocks")].maps["z"].std() > 1.3
    for posterior in fit(SMALL, runs, BOTH, "hybrid").posteriors.values():
        assert 0.8 < np.std(posterior.effect / np.sqrt(posterior.variance)) < 1.08
    correlation, dof = residual_correlation(runs[0][0][design.keep, :100], design)
    z = np.sqrt(dof) * correlation[np.triu_indices(100, 1)]
    assert z.std() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("cutoff", "warned"), [(0.2, False), (0.1, True)])
def test_a_low_pass_filter_does_not_erase_the_effect(cutoff, warned):
    rng = np.random.default_rng(2)
    design = mixed_design(rng, 200, 2.0)
    bold = coloured_noise(rng, "white plus slow", 200, GRID.n_voxels, 2.0)
    bold[:, :1000] += 2 * design.task[:, 1:]
    bold = signal.sosfiltfilt(signal.butter(5, cutoff, fs=0.5, output="sos"), bold, axis=0)
    result = fit(GRID, [(bold, design)], BOTH)
    assert any("low-pass" in each for each in result.warnings) == warned
    if not warned:
        posterior = result.posteriors[api.Key("events")]
        assert posterior.effect[:1000].mean() == pytest.approx(2, rel=0.1)
        assert posterior.maps["z"][1000:].std() == pytest.approx(1, abs=0.05)


def test_a_late_response_is_not_taken_for_noise_at_its_own_frequency():
    times, events = np.arange(200) * 2.0, blocks(400, 16, 16, 10)
    bold = np.random.default_rng(3).standard_normal((200, SMALL.n_voxels))
    bold[:, :500] += 3 * convolve(events.shifted(4), times)[:, None]
    runs = [(bold, api.make_design(times, {"a": events}))]
    ours, ar1 = (
        fit(SMALL, runs, {"a": {"a": 1}}, noise=noise).posteriors[api.Key("a")].maps["z"][:500]
        for noise in ("spectrum", "ar1")
    )
    assert ours.mean() > 0.95 * ar1.mean()


def test_many_short_runs_allow_for_their_estimated_weights():
    rng = np.random.default_rng(4)
    design = api.make_design(np.arange(20) * 3.0, {"a": blocks(60, 9, 12, 3)})
    runs = [(rng.standard_normal((20, GRID.n_voxels)), design) for _ in range(10)]
    z = fit(GRID, runs, {"a": {"a": 1}}).posteriors[api.Key("a")].maps["z"]
    assert z.std() == pytest.approx(1, abs=0.04)


def test_noise_maps_have_the_variance_and_the_spatial_correlation_of_the_estimate():
    rng = np.random.default_rng(5)
    runs = []
    for scans in (150, 90):
        bold = coloured_noise(rng, "1/f", scans, SMALL.n_voxels, 2.0)
        bold[:, 1::2] = 0.6 * bold[:, ::2] + 0.8 * bold[:, 1::2]
        runs.append((bold, mixed_design(rng, scans, 2.0)))
    maps = (
        summarize(api.participant_data(SMALL, runs, BOTH)).summaries[api.Key("events")].noise_maps
    )
    assert np.mean(maps**2) == pytest.approx(1, abs=0.04)
    assert np.mean(maps[:, ::2] * maps[:, 1::2]) == pytest.approx(0.6, abs=0.04)


def runs_with_errors(last_onset, censored):
    rng, runs = np.random.default_rng(6), []
    for onsets in ([30, 90, 150], [50, 110, 170], [last_onset]):
        keep = np.ones(100, bool)
        keep[censored] = len(onsets) > 1
        events = {"go": blocks(200, 2, 9, 8), "error": trials(onsets, 2)}
        design = api.make_design(np.arange(100) * 2.0, events, keep=keep)
        bold = 0.3 * rng.standard_normal((100, SMALL.n_voxels)) + design.task.sum(axis=1)[:, None]
        runs.append((bold, design))
    return runs


@pytest.mark.parametrize(("onset", "censored"), [(197, slice(0)), (100, slice(51, 61))])
def test_a_run_that_barely_observes_a_condition_does_not_erase_it(onset, censored):
    runs, contrasts, key = runs_with_errors(onset, censored), {"e": {"error": 1}}, api.Key("e")
    result, without = fit(SMALL, runs, contrasts), fit(SMALL, runs[:2], contrasts)
    assert result.posteriors[key].effect.mean() == pytest.approx(1, abs=0.03)
    assert result.posteriors[key].maps["z"].mean() == pytest.approx(
        without.posteriors[key].maps["z"].mean(), rel=0.03
    )
    (note,) = result.warnings
    assert "'error' is barely observed in run 3 of 3" in note
    assert not without.warnings
    assert "glm.runs=joint" in fit(SMALL, runs, contrasts, runs="mean").warnings[0]
    assert "very uncertain" in fit(SMALL, runs[2:], contrasts).warnings[0]
