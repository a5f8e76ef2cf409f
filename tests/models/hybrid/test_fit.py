import pickle
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.datasets import participant
from bids_bayes.checks.null import null_rates
from bids_bayes.design.matrix import make_design
from bids_bayes.design.types import Contrast
from bids_bayes.inference.summaries import summarize_draws
from bids_bayes.models.base.configuration import configure
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import ParticipantData, Run
from bids_bayes.models.base.results import Key
from bids_bayes.models.fitting import decide, fit
from bids_bayes.models.hybrid.spatial import principal_axes
from bids_bayes.simulate.noise import blocks, smooth_noise, spheres
from bids_bayes.space.grid import Grid

SHAPE = (12, 12, 6)
BLOB = spheres(SHAPE, [(5, 6, 3)], 2.5).ravel()


def simulate(effect, shape=SHAPE, lengths=(120,), unit=1.0, spike=0.0):
    """Scans 0 and 17 are censored. Later runs have a second condition."""
    rng, runs = np.random.default_rng(0), []
    for scans in lengths:
        events = {"task": blocks(2 * scans, 16, 16, 8)}
        events |= {"other": blocks(2 * scans, 2, 23)} if runs else {}
        keep = ~np.isin(np.arange(scans), [0, 17])
        design = make_design(2.0 * np.arange(scans), events, keep=keep)
        bold = smooth_noise(rng, scans, shape).reshape(scans, -1) + design.task[:, :1] * effect
        bold -= bold[keep].mean(axis=0)
        bold[~keep] += spike
        runs.append(Run(np.float32(unit * bold), design))
    grid = Grid(np.ones(shape, bool), (3.0, 3.0, 3.0))
    return ParticipantData(grid, tuple(runs), (Contrast("c", ({"task": 1.0},)),))


def posterior_of(data, threads=1, preset="default", **settings):
    result = fit("hybrid", data, preset=preset, settings=settings, context=Context(0, threads))
    return result.posteriors[Key("c")]


@pytest.mark.parametrize("shape", [(30, 8), (8, 30)])
def test_principal_axes_are_the_leading_singular_vectors(shape):
    series = np.random.default_rng(0).standard_normal(shape).astype(np.float32)
    _, singular, right = np.linalg.svd(series, full_matrices=False)
    count = np.argmax(np.cumsum(singular**2) >= 0.6 * np.sum(singular**2)) + 1
    overlap = right[:count] @ principal_axes(series, 0.6)
    np.testing.assert_allclose(np.abs(overlap), np.eye(count), atol=1e-3)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_a_blob_is_found_in_runs_of_different_designs(preset):
    data = simulate(1.5 * BLOB, lengths=(120, 91))
    posterior = posterior_of(data, preset=preset)
    sign = decide("hybrid", posterior, data.domain, preset=preset).sign
    assert posterior.effect[BLOB].mean() == pytest.approx(1.5, rel=0.1)
    assert (sign[BLOB] == 1).all() and np.mean(sign[~BLOB] != 0) < 0.01


def test_an_effect_outside_the_basis_survives_only_with_the_remainder():
    effect = 2.0 * (np.arange(len(BLOB)) == 400)
    data = simulate(effect, lengths=(200,))
    kept, dropped = (
        posterior_of(data, local_variance=0.1, remainder=choice).effect[400]
        for choice in ("keep", "drop")
    )
    assert kept == pytest.approx(2, abs=0.5)
    assert dropped < 1


def test_intervals_cover_the_truth():
    shape = (18, 18, 12)
    maps = posterior_of(simulate(0.4, shape), draws=100).maps
    assert 0.93 < np.mean((maps["lower"] < 0.4) & (maps["upper"] > 0.4)) < 0.98


def test_the_posterior_widens_for_noise_at_the_tasks_frequency():
    data = simulate(0.0, lengths=(240,))
    (run,), rng = data.runs, np.random.default_rng(1)
    near = np.abs(np.fft.rfftfreq(240, 2.0) - 1 / 32) < 0.007
    spectrum = np.fft.rfft(rng.standard_normal(run.bold.shape), axis=0) * near[:, None]
    bold = np.float32(run.bold + 4 * np.fft.irfft(spectrum, axis=0))
    data = replace(data, runs=(replace(run, bold=bold),))
    plain, widened = (posterior_of(data, widen=widen) for widen in (False, True))
    errors = [np.std(each.effect / np.sqrt(each.variance)) for each in (plain, widened)]
    assert errors[0] > 1.5 > errors[1]


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_the_draws_agree_with_the_summaries(preset):
    posterior = posterior_of(simulate(BLOB), preset=preset, draws=3000)
    drawn = summarize_draws(posterior.draws, len(BLOB), diagnose=False)
    np.testing.assert_allclose(drawn.variance, posterior.variance, rtol=0.15)
    assert np.abs((drawn.effect - posterior.effect) / np.sqrt(posterior.variance)).max() < 0.1


def test_censored_scans_threads_and_pickling_change_nothing():
    one = posterior_of(simulate(BLOB), draws=100)
    two = pickle.loads(pickle.dumps(posterior_of(simulate(BLOB, spike=1e3), 2, draws=100)))
    for (_, first), (_, second) in zip(one.draws.blocks(), two.draws.blocks(), strict=True):
        np.testing.assert_array_equal(first, second)


def test_units_change_no_decision():
    small, large = (simulate(BLOB, unit=unit) for unit in (1, 1000))
    first, second = (decide("hybrid", posterior_of(d), d.grid).sign for d in (small, large))
    assert first.any()
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("shape", [(9, 1, 1), (1, 1, 1), (10, 8, 1)])
def test_small_masks_work(shape):
    data = simulate(3.0, shape)
    assert (decide("hybrid", posterior_of(data), data.domain).sign == 1).all()


def test_atlas_regions_are_used_and_constant_voxels_stay_unflagged():
    data = simulate(2 * BLOB)
    data.runs[0].bold[:, :100] = 0
    regions = np.where(np.arange(len(BLOB)) < 72, 1, 2)
    data = replace(data, domain=replace(data.domain, regions=regions, region_names=("a", "b", "c")))
    posterior = posterior_of(data)
    sign = decide("hybrid", posterior, data.domain).sign
    assert posterior.diagnostics["Regions"] == 2
    assert sign[BLOB].all() and not sign[:100].any()


def test_invented_designs_on_real_noise_flag_at_most_one_voxel_in_a_thousand(shared_data):
    configuration = configure("hybrid", "participant", settings={"draws": 200})
    rates = null_rates(participant("rest")[0], [configuration], 20, Context())
    assert rates["mean_rate"][rates["active"].index(True)] <= 0.001
