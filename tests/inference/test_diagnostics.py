import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from bids_bayes.inference import diagnostics
from bids_bayes.inference.summaries import summarize_draws
from tests.inference.draws import ArrayDraws


def chains(memory, offset=0.0):
    draws = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(4, 500, 6)), axis=1)
    draws[0] += offset
    return draws


@pytest.mark.parametrize("draws", [chains(0.0), chains(0.8), chains(0.5, 1.0)])
def test_rhat_and_ess_match_arviz(draws):
    axes = {"chain_axis": 0, "draw_axis": 1}
    np.testing.assert_allclose(diagnostics.rhat(draws), array_stats.rhat(draws, **axes), rtol=1e-6)
    bulk = array_stats.ess(draws, method="bulk", **axes)
    np.testing.assert_allclose(diagnostics.ess_bulk(draws), bulk, rtol=0.05)
    tail = array_stats.ess(draws, method="tail", prob=(0.05, 0.95), **axes)
    np.testing.assert_allclose(diagnostics.ess_tail(draws), tail, rtol=0.05)


def test_summaries_match_numpy_and_only_a_stray_chain_warns():
    draws = chains(0.3)
    posterior = summarize_draws(ArrayDraws(draws), 6)
    np.testing.assert_allclose(
        posterior.maps["lower"], np.quantile(draws, 0.025, (0, 1)), rtol=1e-5
    )
    np.testing.assert_allclose(posterior.variance, draws.var((0, 1), ddof=1), rtol=1e-5)
    assert not posterior.warnings
    assert "not converged" in summarize_draws(ArrayDraws(chains(0.3, 3.0)), 6).warnings[0]
