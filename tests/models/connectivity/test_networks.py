"""From participants' scans to the two matrices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from bids_bayes.design.matrix import make_design
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import Part
from bids_bayes.models.base.results import Fit, Key
from bids_bayes.models.connectivity import networks, regions
from bids_bayes.models.connectivity.people import people_edges
from bids_bayes.models.connectivity.selection import select_edges
from bids_bayes.models.connectivity.settings import ConnectivitySettings
from bids_bayes.models.connectivity.statistics import residual_correlation
from bids_bayes.simulate.networks import chain, network_cohort
from bids_bayes.simulate.tensor_studies import block_regressor, fitted_group, participant
from bids_bayes.space.grid import Grid

SHORT = ConnectivitySettings(connectivity_iterations=150, connectivity_burn_in=50)
SIZE = 6
GRID = Grid(np.ones((SIZE, 1, 1), bool), regions=np.arange(1, SIZE + 1), region_names=(*"abcdef",))
FIRST_EDGE, LAST_EDGE = 0, 14


def group(rng, n_subjects=16, *, coupling=0.5, baseline=100.0, change=lambda bold: bold):
    """The series of a and b are coupled, and the baselines of e and f. All follow the task."""

    def subject(n_scans):
        regressor = block_regressor(n_scans)
        noise = lfilter([1], [1, -0.6], rng.normal(size=(n_scans, SIZE)), axis=0)
        noise[:, 1] = coupling * noise[:, 0] + np.sqrt(1 - coupling**2) * noise[:, 1]
        offsets = rng.normal(size=SIZE)
        offsets[5] = offsets[4] + 0.3 * offsets[5]
        bold = noise + regressor[:, None] + baseline + 5 * offsets
        return participant(GRID, change(bold), regressor)

    return fitted_group(GRID, (subject(80 + 5 * number) for number in range(n_subjects)))


def estimate(data, context=None):
    fit = Fit()
    networks.add_networks(fit, data, SHORT, context or Context(), random=True)
    return fit


def selected(network):
    return np.flatnonzero(select_edges(network).sign).tolist()


@pytest.fixture(scope="module")
def data():
    return group(np.random.default_rng(0))


def test_each_matrix_finds_its_own_edge_and_not_the_shared_task(data):
    fit = estimate(data)
    assert selected(fit.networks["timeseries"]) == [FIRST_EDGE]
    assert selected(fit.networks["subjects"]) == [LAST_EDGE]
    assert fit.networks["timeseries"].posterior.effect[FIRST_EDGE] == pytest.approx(0.5, abs=0.06)
    assert not fit.warnings


def test_neither_threads_nor_units_change_the_result(data):
    scaled = group(np.random.default_rng(0), change=lambda bold: 1000 * bold)
    serial, threaded = estimate(data), estimate(data, Context(threads=2))
    for name, network in estimate(scaled).networks.items():
        expected = serial.networks[name].posterior.effect
        np.testing.assert_array_equal(threaded.networks[name].posterior.effect, expected)
        np.testing.assert_allclose(network.posterior.effect, expected, atol=0.05)


@pytest.mark.parametrize("filter_", [([1], [1, -0.8]), ([1, 2, 2, 1], [1])])
def test_autocorrelation_is_charged_for(filter_):
    """Correlations of independent series have variance 1 / dof, whether or not noise is AR(1)."""
    rng = np.random.default_rng(1)
    design = make_design(2.0 * np.arange(200), {}, keep=rng.random(200) > 0.05)
    series = lfilter(*filter_, rng.normal(size=(200, 60)), axis=0)
    correlation, dof = residual_correlation(series[design.keep], design)
    assert dof * np.mean(correlation[np.triu_indices(60, 1)] ** 2) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("n_scans", [300, 20])
def test_intervals_allow_for_edges_that_differ_between_people(n_scans):
    """With 20 scans for 12 regions, nobody has partial correlations of their own."""
    rng, truth = np.random.default_rng(2), chain(12)
    covered, chosen = [], []
    for _ in range(8):
        spread = np.where(np.arange(len(truth)) % 4 == 0, 0.12, 0)
        cohort = network_cohort(rng, rng.normal(truth, spread, (24, len(truth))), n_scans)
        network = estimate(cohort).networks["timeseries"]
        maps = network.posterior.maps
        covered.append(((maps["lower"] <= truth) & (truth <= maps["upper"]))[spread > 0])
        chosen.append(select_edges(network).sign != 0)
        assert network.posterior.effect[truth > 0].mean() == pytest.approx(0.3, abs=0.06)
    assert 0.89 < np.mean(covered) < 0.99
    assert np.mean(chosen, 0)[truth == 0].mean() < 0.02 < 0.7 < np.mean(chosen, 0)[truth > 0].mean()


def test_too_few_scans_for_the_regions_are_pooled_with_a_warning():
    fit = estimate(network_cohort(np.random.default_rng(2), np.tile(chain(12), (3, 1)), 11))
    assert "p" not in fit.networks["timeseries"].posterior.maps
    assert "at most 10 regions" in fit.warnings[0]


def test_an_edge_that_differs_between_groups_is_found_with_welchs_t():
    patient = np.arange(30) < 10
    edges = np.tile(chain(6), (30, 1))
    edges[patient, 3] = 0.25
    cohort = network_cohort(np.random.default_rng(3), edges, 2000, {"patient": patient * 1.0})
    fit = estimate(cohort)
    (table,) = fit.tables
    assert table.key == Key(term="patient", desc="timeseries")
    assert np.flatnonzero(table.columns["selected"]).tolist() == [3]
    assert (table.columns["region_a"][3], table.columns["region_b"][3]) == ("r0", "r4")
    own = [
        np.linalg.inv(s.stored["glm"].arrays["region_correlation"])
        for s in cohort.subjects.values()
    ]
    own = np.array([-each[0, 4] / np.sqrt(each[0, 0] * each[4, 4]) for each in own])
    expected = stats.ttest_ind(own[patient], own[~patient], equal_var=False).statistic
    assert table.columns["t"][3] == pytest.approx(expected, rel=1e-3)
    assert "baselines" not in " ".join(fit.methods) and "test its terms" in fit.methods[1]


def test_two_strong_edges_are_found_among_more_regions_than_subjects():
    values = np.random.default_rng(3).normal(size=(30, 100))
    values[:, 1], values[:, 99] = (values[:, k] + 0.3 * values[:, k + 1] for k in (0, 98))
    evidence = regions.Evidence(np.ones(100, bool), 29 * np.corrcoef(values.T), 29)
    edges = selected(networks.sample_network("subjects", evidence, SHORT, Context()))
    assert {0, 4949} <= set(edges)
    assert len(edges) < 0.01 * 4950


def test_a_flat_region_is_left_out_by_name():
    def flatten(bold):
        bold[:, 2] = 7.0
        return bold

    fit = estimate(group(np.random.default_rng(4), 6, change=flatten))
    for network in fit.networks.values():
        assert network.covered.tolist() == [True, True, False, True, True, True]
    assert [warning.endswith(": c.") for warning in fit.warnings] == [True, True]


def test_demeaned_images_give_only_the_series_matrix():
    fit = estimate(group(np.random.default_rng(5), 6, change=lambda bold: bold - bold.mean(axis=0)))
    assert list(fit.networks) == ["timeseries"]
    assert "demeaned" in fit.warnings[0]


def test_baselines_that_are_only_noise_draw_a_warning():
    def nearly_demeaned(bold):
        return bold - bold[1:].mean(axis=0)

    fit = estimate(group(np.random.default_rng(5), 6, change=nearly_demeaned))
    assert "little more than noise" in fit.warnings[0]


def test_three_participants_give_only_the_series_matrix():
    fit = estimate(group(np.random.default_rng(6), 3))
    assert list(fit.networks) == ["timeseries"]
    assert "at least 4 participants" in fit.warnings[0]


@pytest.mark.parametrize(
    ("grid", "remedy"),
    [
        (Grid(GRID.mask), "Give --atlas"),
        (replace(GRID, region_names=(*"uvwxyz",)), "participant level with the same --atlas"),
    ],
)
def test_without_the_atlas_a_warning_gives_the_remedy(data, grid, remedy):
    fit = estimate(replace(data, domain=grid))
    assert not fit.networks and not fit.methods
    assert remedy in fit.warnings[0]


def test_sessions_of_one_person_are_one_sample(data):
    labels = [f"sub-{number // 2}_ses-{number % 2}" for number in range(16)]
    subjects = dict(zip(labels, data.subjects.values(), strict=True))
    sample = replace(data.samples[0], observations=tuple((Part(k, "task"),) for k in labels))
    fit = estimate(replace(data, subjects=subjects, samples=(sample,)))
    assert fit.networks["subjects"].posterior.diagnostics["EffectiveSamples"] == 7


def test_short_runs_do_not_weaken_an_edge():
    cohort = network_cohort(np.random.default_rng(7), np.full((3000, 1), 0.6), 10)
    mean = people_edges(cohort, regions.gather(cohort)).mean
    assert mean.effect[0] == pytest.approx(0.6, abs=3 * float(mean.standard_error[0]))
