import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from scipy import stats

from bids_bayes.dataset.group.formula import formula_columns, parse_formula
from bids_bayes.errors import DataError, UsageError
from tests.dataset.group.cohorts import cohort, effects_and_t, plan, write_participants, write_table

AGE = np.array([21, 34, 28, 45, 52, 23, 39, 31, 60, 26, 48, 37.0])
GROUP = np.array(["control"] * 5 + ["patient"] * 7)
SITE = np.array(["a", "b", "c"] * 4)
VALUES = np.random.default_rng(0).normal(size=(12, 2)) + 1


def close(*expected):
    return pytest.approx(expected, rel=1e-4)


@pytest.fixture
def root(tmp_path):
    write_participants(tmp_path, age=AGE, group=GROUP, site=SITE, months=AGE * 12, same=[3] * 12)
    return tmp_path


def results(root, formula, values=VALUES[:, 0], sessions=(None,)):
    inputs = cohort(12, sessions)
    return effects_and_t(plan(root, inputs, formula)[0], inputs, values)


def test_the_default_is_a_one_sample_test_that_needs_no_table(tmp_path):
    y = VALUES[:, 0]
    assert results(tmp_path, None) == {"intercept": close(y.mean(), stats.ttest_1samp(y, 0)[0])}


def test_a_continuous_covariate_is_centred(root):
    found, line = results(root, "1 + age"), stats.linregress(AGE, VALUES[:, 0])
    assert found["age"] == close(line.slope, line.slope / line.stderr)
    assert found["intercept"][0] == pytest.approx(VALUES[:, 0].mean())


def test_two_groups_give_the_two_sample_test_and_the_mean_of_their_means(root):
    control, patient = VALUES[:5, 0], VALUES[5:, 0]
    found = results(root, "group")
    difference = patient.mean() - control.mean()
    assert found["group"] == close(difference, stats.ttest_ind(patient, control)[0])
    assert found["intercept"][0] == pytest.approx((patient.mean() + control.mean()) / 2)
    assert results(root, "C(group, Treatment('patient'))")["group"][0] == pytest.approx(-difference)
    assert results(root, "0 + group")["group_control"][0] == pytest.approx(control.mean())


def test_three_levels_are_compared_with_the_first(root):
    found, y = results(root, "site"), VALUES[:, 0]
    assert list(found) == ["intercept", "site_b_vs_a", "site_c_vs_a"]
    assert found["site_c_vs_a"][0] == pytest.approx(y[2::3].mean() - y[::3].mean())


def test_an_interaction_is_the_difference_of_slopes(root):
    slopes = [np.polyfit(AGE[g == GROUP], VALUES[g == GROUP, 0], 1)[0] for g in np.unique(GROUP)]
    found = results(root, "age * group")
    assert found["age:group"][0] == pytest.approx(slopes[1] - slopes[0], rel=1e-4)
    assert found["age"][0] == pytest.approx(np.mean(slopes), rel=1e-4)


def test_sessions_are_averaged_unless_the_formula_names_them(root):
    means = VALUES.mean(axis=1)
    assert results(root, "1", VALUES, "12")["intercept"] == close(
        means.mean(), stats.ttest_1samp(means, 0)[0]
    )


def test_paired_sessions_and_their_interaction_with_groups(root):
    change = VALUES[:, 1] - VALUES[:, 0]
    paired = stats.ttest_rel(VALUES[:, 1], VALUES[:, 0])[0]
    assert results(root, "session", VALUES, "12")["session"] == close(change.mean(), paired)
    assert results(root, "session * group", VALUES, "12")["session:group"] == close(
        change[5:].mean() - change[:5].mean(), stats.ttest_ind(change[5:], change[:5])[0]
    )


def test_a_counterbalanced_factor_is_paired_by_its_own_levels(root):
    for number in range(12):
        path = root / f"sub-{number + 1:02}" / f"sub-{number + 1:02}_sessions.tsv"
        write_table(path, session_id=["ses-1", "ses-2"], drug=["on", "off"][:: (-1) ** number])
    change = (VALUES[:, 0] - VALUES[:, 1]) * (-1) ** np.arange(12)
    found = results(root, "drug", VALUES, "12")["drug"]
    assert found == close(change.mean(), stats.ttest_1samp(change, 0)[0])


def test_who_lacks_a_session_or_a_contrast_is_named(root):
    samples, notes = plan(root, cohort(12, "12")[1:], "session")
    assert [len(each.observations) for each in samples] == [11, 11]
    assert any("Left out" in note and "sub-01" in note for note in notes)
    samples, notes = plan(root, cohort(11, contrasts=("c", "d")) + cohort(12)[11:])
    assert [len(each.observations) for each in samples] == [12, 11]
    assert "Contrast d is missing for sub-12." in notes


@pytest.mark.parametrize(
    "text", ["1 + age", "0 + C(group)", "age * group", "group / age", "(age + group) * site"]
)
def test_uncentred_columns_are_formulaics(text):
    data = {"age": AGE, "group": GROUP.astype(object), "site": SITE.astype(object)}
    columns = formula_columns(parse_formula(text, ""), data, 12, centred=False)
    expected = model_matrix(text, pd.DataFrame(data)).rename(columns={"Intercept": "intercept"})
    assert {c.name: list(c.values) for c in columns} == expected.astype(float).to_dict("list")


@pytest.mark.parametrize(
    ("formula", "error", "words"),
    [
        ("agee", UsageError, "Valid: age"),
        ("np.log(age)", UsageError, "cannot be read"),
        ("{age + 1}", UsageError, "cannot be read"),
        ("y ~ age", UsageError, "cannot be read"),
        ("age + (1|site)", UsageError, "only by participant"),
        ("age | participant", UsageError, "out of place"),
        ("age * (1 | participant)", UsageError, "out of place"),
        ("age + (1 | participant)", DataError, "nothing is repeated"),
        ("age group", UsageError, "not a formula"),
        ("0", UsageError, "no terms"),
        ("C(group, 'x')", UsageError, "no level 'x'"),
        ("*".join("abcdefghijkl"), UsageError, "too large"),
        ("age + months", DataError, "months is a combination of age"),
        ("same", DataError, "3 for every participant"),
        ("age * group * site", DataError, "need at least 13"),
    ],
)
def test_refusals(root, formula, error, words):
    with pytest.raises(error, match=words):
        plan(root, cohort(12), formula)
