import numpy as np
import pytest
from scipy import stats

from bids_bayes.design.matrix import make_design
from bids_bayes.models.hybrid.temporal import EXPONENTS, WaveletRun, regress
from bids_bayes.models.shared.wavelets import wavelet_basis
from bids_bayes.simulate.noise import blocks


def design_of(scans, keep=None):
    events = {"a": blocks(2 * scans, 12, 24), "b": blocks(2 * scans, 6, 20, 9)}
    return make_design(2.0 * np.arange(scans), events, keep=keep)


def noise_root(scans, exponent):
    matrix, scales = wavelet_basis(scans, "haar")
    return matrix.T * 2.0 ** (-exponent * np.maximum(scales, 1) / 2)


def test_the_posterior_mean_is_that_of_dense_least_squares_on_the_kept_scans():
    keep = ~np.isin(np.arange(70), [0, 1, 30, 44])
    design, contrast = design_of(70, keep), np.array([[1.0, -1.0]])
    series = (noise_root(70, 0.8) @ np.random.default_rng(0).standard_normal(70))[keep]
    columns = np.hstack([design.task, design.nuisance])[keep]
    dof, logs, informations, scores = len(series) - columns.shape[1], [], [], []
    for exponent in EXPONENTS:
        root = noise_root(70, exponent)[keep]
        inverse = np.linalg.inv(root @ root.T)
        normal = columns.T @ inverse @ columns
        estimate = np.linalg.solve(normal, columns.T @ inverse @ series)
        squares = series @ inverse @ (series - columns @ estimate)
        determinants = np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(normal)[1]
        logs.append((determinants - dof * np.log(squares)) / 2)
        informations.append(np.linalg.inv(np.linalg.inv(normal)[:2, :2]) * dof / squares)
        scores.append(informations[-1] @ estimate[:2])
    weights = np.exp(logs - np.max(logs))
    weights /= weights.sum()
    expected = np.linalg.solve(np.tensordot(weights, informations, 1), weights @ scores)
    run = WaveletRun(design, design.task, "haar")
    found = regress([run], series[:, None].astype(np.float32), contrast, False)
    assert found.mean.item() == pytest.approx((contrast @ expected).item(), rel=1e-3)
    assert found.exponent.item() == pytest.approx(weights @ EXPONENTS, abs=1e-3)


def calibration(one_exponent, damage=None):
    """The p value that errors in two unlike runs follow their posteriors."""
    rng, runs, series = np.random.default_rng(1), [], []
    for scans, exponent, size in ((96, 0.9, 1.0), (75, 0.4, 2.0)):
        design = design_of(scans)
        runs.append(WaveletRun(design, design.task, "haar"))
        noise = size * noise_root(scans, exponent) @ rng.standard_normal((scans, 3000))
        series.append(design.task @ [[2.0], [0.5]] + noise)
        if damage is not None:
            runs[-1].constants += damage
    found = regress(runs, np.vstack(series, dtype=np.float32), np.array([[1.0, -1]]), one_exponent)
    t = (found.mean - 1.5) / np.sqrt(found.variance * (found.dof - 2) / found.dof)
    return stats.kstest(stats.t.cdf(t, found.dof).ravel(), "uniform").pvalue


@pytest.mark.parametrize("one_exponent", [False, True])
def test_the_posterior_is_calibrated_under_long_memory(one_exponent):
    assert calibration(one_exponent) > 0.01


def test_the_calibration_catches_noise_taken_as_white():
    assert calibration(False, damage=-1e4 * np.abs(EXPONENTS[:, None])) < 1e-4
