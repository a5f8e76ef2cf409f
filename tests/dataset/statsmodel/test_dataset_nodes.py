import numpy as np
import pytest
from scipy import stats

from bids_bayes.errors import DataError, UsageError
from tests.dataset.group.cohorts import cohort, effects_and_t, fit_samples, plan, write_participants
from tests.dataset.statsmodel.studies import contrast, node, run_node, write_model

AGE = np.array([21, 34, 28, 45, 52, 23, 39, 31, 60, 26.0])
VALUES = np.random.default_rng(1).normal(size=(10, 2)) + np.arange(10)[:, None]
CHANGE = VALUES[:, 1] - VALUES[:, 0]
RUN = run_node(contrasts=[contrast(name, [f"trial_type.{name}"], [1]) for name in "ab"])
BOTH = node(
    "Dataset", "", ["a", "b"], contrasts=[contrast("any", ["a", "b"], [[1, 0], [0, 1]], "F")]
)


def close(*expected):
    return pytest.approx(expected, rel=1e-4)


def results(root, dataset, inputs, values):
    samples, notes = plan(root, inputs, model=write_model(root, RUN, dataset))
    return effects_and_t(samples, inputs, values), notes


def test_a_missing_covariate_leaves_the_person_out_before_demeaning(tmp_path):
    write_participants(tmp_path, age=AGE, score=["n/a", *AGE[1:] % 7])
    dataset = node(
        "Dataset", "contrast", [1, "age", "score"], [{"Name": "Demean", "Input": ["age", "score"]}]
    )
    found, notes = results(tmp_path, dataset, cohort(10, contrasts=("a",)), VALUES[:, 0])
    expected = np.linalg.lstsq(np.c_[np.ones(9), AGE[1:], AGE[1:] % 7], VALUES[1:, 0])[0]
    assert found["age"][0] == pytest.approx(expected[1], rel=1e-4)
    assert found["intercept"][0] == pytest.approx(VALUES[1:, 0].mean())
    assert any("score is n/a" in note and "sub-01" in note for note in notes)


def test_redundant_columns_serve_contrasts_that_can_be_estimated(tmp_path):
    write_participants(tmp_path, sex=list("FFFFMMMMMM"))
    steps, inputs = [{"Name": "Factor", "Input": "sex"}], cohort(10, contrasts=("a",))
    dataset = node(
        "Dataset", "contrast", [1, "sex.*"], steps, [contrast("d", ["sex.M", "sex.F"], [1, -1])]
    )
    women, men = VALUES[:4, 0], VALUES[4:, 0]
    found, _ = results(tmp_path, dataset, inputs, VALUES[:, 0])
    assert found["d"] == close(men.mean() - women.mean(), stats.ttest_ind(men, women)[0])
    with pytest.raises(DataError, match="cannot estimate"):
        results(tmp_path, node("Dataset", "contrast", [1, "sex.*"], steps), inputs, VALUES[:, 0])
    with pytest.raises(DataError, match="no participant has the level of sex.m"):
        results(tmp_path, node("Dataset", "contrast", [1, "sex.m"], steps), inputs, VALUES[:, 0])


@pytest.mark.parametrize("formula", ["1 + session", "1 + session + subject"])
def test_sessions_of_a_person_are_paired_with_or_without_a_column_each(tmp_path, formula):
    change = contrast("change", ["session[T.2]"], [1])
    dataset = node("Dataset", "contrast", ["session"], contrasts=[change], Formula=formula)
    found, notes = results(tmp_path, dataset, cohort(10, "12", ("a",))[1:], VALUES.ravel()[1:])
    assert found["change"] == close(CHANGE[1:].mean(), stats.ttest_1samp(CHANGE[1:], 0)[0])
    assert any("Left out" in note and "sub-01" in note for note in notes)


def test_a_group_by_session_interaction_compares_the_changes(tmp_path):
    write_participants(tmp_path, group=list("xxxxyyyyyy"))
    test = contrast("interaction", ["session[T.2]:group[T.y]"], [1])
    dataset = node("Dataset", "contrast", contrasts=[test], Formula="1 + session * group")
    found, _ = results(tmp_path, dataset, cohort(10, "12", ("a",)), VALUES)
    assert found["interaction"] == close(
        CHANGE[4:].mean() - CHANGE[:4].mean(), stats.ttest_ind(CHANGE[4:], CHANGE[:4])[0]
    )


def test_sessions_that_the_design_does_not_tell_apart_are_averaged(tmp_path):
    found, _ = results(tmp_path, node("Dataset", "contrast"), cohort(10, "12", ("a",)), VALUES)
    means = VALUES.mean(axis=1)
    assert found["intercept"] == close(means.mean(), stats.ttest_1samp(means, 0)[0])


def test_an_f_test_between_groups_is_the_analysis_of_variance(tmp_path):
    write_participants(tmp_path, site=list("xxxyyyzzzz"))
    test = contrast("site", ["site[T.y]", "site[T.z]"], [[1, 0], [0, 1]], "F")
    dataset = node("Dataset", "contrast", contrasts=[test], Formula="1 + site")
    found, _ = results(tmp_path, dataset, cohort(10, contrasts=("a",)), VALUES[:, 0])
    expected = stats.f_oneway(*np.split(VALUES[:, 0], [3, 6]))[0]
    assert found["site"][1] == pytest.approx(expected, rel=1e-4)


def test_an_f_test_within_people_is_hotellings_and_holds_its_level(tmp_path):
    rng, inputs = np.random.default_rng(2), cohort(10, contrasts=("a", "b"))
    maps = rng.normal(size=(10, 2, 4000)) + 3 * rng.normal(size=(10, 1, 4000))
    samples, _ = plan(tmp_path, inputs, model=write_model(tmp_path, RUN, BOTH))
    effects = {each.label: {"a": a, "b": b} for each, (a, b) in zip(inputs, maps, strict=True)}
    (found,) = fit_samples(samples, effects).values()
    mean = maps[..., 0].mean(axis=0)
    t_squared = 10 * mean @ np.linalg.solve(np.cov(maps[..., 0].T), mean)
    assert found.maps["F"][0] == pytest.approx(t_squared * 8 / (2 * 9), rel=1e-4)
    assert np.mean(found.maps["p"] < 0.05) == pytest.approx(0.05, abs=0.011)  # 3 standard errors


def test_filters_choose_participants_and_other_tools_labels_match(tmp_path):
    write_participants(tmp_path, group=list("xxxxyyyyyy"))
    edges = [
        {
            "Source": "run",
            "Destination": "dataset",
            "Filter": {"group": "y", "contrast": "trial_type.a"},
        }
    ]
    fields = {"Edges": edges, "Input": {"subject": list(range(1, 9))}}
    model = write_model(tmp_path, run_node(), node("Dataset", "contrast"), **fields)
    (sample,), _ = plan(tmp_path, cohort(10, contrasts=("trialTypeA", "trialTypeB")), model=model)
    assert [part[:2] for (part,) in sample.observations] == [
        (f"sub-0{n}", "trialTypeA") for n in (5, 6, 7, 8)
    ]


def test_the_formula_flag_serves_only_a_model_without_a_dataset_node(tmp_path):
    write_participants(tmp_path, age=AGE)
    (sample,), _ = plan(tmp_path, cohort(10), "age", model=write_model(tmp_path, RUN))
    assert sample.design.column_names == ("intercept", "age")
    with pytest.raises(UsageError, match="--group-formula"):
        plan(tmp_path, cohort(10), "age", model=write_model(tmp_path, RUN, BOTH))
