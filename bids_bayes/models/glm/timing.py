"""The shift of all onsets that fits a participant's data best."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy import fft, special
from scipy.ndimage import gaussian_filter1d

from bids_bayes.design.hrf import convolve
from bids_bayes.design.matrix import orthonormal_basis
from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.base.data import Run
from bids_bayes.models.base.first_level import FirstLevelSettings
from bids_bayes.models.shared.temporal_noise import pooled_noise

SHIFTS = np.arange(-24, 25) / 2
NORMAL_VARIATION = 2.0  # seconds: a smaller shift may be this person's haemodynamics

_UNSHIFTED = len(SHIFTS) // 2
_INDEPENDENT_SHIFTS = 12  # a response changes little within 2 s
_FDR = 0.02
_CLEAR = 3.0  # standard errors
_ALIAS = 0.9  # of the best fit: a periodic design differs from its copy only at the run's ends
_MOST_RESPONDING = 500
_SAMPLED = (2_000, 20_000)  # the fewest and most voxels searched
_PRODUCTS = 4e9  # which sets their number in between


class Timing(NamedTuple):
    fit: np.ndarray  # at each of SHIFTS: the mean F statistic of the chosen voxels
    best: int  # a position in SHIFTS
    verdict: Literal["aligned", "shifted", "undetermined"]
    voxels: int
    rivals: tuple[int, ...] = ()  # other peaks that fit as well


class _WhiteRun:
    """A run's sampled voxels and shifted conditions, whitened and less the nuisance."""

    def __init__(
        self, run: Run, voxels: np.ndarray, names: Sequence[str], settings: FirstLevelSettings
    ) -> None:
        design = run.design
        series = np.asarray(run.bold).take(voxels, axis=1)[design.keep]
        noise = pooled_noise(series[:, :: -(-len(voxels) // 1000)], design, settings)
        whitener = noise.whitener(0, noise.floor(0))
        nuisance = np.linalg.qr(whitener @ orthonormal_basis(design.nuisance[design.keep]))[0]
        operator = (whitener - nuisance @ (nuisance.T @ whitener)).astype(np.float32)
        self.series = operator @ series
        self.dof = len(series) - nuisance.shape[1]
        times = design.frame_times[design.keep, None] - SHIFTS
        distinct, back = np.unique(times.round(6), return_inverse=True)
        task = np.zeros((*times.shape, len(names)), np.float32)
        for name, events in design.events.items():
            column = convolve(events, distinct, design.hrf)[back]
            task[..., names.index(name)] = column.reshape(times.shape)
        self.task = (operator @ task.reshape(len(task), -1)).reshape(task.shape)
        # Runs count by their precision.
        norms = np.sqrt(np.einsum("tv,tv->v", self.series, self.series) / self.dof)
        scale = np.median(norms[norms > 0]) if norms.any() else 1
        self.series /= scale
        self.task /= scale

    def at_task_frequencies(self, residuals: np.ndarray) -> np.ndarray:
        """Rows whose products give the covariance of `residuals` where the task has its power."""
        power = np.sum(np.abs(fft.rfft(self.task[:, _UNSHIFTED], axis=0)) ** 2, axis=1)
        gain = np.sqrt(gaussian_filter1d(power, 3.0, mode="nearest"))[:, None]
        scale = np.sqrt(len(residuals) / self.dof)
        return scale * fft.irfft(gain * fft.rfft(residuals, axis=0), len(residuals), axis=0)


def find_shift(
    runs: Sequence[Run], settings: FirstLevelSettings, context: Context
) -> Timing | None:
    """None where no regressor is made from events."""
    runs = [run for run in runs if run.design.events]
    names = list(dict.fromkeys(name for run in runs for name in run.design.events))
    if not names:
        return None
    n_voxels, n_scans = runs[0].bold.shape[1], sum(len(run.bold) for run in runs)
    count = int(np.clip(_PRODUCTS / (n_scans * len(SHIFTS) * len(names)), *_SAMPLED))
    voxels = np.linspace(0, n_voxels - 1, min(count, n_voxels)).round().astype(int)
    white = context.map(lambda run: _WhiteRun(run, voxels, names, settings), runs)
    series, task = np.vstack([r.series for r in white]), np.vstack([r.task for r in white])
    bases, rank = _orthonormal(task.swapaxes(0, 1))
    dof = sum(run.dof for run in white) - rank - 1
    if dof < 1 or not rank:
        return None

    def explain(part: slice) -> np.ndarray:
        scores = bases.reshape(-1, len(series)) @ series[:, part]
        return np.square(scores).reshape(len(SHIFTS), len(names), -1).sum(axis=1)

    explained = np.hstack(context.map(explain, chunks(len(voxels), 1024)))
    totals, most = np.einsum("tv,tv->v", series, series), explained.max(axis=0)
    variance = np.maximum(totals - most, np.maximum(1e-5 * totals, 1e-20)) / dof
    order = np.argsort(-most / variance, kind="stable")[:_MOST_RESPONDING]
    series = series[:, order] / np.sqrt(variance[order])
    explained = explained[:, order] / variance[order]

    # One spectrum served all voxels, so each is judged by its own noise at the task's frequencies.
    noise = _task_noise(white, series - _fitted(bases, series, explained.argmax(axis=0)))
    excess = np.maximum(np.sum(noise**2, axis=0), 1)
    explained /= excess
    p = _INDEPENDENT_SHIFTS * special.fdtrc(rank, dof, explained.max(axis=0).astype(float) / rank)
    passed = np.sort(p)[np.sort(p) <= _FDR * np.arange(1, len(p) + 1) / len(voxels)]
    chosen = p <= passed.max() if len(passed) else np.ones(len(p), bool)
    fit = explained[:, chosen].mean(axis=1, dtype=float) / rank
    if not len(passed):
        return Timing(fit, int(fit.argmax()), "undetermined", len(p))
    series, noise = ((each / np.sqrt(excess))[:, chosen] for each in (series, noise))
    return _judge(fit, bases, series, noise, task.sum(axis=2).T @ series.sum(axis=1) > 0)


def _orthonormal(task: np.ndarray) -> tuple[np.ndarray, int]:
    """From (shifts, scans, conditions) to rows that span each shift's, and the unshifted rank."""
    task = task / np.maximum(np.linalg.norm(task, axis=1).max(axis=0), 1e-20)
    transposed = task.swapaxes(1, 2).astype(float)
    values, vectors = np.linalg.eigh(transposed @ transposed.swapaxes(1, 2))
    roots = np.where(values > 1e-8, values, np.inf) ** -0.5
    bases = (vectors * roots[:, None]).swapaxes(1, 2) @ transposed
    return bases.astype(np.float32), int(np.count_nonzero(roots[_UNSHIFTED]))


def _fitted(bases: np.ndarray, series: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    fitted = np.empty_like(series)
    for shift in np.unique(shifts):
        fitted[:, shifts == shift] = bases[shift].T @ (bases[shift] @ series[:, shifts == shift])
    return fitted


def _task_noise(runs: Sequence[_WhiteRun], residuals: np.ndarray) -> np.ndarray:
    """Scaled so that white residuals of variance 1 give columns of length 1."""
    parts = np.split(residuals, np.cumsum([len(run.series) for run in runs])[:-1])
    filtered = np.vstack([r.at_task_frequencies(p) for r, p in zip(runs, parts, strict=True)])
    power = sum(len(run.task) * np.sum(run.task[:, _UNSHIFTED] ** 2) for run in runs)
    return filtered / np.sqrt(power)


def _judge(
    fit: np.ndarray, bases: np.ndarray, series: np.ndarray, noise: np.ndarray, positive: np.ndarray
) -> Timing:
    """`positive` says at which shifts the voxels' mean response is an increase."""
    covariance, count = noise.T @ noise, series.shape[1]

    def beats(first: int, second: int) -> bool:
        """Voxels share noise, so the error of the gain comes from their covariance."""
        one, other = (bases[shift].T @ (bases[shift] @ series) for shift in (first, second))
        error = 2 * np.sqrt(max(np.sum((one - other).T @ (one - other) * covariance), 0))
        return bool(np.sum(one**2 - other**2, dtype=float) > _CLEAR * error)

    top, padded = int(fit.argmax()), np.r_[-np.inf, fit, -np.inf]
    peaks = [int(each) for each in np.flatnonzero((fit >= padded[:-2]) & (fit >= padded[2:]))]
    tied = [peak for peak in peaks if peak == top or not beats(top, peak)]
    aliases = [p for p in peaks if fit[p] >= _ALIAS * fit[top] and positive[p] >= positive[top]]
    if near := [peak for peak in tied + aliases if abs(SHIFTS[peak]) < NORMAL_VARIATION]:
        return Timing(fit, max(near, key=lambda peak: fit[peak]), "aligned", count)
    best = min(tied, key=lambda peak: (not positive[peak], abs(SHIFTS[peak])))
    if not beats(best, _UNSHIFTED):
        return Timing(fit, best, "undetermined", count)
    return Timing(fit, best, "shifted", count, tuple(peak for peak in tied if peak != best))
