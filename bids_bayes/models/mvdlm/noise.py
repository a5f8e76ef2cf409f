"""What autocorrelated noise does to a weighted sum of scans, such as an estimate of an effect."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from bids_bayes.design.matrix import orthonormal_basis
from bids_bayes.design.types import RunDesign
from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.base.data import Run
from bids_bayes.models.base.first_level import FirstLevelSettings
from bids_bayes.models.mvdlm.pools import Neighbourhoods
from bids_bayes.models.mvdlm.series import Scans, Series
from bids_bayes.models.shared.temporal_noise import (
    TemporalNoise,
    estimate_noise,
    lattice_positions,
    pooled_noise,
)
from bids_bayes.space.domain import Domain

_CHUNK = 4096
_PIECES = 3
_SAMPLED_VOXELS = 1000


@dataclass(frozen=True, eq=False)
class _RunNoise:
    """`rows` are the run's kept scans. `shares` is the part of the variance that residuals keep,
    at each level: drifts take more of slow noise than of white noise.
    """

    rows: np.ndarray
    model: TemporalNoise
    shares: np.ndarray
    residual_variance: np.ndarray
    dof: int

    def squares(self, weights: np.ndarray) -> np.ndarray:
        """(columns, series): each weighted sum's variance, over that of the residuals."""
        by_level = _correlated_squares(weights[self.rows], self.model) / self.shares
        return by_level[:, self.model.levels]


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise of some series in each run. Weights on scans are (scans,) or (scans, columns)."""

    runs: tuple[_RunNoise, ...]

    @classmethod
    def of(
        cls,
        scans: Scans,
        read: Callable[[slice], np.ndarray],
        settings: FirstLevelSettings | None,
        context: Context,
        domain: Domain | None = None,
    ) -> "Noise":
        """`read` gives the series at a run's scans. Without `settings` the noise is white, and
        without a domain all series share one correlation.
        """
        runs = [
            _run_noise(scans, rows, read(rows), settings, context, domain) for rows in scans.runs
        ]
        return cls(tuple(run for run in runs if run))

    def variances(self, weights: np.ndarray) -> np.ndarray:
        """(columns, series)."""
        return np.sum([run.squares(weights) * run.residual_variance for run in self.runs], axis=0)

    def inflation(self, weights: np.ndarray) -> np.ndarray:
        """How many times larger the variance is than if the residuals were white; at least 1."""
        correlated = np.sum([run.squares(weights[:, None])[0] for run in self.runs], axis=0)
        return np.maximum(correlated / (weights @ weights), 1).astype(np.float32)

    def dof(self, weights: np.ndarray) -> float:
        """Satterthwaite's, counting the doubt about the correlation too."""
        shares = np.array([weights[run.rows] @ weights[run.rows] for run in self.runs])
        doubts = [2 / run.dof + run.model.doubt(weights[run.rows]) for run in self.runs]
        return float(2 * shares.sum() ** 2 / (shares**2 @ doubts))


def voxel_noise(
    series: Series,
    neighbourhoods: Neighbourhoods,
    domain: Domain,
    settings: FirstLevelSettings | None,
    context: Context,
) -> Noise:
    """Of the series that stands for each voxel. Averaging leaves slower noise than a voxel has."""
    scalar = neighbourhoods.scalar()

    def read(rows: slice) -> np.ndarray:
        values = np.empty((rows.stop - rows.start, domain.n_voxels), np.float32)

        def fill(voxels: slice) -> None:
            pool = scalar.pool(np.arange(voxels.start, voxels.stop))
            values[:, voxels] = pool.values(series, rows)[:, 0]

        context.map(fill, chunks(domain.n_voxels, _CHUNK))
        return values

    return Noise.of(series.scans, read, settings, context, domain)


def typical_noise(
    series: Series, neighbourhoods: Neighbourhoods, settings: FirstLevelSettings | None
) -> Noise:
    """One correlation for all voxels, from a sample of them."""
    count = len(neighbourhoods.members)
    pool = neighbourhoods.scalar().pool(np.arange(0, count, (count // _SAMPLED_VOXELS) | 1))
    return Noise.of(series.scans, lambda rows: pool.values(series, rows)[:, 0], settings, Context())


def _changing_design(scans: Scans, rows: slice) -> RunDesign:
    """A run's design with each condition split into thirds, so that a change is not taken for
    noise. A run too short for that keeps its conditions whole.
    """
    keep, task, nuisance = scans.keep[rows], scans.task[rows], scans.nuisance[rows]
    piece = np.arange(len(task)) * _PIECES // len(task)
    split = np.hstack([task * (piece == each)[:, None] for each in range(_PIECES)])
    if 2 * np.count_nonzero(split.any(axis=0)) <= keep.sum() - np.sum(nuisance**2):
        task = split
    return RunDesign(scans.time[rows], task, (), nuisance, (), keep)


def _run_noise(
    scans: Scans,
    rows: slice,
    values: np.ndarray,
    settings: FirstLevelSettings | None,
    context: Context,
    domain: Domain | None,
) -> _RunNoise | None:
    design = _changing_design(scans, rows)
    keep = design.keep
    basis = orthonormal_basis(np.hstack([design.nuisance, design.task])[keep])
    dof = len(basis) - basis.shape[1]
    if dof < 1:
        return None
    if settings is None:
        positions = lattice_positions(design)
        model = TemporalNoise(positions, np.eye(1, np.ptp(positions) + 1), np.zeros(1, int))
    elif domain is None:
        model = pooled_noise(values[keep], design, settings)
    else:
        model = estimate_noise(Run(values, design), domain, settings, context)
    if len(model.autocorrelation) == 1:
        model = replace(model, levels=np.zeros(1, int))
    single = basis.astype(np.float32)

    def squares(series: slice) -> np.ndarray:
        residuals = values[keep, series]
        residuals -= single @ (single.T @ residuals)
        return np.einsum("tv,tv->v", residuals, residuals)

    variance = np.concatenate(context.map(squares, chunks(values.shape[1], _CHUNK))) / dof
    shares = (len(basis) - _correlated_squares(basis, model).sum(axis=0)) / dof
    return _RunNoise(rows.start + np.flatnonzero(keep), model, shares, variance, dof)


def _correlated_squares(weights: np.ndarray, model: TemporalNoise) -> np.ndarray:
    """(columns, levels): the variance of each column's weighted sum of unit noise."""
    n_lags = model.autocorrelation.shape[1]
    spread = np.zeros((weights.shape[1], fft.next_fast_len(2 * n_lags, real=True)))
    spread[:, model.scans - model.scans[0]] = weights.T
    products = fft.irfft(np.abs(fft.rfft(spread)) ** 2, spread.shape[1])[:, :n_lags]
    products[:, 1:] *= 2
    return products @ model.autocorrelation.T
