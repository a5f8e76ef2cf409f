"""The vector operations and random numbers, against NumPy and SciPy."""

import numba
import numpy as np
import pytest
from scipy import stats

from bids_bayes.lanes import random
from bids_bayes.lanes.vectors import LANES, exp, get, if_less, log, put, sqrt


def mapped(operation, values):
    @numba.njit
    def apply(values, out):
        for row in range(len(values)):
            put(out, row, operation(get(values, row)))

    values = values.astype(np.float32).reshape(-1, LANES)
    apply(values, out := np.empty_like(values))
    return values.astype(float), out


@pytest.mark.parametrize(
    ("ours", "theirs", "values"),
    [
        (log, np.log, np.geomspace(1e-37, 1e37, 8000)),
        (exp, np.exp, np.linspace(-86, 87, 8000)),
        (sqrt, np.sqrt, np.geomspace(1e-30, 1e30, 800)),
        (
            numba.njit(lambda x: if_less(x, 1, 2 - x / 4, 3 * x + x)),
            lambda x: np.where(x < 1, 2 - x / 4, 4 * x),
            np.linspace(-3, 3, 80),
        ),
    ],
)
def test_operations_match_numpy(ours, theirs, values):
    values, found = mapped(ours, values)
    np.testing.assert_allclose(found, theirs(values), rtol=2e-5)


@pytest.mark.parametrize(
    ("draw", "law"),
    [(random.uniform, stats.uniform), (random.normal, stats.norm), (random.gumbel, stats.gumbel_r)],
)
def test_draws_follow_their_law_and_are_independent_in_time_and_between_lanes(draw, law):
    @numba.njit
    def fill(stream, out):
        for row in range(len(out)):
            put(out, row, draw(stream))

    draws = np.empty((100_000, LANES), np.float32)
    fill(random.new_streams(1, np.random.default_rng(0))[0], draws)
    assert stats.kstest(draws.ravel(), law.cdf).pvalue > 1e-3
    assert np.mean(draws > law.isf(1e-3)) == pytest.approx(1e-3, rel=0.15)
    correlations = np.corrcoef(np.hstack([draws[1:], draws[:-1]]).T) - np.eye(2 * LANES)
    assert np.abs(correlations).max() < 4.5 / len(draws) ** 0.5
