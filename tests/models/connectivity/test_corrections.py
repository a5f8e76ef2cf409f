"""Prewhitening, and the correction for testing many edges."""

import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.stats.multitest import multipletests

from bids_bayes.design.matrix import make_design
from bids_bayes.models.connectivity import regions
from bids_bayes.models.connectivity.people import edge_tests, people_edges
from bids_bayes.models.connectivity.statistics import residual_correlation
from bids_bayes.simulate.networks import chain, network_cohort


def test_prewhitening_recovers_the_correlation_of_the_innovations():
    """Unwhitened, series with these two coefficients would correlate at 0.26."""
    shocks = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 600)
    series = np.column_stack([lfilter([1], [1, -0.9], shocks[:, 0]), shocks[:, 1]])
    design = make_design(2.0 * np.arange(600), {}, high_pass=0)
    assert residual_correlation(series, design)[0][0, 1] == pytest.approx(0.6, abs=0.08)


def test_edges_are_selected_by_benjamini_hochberg():
    patient = np.arange(30) < 15
    edges = np.tile(chain(16), (30, 1))
    edges[patient, 3] = 0.2
    cohort = network_cohort(np.random.default_rng(0), edges, 1000, {"patient": patient * 1.0})
    (table,) = edge_tests(cohort, people_edges(cohort, regions.gather(cohort)))
    p, selected = table.columns["p"], table.columns["selected"]
    np.testing.assert_array_equal(selected, multipletests(p, 0.05, "fdr_bh")[0])
    assert selected[3] and selected.sum() < np.sum(p < 0.05)
