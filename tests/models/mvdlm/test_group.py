"""What a user of the group level relies on."""

import pickle
import tracemalloc
from collections import UserDict
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from bids_bayes.errors import DataError, MissingInputError, UsageError
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import Part, Subject, group_of
from bids_bayes.models.base.results import Key, Stored
from bids_bayes.models.mvdlm import group as group_level
from bids_bayes.models.mvdlm.spec import MvdlmSettings
from bids_bayes.simulate.mvdlm_study import group, participant, subject
from tests.models.mvdlm.studies import design, fitted, line, run_of

MEAN = Key("a", "intercept")
QUICK = {"effect": "marginal", "null_rate": "none", "draws": 200}


def people(effects, designs=None, seed=0):
    """`effects` has a row of voxels for each participant."""
    rng, grid = np.random.default_rng(seed), line(np.shape(effects)[-1])
    designs = designs or [design(70)] * len(effects)
    return grid, [
        subject(f"sub-{index:02}", participant(grid, run_of(rng, each, effect)))
        for index, (each, effect) in enumerate(zip(designs, effects, strict=True))
    ]


def flagged(result, key=MEAN):
    return result.posteriors[key].maps["evidence"] > 0.95


def with_sample(data, **changes):
    return replace(data, samples=(replace(data.samples[0], **changes),))


def test_people_who_differ_around_zero_pass_only_as_fixed_effects():
    effects = 3 * np.random.default_rng(1).standard_normal((10, 3000))
    effects[:, :100] = 3 + effects[:, :100] / 6
    data = group(*people(effects), "a")
    fixed, random = (fitted(data, effect="marginal", between_subjects=b) for b in (False, True))
    assert flagged(fixed)[100:].mean() > 0.15
    assert "fixed effects" in fixed.warnings[0]
    assert flagged(random)[100:].mean() < 0.002
    assert flagged(random)[:100].mean() > 0.95


def test_whole_run_effect_is_welchs():
    effects = np.random.default_rng(2).normal(0, [[5]] * 3 + [[20]] * 6, (9, 40))
    second = np.arange(9) >= 3
    grid, subjects = people(effects)
    posterior = fitted(group(grid, subjects, "a", second), **QUICK).posteriors[Key("a", "group")]
    expected = stats.ttest_ind(effects[second], effects[~second], equal_var=False).statistic
    np.testing.assert_allclose(posterior.effect / np.sqrt(posterior.variance), expected, atol=0.1)


def test_a_difference_is_judged_in_both_directions():
    second = np.arange(12) >= 6
    effects = np.where(second[:, None], [6.0, 0, 3], [0, 6.0, 3])
    result = fitted(group(*people(effects), "a", second), effect="marginal")
    assert [key.term for key in result.posteriors] == ["intercept", "group", "group_reversed"]
    assert flagged(result).tolist() == [True, True, True]
    assert flagged(result, Key("a", "group")).tolist() == [True, False, False]
    assert flagged(result, Key("a", "group_reversed")).tolist() == [False, True, False]


def test_paired_sessions_cancel_what_a_person_has_in_both():
    own = np.random.default_rng(3).normal(0, 10, (6, 1, 2))
    grid, subjects = people((own + [[0, 0], [4.0, 0]]).reshape(12, 2))
    pairs = tuple(
        (Part(after.label, "a"), Part(before.label, "a", -1.0))
        for before, after in zip(subjects[::2], subjects[1::2], strict=True)
    )
    one_group = group(grid, subjects[:6], "a").samples[0].design
    data = with_sample(group(grid, subjects, "a"), observations=pairs, design=one_group)
    result = fitted(data, **QUICK)
    assert flagged(result).tolist() == [True, False]
    np.testing.assert_allclose(result.posteriors[MEAN].effect, [4, 0], atol=0.5)


def test_fets_refuses_designs_that_differ_and_the_others_take_them():
    designs = [design(70, first) for first in (4, 4, 10, 14)]
    data = group(*people(np.full((4, 3), 5.0), designs), "a")
    with pytest.raises(UsageError, match="sub-00 and sub-02.*FSTS or FFBS"):
        group_level.check(data.samples, MvdlmSettings(), data.subjects)
    for algorithm in ("fsts", "ffbs"):
        assert flagged(fitted(data, algorithm=algorithm, **QUICK)).all()


def test_fets_takes_jitter_censoring_and_unequal_lengths():
    designs = [design(90), design(70, 4.1), design(80, keep=np.arange(80) % 7 > 0), design(90)]
    result = fitted(group(*people(np.full((4, 3), 5.0), designs), "a"), **QUICK)
    assert flagged(result).all()
    assert "sub-01 has 70" in result.warnings[0]
    assert result.posteriors[MEAN].trajectories.table([np.arange(3)])["time"].max() == 138


def test_trajectory_shows_a_fade_across_repetition_times():
    rng, grid, subjects = np.random.default_rng(4), line(40), []
    for index, (n_scans, repetition_time) in enumerate([(400, 1.0), (200, 2.0)] * 3):
        each = design(n_scans, repetition_time=repetition_time)
        run = run_of(rng, each, 3.0 * (each.frame_times < 200)[:, None], 40)
        subjects.append(subject(f"sub-{index}", participant(grid, run)))
    data = group(grid, subjects, "a")
    result = fitted(data, algorithm="ffbs", discount="auto", **QUICK)
    trajectories = pickle.loads(pickle.dumps(result.posteriors[MEAN].trajectories))
    table = trajectories.table([np.arange(40)])
    assert result.posteriors[MEAN].diagnostics["Discount"] < 0.95
    assert flagged(result).mean() < 0.1
    np.testing.assert_allclose(table["effect"][table["time"] < 130], 3, atol=0.25)
    np.testing.assert_allclose(table["effect"][table["time"] > 290], 0, atol=0.25)
    assert not len(trajectories.table([])["effect"])
    with pytest.raises(DataError, match="repetition time"):
        fitted(data, runs="consecutive")


def test_slabs_and_threads_change_nothing(monkeypatch):
    data = group(*people(np.tile(np.linspace(0, 2, 1500), (3, 1))), "a")
    whole = fitted(data, null_rate="none").posteriors[MEAN]
    monkeypatch.setattr(group_level, "SLAB_BYTES", 1)
    parts = fitted(data, context=Context(threads=2), null_rate="none").posteriors[MEAN]
    np.testing.assert_array_equal(parts.maps["evidence"], whole.maps["evidence"])
    np.testing.assert_array_equal(parts.variance, whole.variance)


class Reread(UserDict):
    """Gives a new array at each access, as a file does."""

    def __getitem__(self, name):
        return self.data[name].copy()


def test_only_one_participants_series_are_in_memory():
    grid, (one,) = people(np.ones((1, 10_000)))
    stored = Stored(one.stored["mvdlm"].arrays, Reread(one.stored["mvdlm"].voxel_arrays))
    peaks = []
    for count in (3, 3, 15):
        subjects = [Subject(f"sub-{i}", {}, stored={"mvdlm": stored}) for i in range(count)]
        tracemalloc.start()
        fitted(group(grid, subjects, "a"), **QUICK)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (peaks[2] - peaks[1]) / 12 < stored.voxel_arrays["series"].nbytes / 4


def test_a_covariate_is_judged_in_both_directions():
    age = np.linspace(-1, 1, 16)
    grid, subjects = people(3 + np.outer(age, [4.0, 0, -4]))
    result = fitted(group_of(grid, subjects, "a", {"age": age}), **QUICK)
    assert flagged(result).all()
    assert flagged(result, Key("a", "age")).tolist() == [True, False, False]
    assert flagged(result, Key("a", "age_reversed")).tolist() == [False, False, True]
    slope, reverse = (result.posteriors[Key("a", term)] for term in ("age", "age_reversed"))
    np.testing.assert_allclose(slope.effect, [4, 0, -4], atol=0.3)
    np.testing.assert_allclose(reverse.maps["late"], [-4, 0, 4], atol=0.6)
    np.testing.assert_allclose(reverse.trajectories.table([np.array([2])])["effect"], 4, atol=0.6)


def test_what_happens_after_the_others_have_ended_changes_nothing():
    grid, subjects = people(np.ones((8, 300)), [design(90)] * 8)
    effect = np.where(np.arange(120) < 90, 1.0, -20.0)[:, None]
    longer = participant(grid, run_of(np.random.default_rng(9), design(120), effect, 300))
    equal, unequal = (
        fitted(group(grid, [first, *subjects[1:]], "a"), **QUICK).posteriors[MEAN]
        for first in (subjects[0], subject("sub-00", longer))
    )
    assert unequal.effect.mean() == pytest.approx(1, abs=0.03)
    assert np.mean(unequal.variance) == pytest.approx(np.mean(equal.variance), rel=0.1)
    assert unequal.maps["change"].mean() == pytest.approx(0, abs=0.05)


def test_repeated_measures_and_a_group_of_one_are_refused():
    grid, subjects = people(np.ones((4, 2)))
    data = group(grid, subjects, "a")
    visits = replace(data.samples[0].design, people=np.array([0, 0, 1, 1]))
    with pytest.raises(UsageError, match="mvdlm"):
        group_level.check(with_sample(data, design=visits).samples, MvdlmSettings())
    with pytest.raises(DataError, match="one participant"):
        fitted(group(grid, subjects, "a", np.arange(4) == 0))


def test_missing_results_are_named():
    grid, subjects = people(np.ones((3, 2)))
    with pytest.raises(MissingInputError, match="sub-00 has no contrast z"):
        fitted(group(grid, subjects, "z"))
    with pytest.raises(MissingInputError, match="sub-99.*--estimator mvdlm"):
        fitted(group(grid, [*subjects, Subject("sub-99", {})], "a"))
    subjects[1].stored["mvdlm"].voxel_arrays["scale"][0] = np.nan
    with pytest.raises(DataError, match="sub-01 lacks 1 voxels"):
        fitted(group(grid, subjects, "a"), **QUICK)


def test_a_window_that_nobody_shares_is_refused():
    designs = [design(40), design(120, first=150), design(120)]
    grid, subjects = people(np.ones((3, 2)), designs)
    with pytest.raises(DataError, match="in sub-01 only from scan .* sub-00 ends at scan 40"):
        fitted(group(grid, subjects, "a"), algorithm="ffbs")
    with pytest.raises(DataError, match="occurs in sub-01 only after scan 40"):
        fitted(group(grid, subjects[:2], "a"), algorithm="ffbs")
