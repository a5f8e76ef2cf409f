"""What a participant's runs contribute to connectivity and to the pooled group model."""

import numpy as np
from scipy import sparse

from bids_bayes.design.matrix import (
    informed_directions,
    orthonormal_basis,
    residualize,
    task_names,
)
from bids_bayes.design.types import RunDesign
from bids_bayes.models.base.data import ParticipantData, Run
from bids_bayes.models.base.first_level import FirstLevelSettings
from bids_bayes.models.base.results import Stored
from bids_bayes.models.shared.temporal_noise import pooled_noise
from bids_bayes.space.domain import Domain

_DEFAULTS = FirstLevelSettings()
_MAX_AUTOCORRELATION = 0.98
# A residual this small beside its series is the rounding of float32.
_ROUNDING = 1e-5


def participant_statistics(data: ParticipantData) -> Stored:
    """The arrays that `docs/models/connectivity.md` lists. Those of regions need an atlas."""
    arrays = _design_statistics(data)
    if data.domain.regions is not None:
        arrays |= _region_statistics(data)
    return Stored(arrays)


def _design_statistics(data: ParticipantData) -> dict[str, np.ndarray]:
    """Each t contrast as a model with one regressor: its sum of squares and its mean."""
    designs = [run.design for run in data.runs]
    names, directions = task_names(designs), informed_directions(designs)
    contrasts = [contrast for contrast in data.contrasts if contrast.test == "t"]
    weights = np.reshape([each.vector(names) for each in contrasts], (-1, len(names))) @ directions
    task = np.vstack([design.columns(names)[design.keep] for design in designs])
    information = 1 / np.sum(weights**2, axis=1)
    n_nuisance = sum(design.nuisance.shape[1] for design in designs)
    return {
        "n_scans": np.array(len(task)),
        "dof": np.array(len(task) - n_nuisance - directions.shape[1]),
        "contrasts": np.array([contrast.name for contrast in contrasts], str),
        "information": information,
        "regressor_means": information * (weights @ directions.T @ task.mean(axis=0)),
    }


def _region_statistics(data: ParticipantData) -> dict[str, np.ndarray]:
    averaging = _region_averaging(data.domain)
    sizes = np.diff(averaging.indptr)
    scans = [np.count_nonzero(run.design.keep) for run in data.runs]
    series = [_region_series(run, averaging) for run in data.runs]
    scatter, dof = np.zeros((len(sizes), len(sizes))), 0.0
    for run, values in zip(data.runs, series, strict=True):
        run_correlation, run_dof = residual_correlation(values, run.design, data.glm)
        scatter += run_dof * run_correlation
        dof += run_dof
    baselines = [
        np.full(len(sizes), np.nan) if run.baseline is None else averaging @ run.baseline
        for run in data.runs
    ]
    return {
        "region_names": np.array(data.domain.region_names, str),
        "region_sizes": sizes,
        "region_baselines": np.where(sizes, np.average(baselines, axis=0, weights=scans), np.nan),
        "region_sd": np.vstack(series).std(axis=0),
        "region_correlation": (scatter / max(dof, 1e-12)).astype(np.float32),
        "region_dof": np.array(dof),
    }


def _region_averaging(domain: Domain) -> sparse.csr_array:
    """The (regions, voxels) matrix that takes region means."""
    assert domain.regions is not None
    voxels = np.flatnonzero(domain.regions)
    rows = domain.regions[voxels].astype(np.intp) - 1
    shape = (len(domain.region_names), domain.n_voxels)
    return sparse.csr_array((1 / np.bincount(rows)[rows], (rows, voxels)), shape=shape)


def _region_series(run: Run, averaging: sparse.csr_array) -> np.ndarray:
    """(kept scans, regions), one scan at a time so that the run is never copied."""
    return np.array([averaging @ run.bold[scan] for scan in np.flatnonzero(run.design.keep)])


def residual_correlation(
    series: np.ndarray, design: RunDesign, settings: FirstLevelSettings = _DEFAULTS
) -> tuple[np.ndarray, float]:
    """Correlations of the prewhitened residuals, and how many independent scans they are worth.

    A region without variance has a row of zeros.
    """
    basis = orthonormal_basis(np.hstack([design.task, design.nuisance])[design.keep])
    residuals = residualize(series, basis)
    residuals[:, residuals.std(axis=0) <= _ROUNDING * np.abs(series).max(axis=0)] = 0
    follows = np.diff(np.flatnonzero(design.keep), prepend=-2) == 1
    live, residuals = residuals.any(axis=0), _unit_columns(residuals)
    rho = _lag_one(residuals, follows)
    innovations = _unit_columns(_prewhiten(residuals, follows, rho))
    dof = min(len(series) - basis.shape[1], _effective_scans(innovations, design.keep))
    if live.any():
        noise = pooled_noise(residuals[:, live], design, settings)
        dof = min(dof, _scans_under(noise.correlation(0), basis, follows, rho[live].mean()))
    return innovations.T @ innovations, float(dof)


def _unit_columns(values: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(values, axis=0)
    return values / np.where(norms > 0, norms, 1)


def _lag_one(residuals: np.ndarray, follows: np.ndarray) -> np.ndarray:
    previous = np.roll(residuals, 1, axis=0)
    lagged = np.sum(residuals[follows] * previous[follows], axis=0) / max(follows.mean(), 1e-12)
    return np.clip(lagged, -_MAX_AUTOCORRELATION, _MAX_AUTOCORRELATION)


def _prewhiten(values: np.ndarray, follows: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """Remove each column's AR(1) part. A scan after a gap starts the process afresh."""
    previous = np.roll(values, 1, axis=0)
    return np.where(follows[:, None], values - rho * previous, values * np.sqrt(1 - rho**2))


def _scans_under(
    correlation: np.ndarray, basis: np.ndarray, follows: np.ndarray, rho: np.ndarray
) -> float:
    """One over the variance of the correlation of two independent regions with this noise.

    Unlike Bartlett's formula, it allows for the regression and for censored scans.
    """
    for _ in range(2):
        correlation = _prewhiten(correlation - basis @ (basis.T @ correlation), follows, rho).T
    return float(np.trace(correlation) ** 2 / np.sum(correlation**2))


def _effective_scans(innovations: np.ndarray, keep: np.ndarray) -> float:
    """Bartlett's formula for the autocorrelation that AR(1) left, averaged over region pairs."""
    live = innovations[:, innovations.any(axis=0)]
    n_scans, n_regions = live.shape
    if n_regions < 2:
        return n_scans
    series = np.zeros((len(keep), n_regions))
    series[keep] = live
    power = np.abs(np.fft.rfft(series, 2 * len(keep), axis=0)) ** 2
    lags = np.fft.irfft(power, axis=0)[1 : n_scans // 4 + 1]
    # Products of different regions only: a square would add its own sampling error.
    products = (lags.sum(axis=1) ** 2 - np.sum(lags**2, axis=1)) / (n_regions * (n_regions - 1))
    return n_scans / max(1.0, 1 + 2 * products.sum())
