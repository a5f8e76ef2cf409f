"""What a user of the participant level relies on."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from bids_bayes.design.types import Contrast
from bids_bayes.errors import DataError
from bids_bayes.models import fitting
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import Run
from bids_bayes.models.base.results import Key, Stored
from bids_bayes.simulate.mvdlm_study import dynamic_run, participant
from bids_bayes.simulate.noise import smooth_noise
from bids_bayes.space.grid import Grid
from tests.models.mvdlm.studies import design, fitted, line, run_of

ALGORITHMS = ("fets", "fsts", "ffbs")


def posterior_of(data, *args, **settings):
    return fitted(data, *args, **settings).posteriors[Key("a")]


def evidence_of(data, *args, **settings):
    return posterior_of(data, *args, **settings).maps["evidence"]


@pytest.fixture(scope="module")
def ramp():
    """From no effect to a strong one, so that the evidence takes every value."""
    return participant(
        line(1200), run_of(np.random.default_rng(0), design(), np.linspace(0, 2, 1200))
    )


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_tells_a_fading_response_from_a_steady_one(algorithm):
    effect = np.full((300, 200), 3.0)
    effect[150:, 100:] = 0
    data = participant(line(200), run_of(np.random.default_rng(1), design(300), effect))
    result = fitting.fit("mvdlm", data, settings={"algorithm": algorithm, "effect": "marginal"})
    posterior = result.posteriors[Key("a")]
    flagged = fitting.decide("mvdlm", posterior, data.domain).sign == 1
    assert flagged[:100].mean() > 0.9
    assert flagged[100:].mean() < 0.05
    # A static model calls them all active.
    assert np.all(posterior.maps["ppositive"] > 0.999)

    trajectories = pickle.loads(pickle.dumps(posterior.trajectories))
    table = trajectories.table([np.arange(100), np.arange(100, 200)])
    steady, early, late = table["cluster"] == 1, table["time"] < 180, table["time"] > 440
    np.testing.assert_allclose(table["effect"][steady | early], 3, atol=0.2)
    np.testing.assert_allclose(table["effect"][~steady & late], 0, atol=0.2)


def test_censored_scans_have_no_influence():
    keep = np.random.default_rng(2).random(120) > 0.2
    run = run_of(np.random.default_rng(3), design(keep=keep), np.linspace(0, 3, 40))
    spoiled = run.bold.copy()
    spoiled[~keep] = 1e6
    spoiled[np.flatnonzero(~keep)[0]] = np.nan
    before, after = (
        fitted(participant(line(40), Run(bold, run.design))) for bold in (run.bold, spoiled)
    )
    for name in ("effect", "variance"):
        np.testing.assert_array_equal(
            *(getattr(f.posteriors[Key("a")], name) for f in (before, after))
        )
    np.testing.assert_array_equal(
        *(f.posteriors[Key("a")].maps["evidence"] for f in (before, after))
    )
    np.testing.assert_array_equal(*(f.stored.voxel_arrays["series"] for f in (before, after)))


def test_variance_is_honest_under_censoring_and_autocorrelation():
    rng = np.random.default_rng(4)
    noise = smooth_noise(rng, 200, (4000, 1, 1), fwhm=0, autocorrelation=0.4).reshape(200, -1)
    run = dynamic_run(design(200, keep=rng.random(200) > 0.25), 0.0, noise)
    ratios = {}
    for scaled in (True, False):
        posterior = posterior_of(
            participant(line(4000), run), effect="marginal", autocorrelation=scaled
        )
        ratios[scaled] = np.mean(posterior.effect**2) / np.mean(posterior.variance)
    assert ratios[True] == pytest.approx(1, abs=0.1)
    assert ratios[False] > 1.4


def test_units_and_threads_change_nothing(ramp):
    evidence = evidence_of(ramp)
    assert evidence.min() < 0.05 < 0.99 < evidence.max()
    np.testing.assert_array_equal(evidence_of(ramp, context=Context(threads=2)), evidence)
    scaled = participant(ramp.grid, Run(ramp.runs[0].bold * 1000, ramp.runs[0].design))
    np.testing.assert_array_equal(evidence_of(scaled) > 0.95, evidence > 0.95)


def test_widening_holds_the_null_rate_where_the_paper_does_not():
    data = participant(line(10_000), run_of(np.random.default_rng(5), design(45), 0.0, 10_000))
    settings = {"effect": "marginal", "algorithm": "ffbs", "discount": 1, "draws": 200}
    assert np.mean(evidence_of(data, "paper", **settings) > 0.95) > 0.02
    posterior = posterior_of(data, **settings)
    assert np.mean(posterior.maps["evidence"] > 0.95) < 0.0015
    assert "widened" in posterior.warnings[0]


def test_a_late_condition_is_judged_once_it_has_been_observed():
    late = design(200, first=220)
    data = participant(line(30), run_of(np.random.default_rng(6), late, 4.0, 30))
    assert evidence_of(data, algorithm="fsts", wait_for_conditions=False).max() < 0.95
    posterior = posterior_of(data, algorithm="fsts")
    assert posterior.maps["evidence"].min() > 0.95
    assert posterior.diagnostics["ScansJudged"] < 90
    assert f"only {posterior.diagnostics['ScansJudged']} of 200 scans" in posterior.warnings[-1]
    assert posterior.diagnostics["JudgedSeconds"][0] > 220
    assert posterior.maps["pkept"].min() > 0.95


def test_a_contrast_is_one_sided():
    run = run_of(np.random.default_rng(7), design(second=True), 4.0, 400)
    contrasts = Contrast("ab", ({"a": 1, "b": -1},)), Contrast("ba", ({"a": -1, "b": 1},))
    posteriors = fitted(replace(participant(line(400), run), contrasts=contrasts)).posteriors
    assert posteriors[Key("ab")].maps["evidence"].min() > 0.95
    assert posteriors[Key("ba")].maps["evidence"].max() == 0
    assert posteriors[Key("ab")].effect.mean() == pytest.approx(4, abs=0.06)


def test_runs_share_a_trajectory_or_follow_each_other():
    rng = np.random.default_rng(8)
    runs = run_of(rng, design(120), 4.0, 50), run_of(rng, design(100, 9, second=True), 0.0, 50)
    data = participant(line(50), *runs)
    aligned, consecutive = (posterior_of(data, runs=each) for each in ("aligned", "consecutive"))
    assert np.mean(aligned.maps["evidence"] > 0.95) > 0.9
    assert np.mean(consecutive.maps["evidence"] > 0.95) < 0.1
    table = consecutive.trajectories.table([np.arange(50)])
    assert np.median(table["effect"][table["run"] == 1]) == pytest.approx(4, abs=0.4)
    assert np.median(table["effect"][table["run"] == 2]) == pytest.approx(0, abs=0.4)


def test_auto_discount_follows_how_fast_the_effect_changes():
    rng, chosen = np.random.default_rng(9), []
    for effect in (3.0, 3 + 2 * np.sin(np.arange(200) / 15)[:, None]):
        result = fitted(
            participant(line(200), run_of(rng, design(200), effect, 200)), discount="auto"
        )
        columns = result.tables[0].columns
        chosen.append(result.posteriors[Key("a")].diagnostics["Discount"])
        assert columns["discount"][columns["chosen"]] == chosen[-1]
    assert chosen[0] >= 0.99
    assert chosen[1] <= 0.9


def test_steady_voxels_do_not_outvote_fading_ones_on_the_discount():
    effect = np.full((200, 400), 3.0)
    effect[133:, :20] = 0
    data = participant(line(400), run_of(np.random.default_rng(14), design(200), effect))
    posterior = posterior_of(data, discount="auto", effect="marginal")
    assert posterior.diagnostics["Discount"] <= 0.95
    assert np.mean(posterior.maps["evidence"][20:] > 0.95) > 0.9


def test_auto_discount_does_not_take_slow_noise_for_a_changing_effect():
    rng = np.random.default_rng(13)
    noise = smooth_noise(rng, 200, (400, 1, 1), fwhm=0, autocorrelation=0.7).reshape(200, -1)
    data = participant(line(400), dynamic_run(design(200, keep=rng.random(200) > 0.1), 3.0, noise))
    allowing, ignoring = (
        posterior_of(data, discount="auto", autocorrelation=each).diagnostics["Discount"]
        for each in (True, False)
    )
    assert allowing >= 0.99
    assert ignoring <= 0.9


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("effect", ["marginal", "joint"])
def test_constant_duplicate_and_isolated_voxels(algorithm, effect):
    mask = np.array([1, 0, 1, 1, 0, 1], bool).reshape(1, 6, 1)
    run = run_of(np.random.default_rng(10), design(), 6.0, 4)
    run.bold[:, 0], run.bold[:, 2] = 0, run.bold[:, 1]
    evidence = evidence_of(participant(Grid(mask), run), algorithm=algorithm, effect=effect)
    np.testing.assert_array_equal(evidence > 0.95, [False, True, True, True])


def test_a_run_shorter_than_the_burn_in_is_refused():
    data = participant(line(3), run_of(np.random.default_rng(11), design(25), 1.0, 3))
    with pytest.raises(DataError, match="burn_in"):
        fitted(data)


def test_a_pilot_helps_where_it_has_voxels():
    rng = np.random.default_rng(12)
    pilot, data = (participant(line(400), run_of(rng, design(n), 1.5, 400)) for n in (120, 34))
    stored = fitted(pilot).stored
    arrays = {name: each.astype(np.float32) for name, each in stored.voxel_arrays.items()}
    for each in arrays.values():
        each[..., 200:] = np.nan
    context = Context(files={"pilot": Stored(stored.arrays, arrays)})
    result = fitted(data, "default", context, pilot="p.npz", effect="marginal")
    informed, vague = result.posteriors[Key("a")], posterior_of(data, effect="marginal")
    assert informed.variance[:200].mean() < vague.variance[:200].mean() / 3
    np.testing.assert_allclose(
        informed.maps["evidence"][200:], vague.maps["evidence"][200:], atol=0.01
    )
    assert "200 voxels keep the vague prior" in result.warnings[0]
    table = informed.trajectories.table([np.arange(190, 210), np.arange(5)])
    assert set(table["cluster"]) == {1, 2}


def test_unusable_pilots_are_refused(ramp):
    own = fitted(ramp).stored
    renamed = Stored({**own.arrays, "conditions": np.array(["z"])}, own.voxel_arrays)
    for stored, message in (
        (Stored(), "no dynamic model"),
        (renamed, "same names"),
        (own, "twice"),
    ):
        with pytest.raises(DataError, match=f"p.npz.*{message}"):
            fitted(ramp, "default", Context(files={"pilot": stored}), pilot="p.npz")
