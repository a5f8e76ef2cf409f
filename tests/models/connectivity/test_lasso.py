"""The graphical lasso leaves its prior invariant when the data come from that prior (Geweke)."""

import numpy as np
import pytest
from scipy import stats

from bids_bayes.models.connectivity import lasso
from bids_bayes.models.connectivity.settings import ConnectivitySettings

SHARED = ConnectivitySettings(
    connectivity_penalty="shared", connectivity_penalty_shape=6, connectivity_penalty_rate=3
)
EDGE = ConnectivitySettings(connectivity_penalty_shape=3, connectivity_penalty_rate=1)
# Edges this small leave a prior of several blocks positive definite often enough.
WIDE = ConnectivitySettings(connectivity_penalty_shape=3, connectivity_penalty_rate=0.2)


def prior_draws(settings, size, count, rng):
    """Equation 4, by rejection."""
    shape, scale = settings.connectivity_penalty_shape, 1 / settings.connectivity_penalty_rate
    kept = []
    while len(kept) < count:
        shared = settings.connectivity_penalty == "shared"
        penalty = rng.gamma(shape, scale, (2000, 1, 1) if shared else (2000, size, size))
        edges = np.triu(rng.laplace(size=(2000, size, size)) / penalty, 1)
        diagonal = rng.exponential(2, (2000, size, 1)) / (penalty if shared else 1)
        matrices = edges + edges.transpose(0, 2, 1) + diagonal * np.eye(size)
        kept += list(matrices[np.linalg.eigvalsh(matrices)[:, 0] > 0])
    return np.array(kept[:count])


def features(precision, scatter):
    edges = lasso.partial_correlations(precision)
    return [
        np.log(np.diag(precision)).mean(),
        np.linalg.slogdet(precision)[1],
        np.log(np.abs(edges)).mean(),
        np.mean(edges**2),
        edges[-1],
        np.sum(precision * scatter),
    ]


def geweke_p(settings, size, n_samples, count):
    rng = np.random.default_rng(0)
    changes = []
    for precision in prior_draws(settings, size, count, rng):
        samples = rng.multivariate_normal(np.zeros(size), np.linalg.inv(precision), n_samples)
        scatter = samples.T @ samples
        before = features(precision, scatter)
        for _ in range(4):
            lasso.sweep(precision, scatter, n_samples, settings, rng)
        changes.append(np.subtract(features(precision, scatter), before))
    return stats.ttest_1samp(changes, 0).pvalue.min()


@pytest.mark.parametrize(
    ("settings", "size", "n_samples"), [(SHARED, 3, 5), (EDGE, 4, 2), (WIDE, lasso.BLOCK + 3, 10)]
)
def test_sweeps_keep_the_joint_distribution(settings, size, n_samples):
    assert geweke_p(settings, size, n_samples, 800) > 1e-3


@pytest.mark.parametrize(
    ("settings", "conditional"),
    [(SHARED, "draw_shared_penalty"), (SHARED, "draw_shrinkage"), (EDGE, "draw_edge_penalties")],
)
def test_a_broken_conditional_is_noticed(monkeypatch, settings, conditional):
    right = getattr(lasso, conditional)
    monkeypatch.setattr(lasso, conditional, lambda *arguments: 2 * right(*arguments))
    assert geweke_p(settings, 3, 5, 400) < 1e-4


def test_a_wrong_sample_count_in_the_columns_is_noticed(monkeypatch):
    right = lasso.draw_columns
    monkeypatch.setattr(lasso, "draw_columns", lambda *a: right(*a[:4], a[4] - 1, *a[5:]))
    assert geweke_p(SHARED, 3, 5, 400) < 1e-4


def test_partial_correlation_is_the_correlation_of_residuals():
    values = np.random.default_rng(1).normal(size=(50, 4)).cumsum(axis=1)
    values -= values.mean(axis=0)
    pair, rest = values[:, [1, 2]], values[:, [0, 3]]
    expected = np.corrcoef((pair - rest @ np.linalg.lstsq(rest, pair)[0]).T)[0, 1]
    edges = lasso.partial_correlations(np.linalg.inv(values.T @ values))
    assert edges[3] == pytest.approx(expected)
