"""Generalised least squares over a participant's runs, in one pass over the voxels."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bids_bayes.design.matrix import informed_directions, orthonormal_basis, residualize, task_names
from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.base.data import ParticipantData, Run, Summary
from bids_bayes.models.base.results import Key
from bids_bayes.models.shared.summary.contrast import NOISE_MAPS, effect_and_error, independent_rows
from bids_bayes.models.shared.temporal_noise import Ar1
from bids_bayes.space.domain import Domain

_CHUNK_VALUES = 2**22


@dataclass(frozen=True, eq=False)
class _Whitened:
    """A run's design at one level of the noise."""

    basis: np.ndarray  # orthonormal, of task and nuisance
    task: np.ndarray  # less the nuisance
    information: np.ndarray
    probe_norms: np.ndarray  # of what the design leaves of each probe


class _RunModel:
    """One run, with its task columns on the directions that all runs share."""

    def __init__(self, run: Run, task: np.ndarray) -> None:
        self.bold = run.bold
        self.scans = np.flatnonzero(run.design.keep)
        self.noise = Ar1(self.scans)
        self.nuisance = run.design.nuisance[self.scans]
        self.task = task[self.scans]
        self.design = np.column_stack([self.nuisance, run.design.task[self.scans]])
        self.basis = orthonormal_basis(self.design)
        self.dof = len(self.scans) - self.basis.shape[1]
        self.cleaned_task = residualize(self.task, self.nuisance)

    def estimate_noise(self, domain: Domain, probes: np.ndarray, context: Context) -> None:
        self.levels = self.noise.estimate(self.bold, self.basis, domain, context)
        self.probes = probes.astype(np.float32)
        self.whitened = {level: self._whiten(level) for level in np.unique(self.levels)}

    def _whiten(self, level: int) -> _Whitened:
        def white(matrix: np.ndarray) -> np.ndarray:
            return self.noise.whiten(matrix, level)

        basis = np.linalg.qr(white(self.basis))[0]
        nuisance = np.linalg.qr(white(self.basis[:, : self.nuisance.shape[1]]))[0]
        task = white(self.task)
        task -= nuisance @ (nuisance.T @ task)
        norms = np.linalg.norm(self.probes - basis @ (basis.T @ self.probes), axis=0)
        return _Whitened(basis, task, task.T @ task, np.maximum(norms, 1e-12))

    def accumulate(self, voxels: slice, score: np.ndarray, information: np.ndarray) -> np.ndarray:
        """Add this run's evidence, and return its standardised residuals at the probes."""
        series = self.bold[self.scans, voxels].T.copy()
        levels = self.levels[voxels]
        noise = np.empty((len(series), self.probes.shape[1]), np.float32)
        for level in np.unique(levels):
            members, design = np.flatnonzero(levels == level), self.whitened[level]
            values = series[members].T.astype(float)
            values = self.noise.whiten(values, level)
            residuals = values - design.basis @ (design.basis.T @ values)
            variance = np.maximum(np.einsum("tv,tv->v", residuals, residuals) / self.dof, 1e-60)
            score[members] += (values.T @ design.task) / variance[:, None]
            information[members] += design.information / variance[:, None, None]
            standardised = (residuals / np.sqrt(variance)).astype(np.float32)
            noise[members] = standardised.T @ self.probes / design.probe_norms
        return noise


def summarize_participant(data: ParticipantData, context: Context) -> dict[Key, Summary]:
    designs = [run.design for run in data.runs]
    names = task_names(designs)
    directions = informed_directions(designs)
    runs = [_RunModel(run, run.design.columns(names) @ directions) for run in data.runs]
    weights = [independent_rows(contrast, names) @ directions for contrast in data.contrasts]

    # filters[run][contrast] weighs the scans in the least-squares estimate of that contrast.
    filters = [[run.cleaned_task @ rows[0] for rows in weights] for run in runs]
    shares = np.array([[np.sum(each**2) for each in row] for row in filters])
    shares /= shares.sum(axis=0)
    for position, (run, row) in enumerate(zip(runs, filters, strict=True)):
        probes = np.hstack([_probes(each, position) for each in row])
        run.estimate_noise(data.domain, probes, context)

    n_voxels, size = data.domain.n_voxels, directions.shape[1]
    effects, errors = np.empty((2, len(weights), n_voxels), np.float32)
    noise = np.zeros((len(weights), NOISE_MAPS, n_voxels), np.float32)

    def solve(voxels: slice) -> None:
        count = voxels.stop - voxels.start
        score, information = np.zeros((count, size)), np.zeros((count, size, size))
        for run, share in zip(runs, shares, strict=True):
            probed = run.accumulate(voxels, score, information).T.reshape(-1, NOISE_MAPS, count)
            noise[..., voxels] += np.sqrt(share)[:, None, None] * probed
        covariance = np.linalg.inv(information)
        estimates = np.einsum("vij,vj->vi", covariance, score)
        for index, (contrast, rows) in enumerate(zip(data.contrasts, weights, strict=True)):
            effects[index, voxels], errors[index, voxels] = effect_and_error(
                contrast, estimates @ rows.T, rows @ covariance @ rows.T
            )

    widest = max(size**2, *(len(run.scans) for run in runs))
    context.map(solve, chunks(n_voxels, max(64, _CHUNK_VALUES // widest)), "GLM")
    satterthwaite = 1 / ((shares**2).T @ [1 / run.dof for run in runs])
    return {
        Key(contrast.name): Summary(effect, error, float(dof), maps)
        for contrast, effect, error, dof, maps in zip(
            data.contrasts, effects, errors, satterthwaite, noise, strict=True
        )
    }


def _probes(scan_weights: np.ndarray, run: int) -> np.ndarray:
    """Series at the frequencies of `scan_weights`, with scrambled phases.

    The phases are a fixed table, not a random draw: the GLM does not depend on the seed.
    """
    power = gaussian_filter1d(np.abs(np.fft.rfft(scan_weights)) ** 2, 3.0, mode="nearest")
    phases = np.random.default_rng(run).uniform(0, 2 * np.pi, (len(power), NOISE_MAPS))
    amplitude = np.sqrt(power / max(power.sum(), 1e-300))[:, None]
    return np.fft.irfft(amplitude * np.exp(1j * phases), len(scan_weights), axis=0)
