"""Geweke's test of the joint sampler, on scans simulated from equation 2.

B has a normal prior here, since the tensor's own sweep has its own test.
"""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from bids_bayes.models.btrr.paper import joint_sampler, sampler
from bids_bayes.models.connectivity.settings import ConnectivitySettings

SETTINGS = ConnectivitySettings(
    connectivity_penalty="shared", connectivity_penalty_shape=8, connectivity_penalty_rate=4
)
REGIONS = np.array([0, 0, 1, 1, 1, 2])  # the last voxel lies outside the atlas
SIZES, SPREAD = np.array([2, 3]), np.array([0.3, 0.15])
REGRESSORS = [np.array(x) for x in ([0, 0.4], [1, 1.5, 1.2], [-1, -0.6], [0.5, 0, 0.1, 0.3])]
PRIOR_SD = 0.3


@pytest.fixture(autouse=True)
def normal_prior(monkeypatch):
    def sweep(tensor, estimate, precision, rng):
        total = precision + PRIOR_SD**-2
        tensor.effect = rng.normal(precision * estimate / total, total**-0.5)

    monkeypatch.setattr(sampler, "sweep", sweep)


def draw_prior(rng):
    while True:
        (a, b), edge = rng.exponential(2, 2), rng.laplace()
        if a * b > edge**2:
            break
    precision = np.array([[a, edge], [edge, b]]) / rng.gamma(8, 1 / 4)
    effects = SPREAD * rng.multivariate_normal([0, 0], np.linalg.inv(precision), len(REGRESSORS))
    variance = joint_sampler.NOISE_RATE / rng.gamma(joint_sampler.NOISE_SHAPE)
    effect = rng.normal(0, PRIOR_SD, len(REGIONS))
    pieces = [np.arange(3), np.arange(3, 6)]
    tensors = [SimpleNamespace(), SimpleNamespace()]
    return joint_sampler.State(pieces, tensors, effect, variance, effects, precision)


def draw_data(state, rng):
    scans = [
        rng.normal(np.outer(x, state.effect) + np.append(d, 0)[REGIONS], state.noise_variance**0.5)
        for x, d in zip(REGRESSORS, state.region_effects, strict=True)
    ]
    x = np.concatenate([each - each.mean() for each in REGRESSORS])
    y = np.vstack([each - each.mean(axis=0) for each in scans])
    estimate = x @ y / (x @ x)
    between = joint_sampler.Between(
        np.array([[each[:, g == REGIONS].mean() for g in range(2)] for each in scans]),
        np.array([each.mean() for each in REGRESSORS]),
        np.array([len(each) for each in REGRESSORS], float),
        REGIONS,
        SIZES,
        SPREAD,
    )
    squares, dof = np.sum((y - np.outer(x, estimate)) ** 2), len(x) - len(scans) - 1
    return joint_sampler.Statistics(estimate, x @ x, squares, dof * len(REGIONS), between)


def features(state, data):
    """None depends on the mean of d, whose prior is flat."""
    scores = (state.region_effects - state.region_effects.mean(axis=0)) / SPREAD
    errors = data.between.unexplained(state.effect) - state.region_effects
    sums = [
        state.noise_variance,
        np.linalg.det(state.precision),
        np.sum(state.effect**2),
        np.sum(data.between.average(state.effect) ** 2),
        np.sum((state.effect - data.estimate) ** 2) / state.noise_variance,
        np.sum(scores @ state.precision * scores),
        np.sum(errors**2) / state.noise_variance,
    ]
    return np.log(sums)


def geweke_p(count):
    rng = np.random.default_rng(0)
    changes = []
    for _ in range(count):
        state = draw_prior(rng)
        data = draw_data(state, rng)
        before = features(state, data)
        for _ in range(4):
            joint_sampler.sweep(state, data, SETTINGS, rng)
        changes.append(features(state, data) - before)
    return stats.ttest_1samp(changes, 0).pvalue.min()


def test_sweeps_keep_the_joint_distribution():
    assert geweke_p(1200) > 1e-3


@pytest.mark.parametrize(
    ("conditional", "broken"),
    [
        ("draw_noise_variance", lambda right: lambda *a: 1.2 * right(*a)),
        ("_draw_each", lambda right: lambda d, y, w, prior, z: right(d, y, w, 0 * prior, z)),
        ("complete_estimate", lambda right: lambda s, d, r: (d.estimate, right(s, d, r)[1])),
    ],
)
def test_a_broken_conditional_is_noticed(monkeypatch, conditional, broken):
    monkeypatch.setattr(joint_sampler, conditional, broken(getattr(joint_sampler, conditional)))
    assert geweke_p(400) < 1e-4
