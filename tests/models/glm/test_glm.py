import numpy as np
import pytest
from scipy import stats

from bids_bayes import api
from bids_bayes.design.types import Contrast
from bids_bayes.models.base.data import ParticipantData
from bids_bayes.simulate.noise import blocks, smooth_noise

SHAPE = (20, 20, 10)
GRID = api.Grid(np.ones(SHAPE, bool))


def null_run(seed, scans=150, autocorrelation=0.5, keep=None):
    times = np.arange(scans) * 2.0
    conditions = {"a": blocks(2 * scans, 14, 46), "b": blocks(2 * scans, 14, 46, 30)}
    noise = smooth_noise(np.random.default_rng(seed), scans, SHAPE, 0.1, autocorrelation)
    return noise.reshape(scans, -1), api.make_design(times, conditions, keep=keep)


def posterior(runs, weights, combined="joint"):
    data = api.participant_data(GRID, runs, {"c": weights})
    return api.fit("glm", data, settings={"runs": combined}).posteriors[api.Key("c")]


def test_matches_generalised_least_squares_with_the_true_covariance():
    bold, design = null_run(0)
    bold += design.task[:, :1]
    matrix = np.column_stack([design.task, design.nuisance])
    precision = np.linalg.inv(0.5 ** np.abs(np.subtract.outer(np.arange(150), np.arange(150))))
    covariance = np.linalg.inv(matrix.T @ precision @ matrix)
    result = posterior([(bold, design)], {"a": 1})
    expected = (covariance @ matrix.T @ precision @ bold)[0]
    assert np.abs(result.effect - expected).mean() < 0.03 * np.sqrt(covariance[0, 0])
    assert result.variance.mean() == pytest.approx(covariance[0, 0], rel=0.03)


@pytest.mark.parametrize("combined", ["mean", "joint"])
def test_z_is_standard_normal_over_unequal_runs_with_censored_scans(combined):
    keep = np.random.default_rng(1).random(150) > 0.15
    first, second = null_run(2, keep=keep), null_run(3, 90, 0.2)
    first[0][~keep] += 50
    z = posterior([first, (3 * second[0], second[1])], {"a": 1, "b": -1}, combined).maps["z"]
    assert abs(z.mean()) < 0.05
    assert z.std() == pytest.approx(1, abs=0.04)


def test_the_joint_fit_weighs_runs_by_their_precision_and_the_mean_does_not():
    (first, design), (second, _) = null_run(6), null_run(7)
    runs = [(first + design.task[:, :1], design), (3 * second + 2 * design.task[:, :1], design)]
    assert posterior(runs, {"a": 1}, "mean").effect.mean() == pytest.approx(1.5, abs=0.03)
    assert posterior(runs, {"a": 1}, "joint").effect.mean() == pytest.approx(1.1, abs=0.03)


def test_a_contrast_across_runs_with_one_condition_each():
    runs = []
    for seed, (name, size) in enumerate({"a": 2.0, "b": 0.5}.items()):
        design = api.make_design(np.arange(150) * 2.0, {name: blocks(300, 14, 20)})
        runs.append((null_run(seed)[0] + size * design.task, design))
    assert posterior(runs, {"a": 1, "b": -1}).effect.mean() == pytest.approx(1.5, abs=0.03)
    assert posterior(runs, {"b": 1}).effect.mean() == pytest.approx(0.5, abs=0.03)


def test_f_test_has_uniform_p_values():
    data = api.participant_data(GRID, [null_run(4)], {})
    both = Contrast("any", ({"a": 1.0}, {"b": 1.0}), "F")
    result = api.fit("glm", ParticipantData(GRID, data.runs, (both,)))
    assert stats.kstest(result.posteriors[api.Key("any")].maps["p"], "uniform").statistic < 0.03


def test_group_terms_match_scipy():
    rng = np.random.default_rng(5)
    effects, age = rng.normal(0.3, 1, (15, GRID.n_voxels)), rng.normal(40, 9, 15)
    mean = api.fit("glm", api.group_data(GRID, effects)).posteriors[api.Key("effect", "intercept")]
    np.testing.assert_allclose(mean.maps["p"], stats.ttest_1samp(effects, 0).pvalue, rtol=1e-3)
    result = api.fit(
        "glm", api.group_data(GRID, effects, {"age": age}), settings={"variances": "equal"}
    )
    slope, expected = (
        result.posteriors[api.Key("effect", "age")],
        stats.linregress(age, effects[:, 7]),
    )
    assert slope.effect[7] == pytest.approx(expected.slope, rel=1e-4)
    assert slope.maps["p"][7] == pytest.approx(expected.pvalue, rel=1e-3)
