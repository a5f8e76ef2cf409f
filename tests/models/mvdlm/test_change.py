"""Whether a response lasts or fades, and the bands of its trajectory."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from bids_bayes.design.matrix import make_design
from bids_bayes.design.types import Contrast, Events
from bids_bayes.inference.posterior import Posterior
from bids_bayes.models.base.results import Key
from bids_bayes.models.fitting import decide
from bids_bayes.simulate.mvdlm_study import courses, dynamic_run, group, participant, subject
from bids_bayes.simulate.noise import coloured_noise
from tests.models.mvdlm.studies import design, fitted, line, run_of

QUICK = {"effect": "marginal", "null_rate": "none", "draws": 200}
COUNT = 100
TRUTH = np.column_stack(list(courses(150).values())).repeat(COUNT, axis=1)


def only_posterior(data, **settings):
    return next(iter(fitted(data, **QUICK | settings).posteriors.values()))


def flagged(posterior, rule, **options):
    return decide("mvdlm", posterior, line(len(posterior.effect)), rule=rule, **options).sign != 0


def study(sizes, designs=None):
    """One participant, or a group, with COUNT voxels of each course."""
    rng, grid = np.random.default_rng(0), line(TRUTH.shape[1])
    designs = designs or [design(150)] * len(sizes)
    people = [
        participant(grid, run_of(rng, each, size * TRUTH))
        for size, each in zip(sizes, designs, strict=True)
    ]
    if len(people) == 1:
        return people[0]
    return group(grid, [subject(f"sub-{i:02}", each) for i, each in enumerate(people)], "a")


@pytest.mark.parametrize("sizes", [[3.0], np.linspace(0.8, 1.6, 20)], ids=["one", "twenty"])
def test_rules_and_bands_tell_the_courses_apart(sizes):
    posterior = only_posterior(study(sizes))
    lasts, fades = (flagged(posterior, r).reshape(4, -1).mean(axis=1) for r in ("active", "fading"))
    assert lasts[0] >= 0.8 and lasts[1:].max() <= 0.1
    assert fades[0] <= 0.05 and fades[1:].min() >= 0.7
    # The paper's rule passes a response that has stopped.
    assert flagged(posterior, "active", preset="paper")[2 * COUNT : 3 * COUNT].mean() > 0.3

    places = np.arange(4 * COUNT).reshape(-1, 25)
    table = posterior.trajectories.table(list(places))
    true = np.mean(sizes) * TRUTH[:, places[:, 0]].T.ravel()
    covered = (table["lower"] < true) & (true < table["upper"])
    assert covered.reshape(4, -1).mean(axis=1).min() >= 0.9
    assert np.median(table["upper"] - table["lower"]) < 0.3 * np.mean(sizes)


def test_early_and_late_are_least_squares_in_thirds():
    shared = design(150, second=True, keep=np.arange(150) % 11 > 0)
    run = run_of(np.random.default_rng(1), shared, np.linspace(3, 0, 150)[:, None], 2000)
    data = replace(participant(line(2000), run), contrasts=(Contrast("c", ({"a": 1, "b": -1},)),))
    posterior = only_posterior(data, autocorrelation=False)
    times, kept = shared.frame_times, shared.keep
    early = times <= posterior.diagnostics["EarlySeconds"][1]
    late = times >= posterior.diagnostics["LateSeconds"][0]
    assert 42 < early.sum() < 58 and 42 < late.sum() < 58
    pieces = [shared.task * each[:, None] for each in (early, late, ~early & ~late)]
    solver = np.linalg.pinv(np.hstack([*pieces, shared.nuisance])[kept])
    first, last = solver[0] - solver[1], solver[2] - solver[3]
    maps = posterior.maps
    np.testing.assert_allclose(maps["early"], first @ run.bold[kept], atol=1e-3)
    np.testing.assert_allclose(maps["change"], (last - first) @ run.bold[kept], atol=1e-3)
    assert maps["changesd"].mean() == pytest.approx(np.linalg.norm(last - first), rel=0.03)


@pytest.mark.parametrize("between", [True, False])
def test_a_groups_change_is_a_t_test_or_has_the_error_of_fixed_effects(between):
    rng, grid = np.random.default_rng(2), line(300)
    people = [participant(grid, run_of(rng, design(100), 1.0, 300)) for _ in range(6)]
    own = [only_posterior(each, draws=100).maps for each in people]
    data = group(grid, [subject(f"sub-{i}", each) for i, each in enumerate(people)], "a")
    maps = only_posterior(data, between_subjects=between, kept_share=0.7).maps
    early, late, sd = (np.array([m[name] for m in own]) for name in ("early", "late", "changesd"))
    if between:
        test = stats.ttest_1samp(late - early, 0, alternative="less")
        np.testing.assert_allclose(maps["pdecline"], 1 - test.pvalue, atol=0.02)
        test = stats.ttest_1samp(late - 0.7 * early, 0, alternative="greater")
        np.testing.assert_allclose(maps["pkept"], 1 - test.pvalue, atol=0.02)
    else:
        np.testing.assert_allclose(maps["changesd"], np.linalg.norm(sd, axis=0) / 6, rtol=0.05)


@pytest.mark.parametrize("kind", ["white plus slow", "1/f"])
def test_variances_hold_at_a_short_repetition_time(kind):
    noise = coloured_noise(np.random.default_rng(3), kind, 400, 1500, 0.72)
    run = dynamic_run(design(400, repetition_time=0.72), 0.0, noise)
    posterior = only_posterior(participant(line(1500), run))
    assert np.std(posterior.maps["change"] / posterior.maps["changesd"]) == pytest.approx(1, 0.07)
    assert np.std(posterior.effect / np.sqrt(posterior.variance)) == pytest.approx(1, 0.07)
    assert not flagged(posterior, "fading").any() and not flagged(posterior, "lasting").any()
    assert "mvdlm.discount=0.982" in posterior.warnings[0]


def one_block(onset):
    return Events(np.array([onset]), np.array([20.0]), np.ones(1))


@pytest.mark.parametrize("weights", [{"a": 1}, {"a": 1, "b": -1}])
def test_conditions_that_do_not_recur_neither_last_nor_fade(weights):
    once = make_design(np.arange(100) * 2.0, {"a": one_block(30.0), "b": one_block(120.0)})
    data = participant(line(5), run_of(np.random.default_rng(4), once, 20.0, 5))
    posterior = only_posterior(replace(data, contrasts=(Contrast("c", (weights,)),)))
    assert not flagged(posterior, "lasting").any() and not flagged(posterior, "fading").any()
    assert "do not recur" in posterior.warnings[-1]


def test_one_participant_without_thirds_is_left_out_of_the_change():
    once = make_design(np.arange(150) * 2.0, {"a": one_block(10.0)})
    data = study([3.0] * 6, [once] + [design(150)] * 5)
    result = fitted(data, algorithm="ffbs", **QUICK)
    change = result.posteriors[Key("a", "intercept")].maps["change"]
    assert change[2 * COUNT : 3 * COUNT].mean() == pytest.approx(-3, abs=0.1)
    assert "in sub-00, so" in result.warnings[0]


def with_maps(**maps):
    size = len(next(iter(maps.values())))
    return Posterior(np.ones(size), np.ones(size), {k: np.array(v) for k, v in maps.items()})


def test_fading_holds_a_false_discovery_rate_among_the_voxels_that_respond():
    decline = np.r_[0.9999, 0.995, 0.9999, np.full(97, 0.5)]
    responding = np.r_[1, 1, 0.99, np.ones(97)]
    among_many = flagged(with_maps(pdecline=decline, ppositive=responding), "fading")
    assert np.flatnonzero(among_many).tolist() == [0]
    responding[3:] = 0
    among_few = flagged(with_maps(pdecline=decline, ppositive=responding), "fading")
    assert np.flatnonzero(among_few).tolist() == [0, 1]
    assert not flagged(with_maps(pdecline=[0.97], ppositive=[1]), "fading").any()
    assert not flagged(with_maps(pdecline=[1], ppositive=[0]), "fading").any()


def test_the_threshold_of_the_evidence_governs_the_active_mask():
    posterior = with_maps(evidence=[0.97, 1, 1, 0.9], pkept=[1, 1, 0.9, 1])
    assert flagged(posterior, "active").tolist() == [True, True, False, False]
    strict = flagged(posterior, "active", settings={"evidence.threshold": 0.99})
    assert strict.tolist() == [False, True, False, False]
