from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg, stats

from bids_bayes.design.group import GroupDesign
from bids_bayes.design.types import Contrast
from bids_bayes.models.base.group_level import GroupLevelSettings
from bids_bayes.models.shared.summary.group import summarize_values
from bids_bayes.models.shared.summary.working import estimate_working

SLOPE = Contrast("x", ({"x": 1.0},))


def line(x, **fields):
    terms = (Contrast("one", ({"one": 1.0},)), SLOPE)
    return GroupDesign(np.column_stack([np.ones(len(x)), x]), ("one", "x"), terms, **fields)


def slope(values, design, **settings):
    return summarize_values(values, design, GroupLevelSettings(**settings))[1]


def p_values(summary):
    return 2 * stats.t.sf(np.abs(summary.effect / summary.standard_error), summary.dof)


def visits(rng, voxels, effect=0.0):
    people = np.repeat(np.arange(24), rng.integers(2, 5, 24))
    months = rng.uniform(-12, 12, len(people))
    start, change = rng.standard_normal((2, 24, voxels))[:, people]
    values = 2 * start + (effect + 0.1 * change) * months[:, None]
    design = line(months, people=people)
    return values + rng.standard_normal(values.shape), replace(design, random=design.matrix)


def test_two_groups_get_welchs_statistic_and_the_dof_of_their_true_variances():
    values = np.random.default_rng(0).standard_normal((40, 4000))
    values[:10] *= 2
    found = slope(values, line(np.arange(40) < 10))
    welch = stats.ttest_ind(values[:10], values[10:], equal_var=False)
    np.testing.assert_allclose(found.effect / found.standard_error, welch.statistic, atol=1e-4)
    shares = np.array([4 / 10, 1 / 30])
    assert found.dof == pytest.approx(shares.sum() ** 2 / np.sum(shares**2 / [9, 29]), rel=0.02)


def test_a_quiet_small_group_gains_no_dof_from_the_rest_of_the_map():
    values = np.random.default_rng(0).standard_normal((40, 500))
    values[:10] /= 2
    shares = np.array([1 / 10, 1 / 30])
    expected = shares.sum() ** 2 / np.sum(shares**2 / [9, 29])
    assert slope(values, line(np.arange(40) < 10)).dof == pytest.approx(expected)


@pytest.mark.parametrize("size, settings", [(10, {"variances": "equal"}), (1, {})])
def test_equal_variances_and_a_group_of_one_give_students_test(size, settings):
    values = np.random.default_rng(1).standard_normal((30, 50))
    found = slope(values, line(np.arange(30) < size), **settings)
    expected = stats.ttest_ind(values[:size], values[size:]).pvalue
    np.testing.assert_allclose(p_values(found), expected, rtol=1e-4)


def test_variance_that_grows_with_a_covariate_keeps_the_error_rate():
    rng = np.random.default_rng(2)
    x = rng.uniform(-1, 1, 40)
    values = rng.standard_normal((40, 40_000)) * (0.3 + np.abs(x))[:, None]
    assert np.mean(p_values(slope(values, line(x), variances="equal")) < 0.01) > 0.03
    found = slope(values, line(x))
    assert 0.005 < np.mean(p_values(found) < 0.01) < 0.0115
    hc2 = sm.OLS(values[:, 0], line(x).matrix).fit(cov_type="HC2")
    assert 1 <= found.standard_error[0] / hc2.bse[1] < 1.03


def test_the_sandwich_and_its_dof_match_the_dense_formulas():
    rng = np.random.default_rng(3)
    values, design = visits(rng, 20)
    working = estimate_working(replace(design, random=None), values, resistant=False)
    variances = np.bincount(design.people, design.matrix[:, 1] ** 2) ** 2
    found = working.projection().test(np.array([[0.0, 1.0]]), variances, equal=False)

    x, mine = design.matrix, design.people == np.arange(24)[:, None]
    weights, free = np.linalg.pinv(x)[1], np.eye(len(x)) - x @ np.linalg.pinv(x)
    shares = np.array(
        [weights[m] @ np.linalg.inv(linalg.sqrtm(free[np.ix_(m, m)])) @ free[m] for m in mine]
    )
    covariance = shares * variances[design.people] @ shares.T
    assert found.dof[0] == pytest.approx(np.trace(covariance) ** 2 / np.sum(covariance**2))
    truth = weights**2 @ variances[design.people]
    assert found.inflation[0] == pytest.approx(truth / np.trace(covariance))
    summary = slope(values, replace(design, random=None))
    ratio = summary.standard_error / np.linalg.norm(shares @ values, axis=0)
    assert np.ptp(ratio) < 1e-5 and ratio[0] == pytest.approx(1, abs=0.02)


def test_an_f_test_within_people_is_hotellings():
    values = np.random.default_rng(4).standard_normal((12, 3, 5)).cumsum(axis=1)
    names = ("a", "b", "c")
    term = Contrast("any", tuple({name: 1.0} for name in names), "F")
    design = GroupDesign(np.tile(np.eye(3), (12, 1)), names, (term,), np.arange(12).repeat(3))
    (found,) = summarize_values(values.reshape(36, 5), design, GroupLevelSettings())
    mean = values[..., 0].mean(axis=0)
    t_squared = 12 * mean @ np.linalg.solve(np.cov(values[..., 0].T), mean)
    assert (found.effect / found.standard_error)[0] ** 2 == pytest.approx(t_squared * 9 / 33, 1e-4)
    assert found.dof == 9


def test_uneven_visits_give_an_unbiased_slope_with_calibrated_errors():
    values, design = visits(np.random.default_rng(5), 20_000, effect=0.05)
    found = slope(values, design)
    assert found.effect.mean() == pytest.approx(0.05, abs=0.001)
    errors = replace(found, effect=found.effect - 0.05)
    assert np.mean(p_values(errors) < 0.05) == pytest.approx(0.05, abs=0.006)
    assert found.effect.std() < 0.8 * slope(values, replace(design, random=None)).effect.std()


def test_one_voxel_has_the_estimates_of_a_mixed_model():
    values, design = visits(np.random.default_rng(6), 1, effect=0.05)
    mixed = sm.MixedLM(values[:, 0], design.matrix, design.people, design.random / [1, 12]).fit()
    found = summarize_values(values, design, GroupLevelSettings())
    assert [each.effect[0] for each in found] == pytest.approx(mixed.fe_params, rel=2e-3)
    assert [each.standard_error[0] for each in found] == pytest.approx(mixed.bse_fe, rel=0.1)


def test_a_voxel_is_fitted_on_the_people_who_have_it():
    rng = np.random.default_rng(7)
    values = rng.standard_normal((14, 200))
    values[0, :60] = np.nan
    values[:, 150:][rng.random((14, 50)) < 0.2] = np.nan
    design = GroupDesign(np.ones((14, 1)), ("x",), (SLOPE,))
    (found,) = summarize_values(values, design, GroupLevelSettings())
    expected = stats.ttest_1samp(values, 0, nan_policy="omit")
    np.testing.assert_allclose(p_values(found), expected.pvalue, rtol=1e-4)
    np.testing.assert_array_equal(found.dof, expected.df)
    np.testing.assert_array_equal(np.sum(found.noise_maps != 0, axis=0), expected.df + 1)
    np.testing.assert_allclose(np.mean(found.noise_maps**2, axis=0), 1, rtol=1e-5)


@pytest.mark.parametrize("count", [20, 300])
def test_noise_maps_depend_on_neither_order_nor_units(count):
    rng = np.random.default_rng(8)
    values, x, order = rng.standard_normal((count, 60)), rng.random(count), rng.permutation(count)
    first, second = slope(values, line(x)), slope(1000 * values[order], line(x[order]))
    assert len(first.noise_maps) == min(count, 128)
    np.testing.assert_allclose(first.noise_maps, second.noise_maps, atol=1e-4)


def test_downweighting_resists_maps_in_other_units_and_leaves_clean_ones_alone():
    rng = np.random.default_rng(9)
    x = rng.standard_normal(30)
    values = 0.5 * x[:, None] + rng.standard_normal((30, 3000))
    clean = slope(values, line(x))
    np.testing.assert_array_equal(
        slope(values, line(x), outliers="downweight").effect, clean.effect
    )
    values[:3] *= 300
    found = slope(values, line(x), outliers="downweight")
    assert found.effect.mean() == pytest.approx(0.5, abs=0.02)
    assert found.effect.std() < 1.3 * clean.effect.std()
