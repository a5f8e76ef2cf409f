from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, special, stats

from bids_bayes.design.hrf import step_response
from bids_bayes.design.matrix import make_design
from bids_bayes.errors import DataError
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import Run
from bids_bayes.models.hdp.atoms import AtomGrid, log_ratios
from bids_bayes.models.hdp.likelihood import Likelihood, delay_grid, midpoints, reduce_runs
from bids_bayes.models.hdp.noise import pool_spectrum, to_wavelets
from bids_bayes.models.hdp.response import canonical_response, delayed_columns, poisson_response
from bids_bayes.models.hdp.solution import Solution
from bids_bayes.models.hdp.spec import LikelihoodSettings
from bids_bayes.models.hdp.summaries import summarize_subject
from bids_bayes.models.shared.wavelets import wavelet_basis
from bids_bayes.simulate.hdp_study import simulate_study
from bids_bayes.simulate.noise import blocks, smooth_noise
from tests.models.hdp.studies import DIFFERENCE, two_condition_run


@pytest.mark.parametrize("delay", [4.0, 7.0])
def test_the_response_is_the_poisson_mass_function_in_seconds(delay):
    seconds, response = np.arange(1.0, 25), poisson_response(delay)
    slope = (response(seconds + 0.02) - response(seconds - 0.02)) / 0.04
    np.testing.assert_allclose(slope, stats.poisson.pmf(seconds, delay), atol=0.002)
    assert response(np.array([-1.0, 100.0])).tolist() == [0, 1]


def dense_log_likelihood(runs, settings, effects):
    """Of a - b in each voxel, with full covariance matrices in time and censored scans deleted."""
    y = np.vstack([run.bold[run.design.keep] for run in runs]).astype(float)
    nuisance = linalg.block_diag(*(run.design.nuisance[run.design.keep] for run in runs))
    columns = np.hstack(
        [
            delayed_columns(r.design, ("a", "b"), delay_grid(settings), settings.response)[
                :, r.design.keep
            ]
            for r in runs
        ]
    )
    terms = []
    for memory in midpoints(settings.min_memory, settings.max_memory, settings.memory_points):
        covariances = []
        for run in runs:
            matrix, scales = wavelet_basis(len(run.bold), settings.wavelet)
            variances = 2 ** (memory * (scales.max() - np.maximum(scales, 1)))
            covariances.append(((matrix.T * variances) @ matrix)[np.ix_(*[run.design.keep] * 2)])
        root = np.linalg.cholesky(linalg.block_diag(*covariances))
        white = np.linalg.inv(root)
        for a, b in columns.transpose(0, 2, 1):
            basis, triangle = np.linalg.qr(white @ np.column_stack([nuisance, a + b]))
            data, regressor = (x - basis @ (basis.T @ x) for x in (white @ y, white @ (a - b) / 2))
            squares = np.sum((data - regressor[:, None] * effects[:, None, None]) ** 2, axis=1)
            # The prior of a + b is flat, in units of its regressor's length.
            length = np.linalg.norm(a + b - nuisance @ np.linalg.lstsq(nuisance, a + b)[0])
            volume = np.log(np.diag(root)).sum() + np.linalg.slogdet(triangle)[1] - np.log(length)
            terms.append(-volume - (len(y) - len(triangle)) / 2 * np.log(squares))
    return special.logsumexp(terms, axis=0)


@pytest.mark.parametrize(("memory_points", "tolerance"), [(1, 0.05), (10, 0.25)])
def test_likelihood_ratios_match_dense_integration(memory_points, tolerance):
    rng = np.random.default_rng(0)
    effects = {"a": np.linspace(0, 3, 12), "b": np.full(12, 0.5)}
    keep = ~np.isin(np.arange(75), [20, 21, 50])
    runs = [
        two_condition_run(rng, 75, effects, keep, response=poisson_response(5.0)),
        two_condition_run(rng, 60, {"a": effects["a"]}, response=poisson_response(5.0)),
    ]
    settings = LikelihoodSettings(
        response="poisson",
        max_delay=8,
        spectrum="power",
        delay_points=5,
        memory_points=memory_points,
    )
    likelihood = reduce_runs(runs, [DIFFERENCE], settings, Context()).likelihoods["difference"]
    values = np.float32([-0.5, 0.25, 0.5, 1])
    table = log_ratios(likelihood, AtomGrid(1.0, values, 0 * values, 0 * values), Context())
    dense = dense_log_likelihood(runs, settings, np.append(values, 0))
    expected = (dense[:-1] - dense[-1]).T
    assert expected.max() > 3
    np.testing.assert_allclose(table, expected, atol=tolerance, rtol=tolerance / 5)


@pytest.mark.parametrize("delay", [0.5, 2.0, 3.0, 5.0, 9.0])
def test_the_canonical_response_peaks_at_its_delay(delay):
    seconds = np.arange(-5, 45, 0.02)
    area = canonical_response(delay)(seconds)
    assert seconds[np.argmax(np.diff(area))] == pytest.approx(delay, abs=0.05)
    assert area[-1] == pytest.approx(1) and area.max() > 1.1
    if delay >= 3:
        np.testing.assert_allclose(area, step_response("spm")(seconds - delay + 5), atol=1e-3)


def test_censored_scans_have_no_influence():
    rng = np.random.default_rng(1)
    keep = ~np.isin(np.arange(90), [0, 1, 40, 89])
    run = two_condition_run(rng, 90, {"a": np.ones(20), "b": np.zeros(20)}, keep)
    spoiled = replace(run, bold=np.where(keep[:, None], run.bold, np.float32(np.nan)))
    clean, other = (
        reduce_runs([each], [DIFFERENCE], LikelihoodSettings(), Context()).likelihoods["difference"]
        for each in (run, spoiled)
    )
    for left, right in zip(clean, other, strict=True):
        np.testing.assert_array_equal(left, right)


def test_the_noise_parameters_are_recovered():
    study = simulate_study(0, n_subjects=1, shape=(20, 20, 1))
    data = study.participant(0)
    reduction = reduce_runs(data.runs, data.contrasts, LikelihoodSettings(), Context())
    error = reduction.memory - study.memory[0]
    assert abs(error.mean()) < 0.03 and error.std() < 0.13
    assert abs(np.median(np.log(reduction.innovation / study.innovation[0]))) < 0.2


def test_the_pooled_spectrum_finds_a_noisier_run():
    rng = np.random.default_rng(2)
    quiet, loud = (two_condition_run(rng, 128, {"a": np.zeros(300)}) for _ in range(2))
    first, second = pool_spectrum(to_wavelets([quiet, replace(loud, bold=3 * loud.bold)], "db4"))
    assert second.factors[-1] / first.factors[-1] == pytest.approx(9, rel=0.1)


def test_too_few_scans_are_refused():
    run = two_condition_run(np.random.default_rng(3), 5, {"a": np.ones(4)})
    with pytest.raises(DataError, match="degrees of freedom"):
        reduce_runs([run], [], LikelihoodSettings(), Context())


@pytest.mark.parametrize("estimate", [-6.0, 0.5, 2.5, 4.0])
def test_maps_match_numerical_integration(estimate):
    values, spreads = np.float32([-5, -4, 2, 3]), np.float32([1, 1, 0.5, 0.6])
    prior, dof, delays = np.array([0.05, 0.05, 0.1, 0.1, 0.7]), 30, np.array([2.0, 6.0])
    weight, centre, scale = np.array([[0.3, 0.7], [0.8 * estimate, estimate], [1.0, 1.2]])
    precision = stats.gamma.ppf(midpoints(0, 1, 300), dof / 2, scale=2 / dof)[:, None]

    def data_density(effect):  # (delays, precisions, effects)
        sd = scale[:, None, None] / np.sqrt(precision)
        return weight[:, None, None] * stats.norm.pdf(centre[:, None, None], effect, sd)

    effects = midpoints(-12, 12, 1200)
    slab = np.array(
        [
            (data_density(effects) * stats.norm.pdf(effects, v, s / np.sqrt(precision))).mean(1)
            for v, s in zip(values, spreads, strict=True)
        ]
    ) * (prior[:4, None, None] * 0.02)
    spike = prior[4] * data_density(np.zeros(1)).mean(axis=(1, 2))
    total = slab.sum() + spike.sum()
    mass = slab.sum(axis=(0, 1)) / total
    cumulative = np.cumsum(mass) + (effects > 0) * spike.sum() / total
    arrays = weight[:, None], centre[:, None], scale[:, None], [dof]
    membership = slab.sum(axis=(1, 2))[None] / slab.sum()
    solution = Solution([mass.sum()[None]], [membership], np.eye(4), None, None, {})
    maps = summarize_subject(
        Likelihood(*map(np.float32, arrays)),
        delays,
        AtomGrid(1.0, values, spreads, 0 * values),
        solution,
        0,
        Context(),
    )
    mean = mass @ effects
    assert maps["effect"] == pytest.approx(mean, abs=0.005)
    assert maps["variance"] == pytest.approx(mass @ effects**2 - mean**2, rel=0.01)
    assert maps["delay"] == pytest.approx((slab.sum((0, 2)) + spike) @ delays / total, abs=0.005)
    bounds = effects[np.searchsorted(cumulative, [0.025, 0.975])]
    np.testing.assert_allclose([maps["lower"][0], maps["upper"][0]], bounds, atol=0.12)


def test_standard_errors_hold_for_noise_that_wavelets_do_not_whiten():
    times = np.arange(145) * 2.0
    design = make_design(times, {"a": blocks(290, 12, 12), "b": blocks(290, 1, 16, first=3)})
    run = Run(smooth_noise(np.random.default_rng(4), 145, (4000,), 0, 0.5), design)
    reduction = reduce_runs([run], [DIFFERENCE], LikelihoodSettings(), Context())
    _, estimate, scale, dof = reduction.likelihoods["difference"]
    variance = np.mean((estimate / scale) ** 2 * (1 - 2 / dof), axis=1)
    np.testing.assert_allclose(variance, 1, atol=0.08)
