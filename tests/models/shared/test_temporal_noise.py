import numpy as np
import pytest
from scipy import signal

from bids_bayes import api
from bids_bayes.design.types import Contrast
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import ParticipantData, Run
from bids_bayes.models.base.first_level import FirstLevelSettings
from bids_bayes.models.fitting import summarize
from bids_bayes.models.shared.temporal import ar1
from bids_bayes.models.shared.temporal.pooling import quantize
from bids_bayes.models.shared.temporal_noise import TemporalNoise, estimate_noise, pooled_noise
from bids_bayes.simulate.noise import blocks, coloured_noise, smooth_noise

SHAPE = (20, 10, 10)
GRID = api.Grid(np.ones(SHAPE, bool))
SPECTRUM, AR1 = FirstLevelSettings(), FirstLevelSettings(noise="ar1")


def design_at(times, keep=None):
    return api.make_design(times, {"a": blocks(times[-1], 16, 16, 6)}, keep=keep)


def autoregressive(rng, scans, coefficient, series=GRID.n_voxels):
    white = rng.standard_normal((scans + 50, series))
    return signal.lfilter([1], [1, -coefficient], white, axis=0)[50:].astype(np.float32)


def summary_of(bold, design, grid=GRID, context=None):
    data = ParticipantData(grid, (Run(bold, design),), (Contrast("a", ({"a": 1},)),))
    return summarize(data, context or Context()).summaries[api.Key("a")]


def test_whitening_is_exact_across_censored_scans():
    scans = np.array([0, 1, 2, 5, 6, 10])
    lags = np.abs(scans[:, None] - scans)
    whitener = ar1.whiten(np.eye(6), 0.6, scans)
    np.testing.assert_allclose(whitener @ 0.6**lags @ whitener.T, np.eye(6), atol=1e-12)

    slow = np.r_[1, 0.5 * 0.9 ** np.arange(1, 11)]
    whitener = TemporalNoise(scans, slow[None], np.zeros(1, int)).whiten(np.eye(6), 0)
    np.testing.assert_allclose(whitener @ slow[lags] @ whitener.T, np.eye(6), atol=1e-12)


@pytest.mark.parametrize("coefficients", [(0.1, 0.5), (0.9, 0.95)])
def test_the_fit_is_dense_generalised_least_squares_at_each_voxels_level(coefficients):
    """Where the weights have a floor, the variance is the sandwich."""
    rng = np.random.default_rng(0)
    keep = rng.random(120) > 0.15
    design = design_at(np.arange(120) * 0.8, keep)
    bold = np.hstack([autoregressive(rng, 120, each, 1000) for each in coefficients])
    bold -= bold[keep].mean(axis=0)
    summary = summary_of(bold, design)
    noise = estimate_noise(Run(bold, design), GRID, SPECTRUM, Context())
    assert noise.floors.any() == (coefficients[0] > 0.5)
    matrix, scans = np.hstack([design.task, design.nuisance])[keep], np.flatnonzero(keep)
    for voxel in (3, 900, 1999):
        level, series = noise.levels[voxel], bold[keep, voxel]
        truth = noise.autocorrelation[level][np.abs(scans[:, None] - scans)]
        weights = np.linalg.inv(truth + noise.floors[level] * np.eye(len(scans)))
        solver = np.linalg.solve(matrix.T @ weights @ matrix, matrix.T @ weights)
        form = weights - weights @ matrix @ solver
        variance = series @ form @ series / np.trace(form @ truth)
        error = np.sqrt(variance * solver[0] @ truth @ solver[0])
        assert summary.effect[voxel] == pytest.approx(solver[0] @ series, abs=1e-3 * error)
        assert summary.standard_error[voxel] == pytest.approx(error, rel=1e-3)


@pytest.mark.parametrize("censored", [0, 0.2])
def test_the_slow_part_is_found_despite_the_regression_and_the_gaps(censored):
    rng = np.random.default_rng(1)
    design = design_at(np.arange(300) * 0.72, rng.random(300) >= censored)
    series = coloured_noise(rng, "white plus slow", 300, 2000, 0.72)[design.keep]
    (found,) = pooled_noise(series, design, SPECTRUM).autocorrelation
    # Differences, since what is slower than the drifts cannot be seen.
    expected = 1 - 0.5 * np.exp(-0.72 * np.array([1, 3, 10]) / 8)
    variogram = 1 - found[[1, 3, 10]]
    np.testing.assert_allclose(variogram / variogram[0], expected / expected[0], rtol=0.02)


@pytest.mark.parametrize("settings", [SPECTRUM, AR1])
def test_each_tissue_gets_its_own_noise(settings):
    rng = np.random.default_rng(2)
    bold = np.hstack([autoregressive(rng, 200, each, 1000) for each in (0.0, 0.5)])
    noise = estimate_noise(Run(bold, design_at(np.arange(200) * 2.0)), GRID, settings, Context())
    lag_one = noise.autocorrelation[noise.levels, 1]
    assert [lag_one[:800].mean(), lag_one[1200:].mean()] == pytest.approx([0, 0.5], abs=0.03)
    # A voxel's own estimate has an SD of 0.07.
    assert lag_one[:800].std() < 0.04


def test_smooth_sampling_error_is_not_taken_for_differences_between_voxels():
    bold = smooth_noise(np.random.default_rng(3), 150, SHAPE, 3.0).reshape(150, -1)
    noise = estimate_noise(Run(bold, design_at(np.arange(150) * 2.0)), GRID, SPECTRUM, Context())
    assert noise.autocorrelation[noise.levels, 1].std() < 0.02


def test_uneven_scans_are_a_lattice_with_gaps():
    kept = np.arange(400) % 5 < 2
    bold = autoregressive(np.random.default_rng(4), 400, 0.7)[kept]
    summary = summary_of(bold, design_at(np.arange(400.0)[kept]))
    assert np.std(summary.effect / summary.standard_error) == pytest.approx(1, abs=0.05)


def test_few_voxels_leave_the_spectrum_in_doubt_and_cost_degrees_of_freedom():
    design = design_at(np.arange(200) * 2.0)
    bold = autoregressive(np.random.default_rng(5), 200, 0.4)
    assert summary_of(bold, design).dof > 180
    assert 10 < summary_of(bold[:, :1], design, api.Grid(np.ones((1, 1, 1), bool))).dof < 100


def test_units_threads_and_constant_voxels_change_nothing():
    rng = np.random.default_rng(6)
    design = design_at(np.arange(100) * 2.0)
    bold = np.hstack([autoregressive(rng, 100, each, 1000) for each in (0.0, 0.5)])
    bold[:, :50] = 0
    plain, scaled = summary_of(bold, design), summary_of(1000 * bold, design, GRID, Context(0, 3))
    t = plain.effect / plain.standard_error
    assert not t[:50].any()
    assert np.quantile(np.abs(scaled.effect / scaled.standard_error - t), 0.99) < 1e-3


@pytest.mark.parametrize("scans", [6, 8, 13, 30])
def test_very_short_runs_are_fitted(scans):
    design = api.make_design(np.arange(scans) * 3.0, {"a": blocks(3 * scans, 6, 9)})
    summary = summary_of(autoregressive(np.random.default_rng(7), scans, 0), design)
    assert summary.dof <= scans - 2 + 1e-9
    assert np.mean(summary.standard_error**2) == pytest.approx(summary.effect.var(), rel=0.15)


def test_levels_represent_their_points_within_the_tolerance():
    points = np.random.default_rng(8).normal(0, [[1], [0.3]], (2, 5000))
    labels = quantize(points, 0.05)
    means = np.array([np.bincount(labels, row) for row in points]) / np.bincount(labels)
    assert 0.04 < np.sum((points - means[:, labels]) ** 2) / 5000 <= 0.05
