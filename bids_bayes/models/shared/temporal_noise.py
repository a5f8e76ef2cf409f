"""Temporal noise on a run whose censored scans leave gaps."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtrtri

from bids_bayes.design.matrix import orthonormal_basis
from bids_bayes.design.types import RunDesign
from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.base.data import Run
from bids_bayes.models.base.first_level import FirstLevelSettings
from bids_bayes.models.shared.temporal.ar1 import (
    LEVELS,
    lag_one_ratio,
    nearest_level,
    pool_with_neighbours,
    unbias,
)
from bids_bayes.models.shared.temporal.bands import BandPowers, Bands
from bids_bayes.models.shared.temporal.pooling import Shapes, pool
from bids_bayes.space.domain import Domain

RESPONSE_HZ = 0.05  # about the middle of the frequencies that a haemodynamic response has
_FLOOR = 0.1  # of the noise at that frequency
_MOST_SLOPES = 3  # half of the narrowest band
_CHUNK = 2048


@dataclass(frozen=True, eq=False)
class TemporalNoise:
    """Stationary noise. The voxels of one level share a correlation, and so a whitened design."""

    scans: np.ndarray  # the kept scans' positions on an even lattice
    autocorrelation: np.ndarray  # (levels, lags)
    levels: np.ndarray  # (voxels,)
    # (1 + any, lags): a typical autocorrelation, then its independent errors, one SD each.
    doubts: np.ndarray | None = None
    # (levels,): white noise to add to the correlation when weighting scans; see `_floors`.
    floors: np.ndarray | None = None
    # Like `doubts`, for the errors in how one voxel differs from the typical one.
    own_doubts: np.ndarray | None = None

    def groups(self) -> list[tuple[int, np.ndarray]]:
        """Each level that occurs, with its voxels."""
        order = np.argsort(self.levels.astype(np.int16), kind="stable")
        members = np.split(order, np.cumsum(np.bincount(self.levels))[:-1])
        return [(level, voxels) for level, voxels in enumerate(members) if len(voxels)]

    def correlation(self, level: int) -> np.ndarray:
        return self.autocorrelation[level][np.abs(self.scans[:, None] - self.scans)]

    def floor(self, level: int) -> float:
        return 0.0 if self.floors is None else float(self.floors[level])

    def whitener(self, level: int, floor: float = 0.0) -> np.ndarray:
        """The lower triangular W for which W (C + floor I) Wᵀ = I, computed anew at each call."""
        covariance = self.correlation(level)
        covariance.flat[:: len(covariance) + 1] += floor
        return dtrtri(np.linalg.cholesky(covariance).T, overwrite_c=True)[0].T

    def whiten(self, values: np.ndarray, level: int) -> np.ndarray:
        """Decorrelate the rows of (kept scans, columns) `values`, keeping their variance."""
        return self.whitener(level).astype(values.dtype) @ values

    def doubt(self, scan_weights: np.ndarray, own: bool = False) -> float:
        """The variance of the log of this weighted sum's variance, from one set of doubts."""
        doubts = self.own_doubts if own else self.doubts
        if doubts is None or not scan_weights.any():
            return 0.0
        spread = np.zeros(doubts.shape[1])
        spread[self.scans - self.scans[0]] = scan_weights
        products = np.correlate(spread, spread, "full")[len(spread) - 1 :]
        products[1:] *= 2
        variances = doubts @ products
        return float(np.sum((variances[1:] / variances[0]) ** 2))


def estimate_noise(
    run: Run, domain: Domain, settings: FirstLevelSettings, context: Context
) -> TemporalNoise:
    """The noise of each voxel, from what the design leaves of the kept scans."""
    return _estimate(run.bold, run.design.keep, run.design, domain, settings, context)


def pooled_noise(
    series: np.ndarray, design: RunDesign, settings: FirstLevelSettings
) -> TemporalNoise:
    """One level for all the (kept scans, any) `series`."""
    return _estimate(series, np.ones(len(series), bool), design, None, settings, Context())


def lattice_positions(design: RunDesign) -> np.ndarray:
    """Uneven intervals count as whole numbers of the shortest, as if scans had been censored."""
    steps = np.maximum(np.round(np.diff(design.frame_times) / lattice_step(design)), 1)
    return np.r_[0, np.cumsum(steps.astype(int))][design.keep]


def lattice_step(design: RunDesign) -> float:
    intervals = np.diff(design.frame_times)
    return float(max(intervals.min(), intervals.mean() / 8))


def _estimate(
    bold: np.ndarray,
    keep: np.ndarray,
    design: RunDesign,
    domain: Domain | None,
    settings: FirstLevelSettings,
    context: Context,
) -> TemporalNoise:
    scans, rows = lattice_positions(design), slice(None) if keep.all() else keep
    basis = orthonormal_basis(np.hstack([design.nuisance, design.task])[design.keep])
    pieces = chunks(bold.shape[1], _CHUNK)
    if settings.noise == "ar1":
        single = basis.astype(np.float32)

        def ratio(voxels: slice) -> np.ndarray:
            series = bold[rows, voxels]
            return lag_one_ratio(series - single @ (single.T @ series), scans)

        return _ar1(np.concatenate(context.map(ratio, pieces)), basis, scans, domain)
    bands = Bands(basis, scans, _latencies(design))
    measured = context.map(lambda voxels: bands.measure(bold[rows, voxels]), pieces)
    powers = BandPowers(*map(np.hstack, zip(*measured, strict=True)))
    return _spectrum(pool(powers, bands, domain), bands, scans, lattice_step(design))


def _latencies(design: RunDesign) -> np.ndarray:
    """What an early or late response leaves in the residuals. Many conditions share one column."""
    slopes = np.gradient(design.task, design.frame_times, axis=0)[design.keep]
    return slopes if slopes.shape[1] <= _MOST_SLOPES else slopes.sum(axis=1, keepdims=True)


def _ar1(
    ratios: np.ndarray, basis: np.ndarray, scans: np.ndarray, domain: Domain | None
) -> TemporalNoise:
    if domain is None:
        coefficients = np.full(len(ratios), unbias(ratios.mean(keepdims=True), basis, scans)[0])
    else:
        dof = len(basis) - basis.shape[1]
        coefficients = pool_with_neighbours(unbias(ratios, basis, scans), domain, dof)
    used, levels = np.unique(nearest_level(coefficients), return_inverse=True)
    return TemporalNoise(scans, LEVELS[used, None] ** np.arange(np.ptp(scans) + 1), levels)


def _spectrum(shapes: Shapes, bands: Bands, scans: np.ndarray, step: float) -> TemporalNoise:
    typical, spectra = np.split(bands.spectra(np.vstack([shapes.mean, shapes.logs])), [1])
    doubts, own_doubts = (
        bands.autocovariance(np.vstack([typical, typical * bands.interpolate(each)]))
        for each in (shapes.doubts, shapes.own_doubts)
    )
    lags, floors = bands.autocovariance(spectra), _floors(spectra, step)
    return TemporalNoise(scans, lags, shapes.levels, doubts, floors, own_doubts)


def _floors(spectra: np.ndarray, step: float) -> np.ndarray:
    """What keeps the weights from trusting the highest frequencies too far.

    Interpolation in time and low-pass filters remove the noise there, and the response with it.
    Weights that followed such a spectrum would shrink every effect towards zero.
    """
    middle = round(min(2 * step * RESPONSE_HZ, 0.5) * (spectra.shape[1] - 1))
    return np.maximum(_FLOOR * spectra[:, middle] - spectra[:, middle:].min(axis=1), 0)
