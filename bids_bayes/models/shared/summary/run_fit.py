"""Generalised least squares on one run, one level of its noise at a time."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bids_bayes.design.matrix import independent_columns, orthonormal_basis, residualize
from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.base.data import Run
from bids_bayes.models.shared.temporal_noise import TemporalNoise

_CHUNK = 2048
_JOB = 16 * _CHUNK


@dataclass(frozen=True, eq=False)
class RunFit:
    """A run's evidence on the directions that all runs share, where the noise has variance 1."""

    noise: TemporalNoise
    task: np.ndarray  # (kept scans, directions), less the nuisance
    span: np.ndarray  # (directions, any): an orthonormal basis of those that this run informs
    information: np.ndarray  # (levels, directions, directions)
    score: np.ndarray  # (voxels, directions)
    variance: np.ndarray  # (voxels,)
    dof: int

    def precision(self, voxels: np.ndarray | slice) -> np.ndarray:
        return self.information[self.noise.levels[voxels]] / self.variance[voxels, None, None]

    def typical_precision(self) -> np.ndarray:
        counts = np.bincount(self.noise.levels)
        return np.average(self.information, axis=0, weights=counts) / np.median(self.variance)

    def solve_alone(self, weights: np.ndarray) -> np.ndarray:
        """(levels, directions): what turns a score into this run's own estimate of a contrast."""
        inverses = np.linalg.inv(self.span.T @ self.information @ self.span)
        return inverses @ (weights @ self.span) @ self.span.T

    def doubt(self, solved: np.ndarray) -> float:
        """The variance of the log of the estimated variance of `score @ solved`."""
        return 2 / self.dof + self.noise.doubt(self.task @ solved)


def fit_run(
    run: Run,
    task: np.ndarray,
    noise: TemporalNoise,
    position: int,
    maps: np.ndarray,
    context: Context,
) -> RunFit:
    """`task` has a column for each direction. The run adds its share to the noise `maps`."""
    design, (n_maps, n_voxels), size = run.design, maps.shape, task.shape[1]
    kept, nuisance = np.flatnonzero(design.keep), design.nuisance[design.keep]
    basis = orthonormal_basis(np.hstack([nuisance, design.task[kept]]))
    n_nuisance, dof = len(independent_columns(nuisance)), len(kept) - basis.shape[1]
    task = residualize(task[kept], nuisance)
    probes, share = _probes(task, n_maps, position), np.sum(task**2) / size
    information = np.empty((len(noise.autocorrelation), size, size))
    score, variance = np.empty((n_voxels, size), np.float32), np.empty(n_voxels)
    bold = np.asarray(run.bold)

    def fit_level(job: tuple[int, np.ndarray]) -> None:
        level, members = job
        operator, information[level] = _operator(noise, level, basis, n_nuisance, task, probes)
        operator[size : size + n_maps] *= np.sqrt(share)
        for part in chunks(len(members), _CHUNK):
            voxels = members[part]
            series = bold.take(voxels, axis=1)
            product = operator @ (series if len(kept) == len(series) else series[kept])
            scores, probed, residuals = np.split(product, [size, size + n_maps])
            squares = np.einsum("tv,tv->v", residuals, residuals).astype(float)
            score[voxels], variance[voxels] = scores.T, np.maximum(squares, 1e-60)
            maps[:, voxels] += probed / np.sqrt(variance[voxels]).astype(np.float32)

    jobs = [
        (level, members[part])
        for level, members in noise.groups()
        for part in chunks(len(members), _JOB)
    ]
    context.map(fit_level, jobs)
    span = np.linalg.svd(task, full_matrices=False)[2][: basis.shape[1] - n_nuisance].T
    return RunFit(noise, task, span, information, score, variance, dof)


def _operator(
    noise: TemporalNoise,
    level: int,
    basis: np.ndarray,
    n_nuisance: int,
    task: np.ndarray,
    probes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Weights on the scans for one level, and the information on the task.

    The rows give the scores, the residuals at the probes with the noise's variance, and
    residuals whose squares sum to an estimate of it.
    """
    floor = noise.floor(level)
    whitener = noise.whitener(level, floor)
    fitted = np.linalg.qr(whitener @ basis)[0]
    white_task, free = _without(whitener @ task, fitted[:, :n_nuisance]), _without(probes, fitted)
    scores, probed = white_task.T @ whitener, free.T @ whitener
    information, residuals = white_task.T @ white_task, _without(whitener, fitted)
    # The floor is in the weights but not in the data, so it comes off every variance.
    if floor:
        actual = information - floor * scores @ scores.T
        sandwich = information @ np.linalg.pinv(actual, rcond=1e-12, hermitian=True)
        scores, information = sandwich @ scores, sandwich @ information
    variances = np.sum(free**2, axis=0) - floor * np.sum(probed**2, axis=1)
    probed /= np.sqrt(np.maximum(variances, 1e-24))[:, None]
    residuals /= np.sqrt(len(basis) - basis.shape[1] - floor * np.vdot(residuals, residuals))
    return np.vstack([scores, probed, residuals], dtype=np.float32), information


def _without(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return values - basis @ (basis.T @ values)


def _probes(task: np.ndarray, count: int, run: int) -> np.ndarray:
    """Series at the frequencies of the task, with scrambled phases.

    The phases are a fixed table, not a random draw: the GLM does not depend on the seed.
    """
    power = np.sum(np.abs(np.fft.rfft(task, axis=0)) ** 2, axis=1)
    power = gaussian_filter1d(power, 3.0, mode="nearest")
    phases = np.random.default_rng(run).uniform(0, 2 * np.pi, (len(power), count))
    amplitude = np.sqrt(power / max(power.sum(), 1e-300))[:, None]
    return np.fft.irfft(amplitude * np.exp(1j * phases), len(task), axis=0)
