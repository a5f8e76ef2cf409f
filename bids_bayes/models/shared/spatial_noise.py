"""The noise of a GLM summary: its scale at each voxel and its spatial structure."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from bids_bayes.inference.student import t_to_z
from bids_bayes.models.base.data import Summary
from bids_bayes.space.domain import Domain
from bids_bayes.space.smoothing import FWHM_PER_SD

MOST_MAPS = 16
MOST_CORRELATION = 0.95
# Smoothing leaves noise with a Gaussian autocorrelation. An AR(1) process of the same lag-1
# correlation has far more power at low frequencies, and would hide broad activation.
CORRELATION_SHARE = 0.6
# Kernel SDs in voxels: of the patterns at which the noise level is matched, and of "local".
PATTERN_SD, LOCAL_SD = 3.0, 2.5
PATTERN_SHARE = 1 / 3
# A piece's noise level is shrunk towards the whole map's as if by this many voxels.
PRIOR_VOXELS = 50


@dataclass(frozen=True, eq=False)
class Scores:
    """Estimates with standard normal errors. `scale` is the effect that a score of 1 stands for."""

    values: np.ndarray
    scale: np.ndarray
    noise_maps: np.ndarray


@dataclass(frozen=True, eq=False)
class SpatialNoise:
    """AR(1) along each axis. `power` is each voxel's evidence on the variance of the process."""

    correlation: np.ndarray
    power: np.ndarray

    @cached_property
    def mean_power(self) -> float:
        return float(self.power.mean())

    def precision(self, voxels: np.ndarray) -> float:
        total = self.power[voxels].sum() + PRIOR_VOXELS * self.mean_power
        return float((len(voxels) + PRIOR_VOXELS) / total)


def standardize(summary: Summary, domain: Domain, local_excess: bool) -> Scores:
    """Moderated t statistics as normal scores.

    With `local_excess`, errors grow where the noise maps have more power than they should.
    """
    given = summary.standard_error.astype(float)
    error, dof = moderate(given, summary.dof)
    t = np.divide(summary.effect, error, out=np.zeros_like(error), where=error > 0)
    size = np.maximum(np.abs(t), 1e-3)
    z = t_to_z(size, dof)
    maps = summary.noise_maps * np.divide(given, error, out=given * 0, where=error > 0).astype("f4")
    excess = np.ones(len(t))
    if local_excess:
        power = domain.local_mean(np.mean(maps**2, axis=0), LOCAL_SD * FWHM_PER_SD, in_steps=True)
        excess = np.sqrt(np.maximum(power, 1.0))
    maps = maps[:MOST_MAPS] / excess.astype(np.float32)
    return Scores(t * z / size / excess, error * size / z * excess, maps)


def moderate(error: np.ndarray, dof: float) -> tuple[np.ndarray, float]:
    """Standard errors shrunk towards their common level, and their dof (Smyth 2004).

    The prior counts as much as the spread of the log variances allows, but at most twice the
    data, and little in a mask too small to show that spread.
    """
    logs = 2 * np.log(error[error > 0])
    most = min(2 * dof, len(logs) / 100)
    if most < 1:
        return error, dof
    spread = logs.var() - special.polygamma(1, dof / 2)
    weight = most
    if spread > special.polygamma(1, most / 2):
        weight = optimize.brentq(lambda d: special.polygamma(1, d / 2) - spread, 1e-4, most)
    biases = [special.digamma(d / 2) - np.log(d / 2) for d in (dof, weight)]
    common = np.exp(logs.mean() - biases[0] + biases[1])
    return np.sqrt((dof * error**2 + weight * common) / (dof + weight)), dof + weight


def independent(n_voxels: int) -> SpatialNoise:
    return SpatialNoise(np.zeros(3), np.ones(n_voxels))


def estimate(maps: np.ndarray, domain: Domain) -> SpatialNoise:
    """The process whose variance matches that of `maps` for blob-sized patterns.

    Real noise is not separable AR(1). What misleads a tensor is its power in smooth patterns, so
    the variance is that of the whitened maps, measured partly after smoothing them.
    """
    correlation = CORRELATION_SHARE * neighbour_correlation(maps, domain)
    white = whiten(maps, domain.lattice(), correlation)
    kernel, squared = (domain.smoother(PATTERN_SD * FWHM_PER_SD / n, True) for n in (1, 2**0.5))
    broad = sum(kernel.total(each) ** 2 for each in white) / len(white)
    broad /= squared.total(np.ones(domain.n_voxels, np.float32))
    power = PATTERN_SHARE * broad + (1 - PATTERN_SHARE) * np.mean(white**2, axis=0)
    if not power.any():
        return independent(domain.n_voxels)
    return SpatialNoise(correlation, power.astype(float))


def neighbour_correlation(maps: np.ndarray, domain: Domain) -> np.ndarray:
    correlation = np.zeros(3)
    for axis, following in enumerate(domain.adjacent()[:, :3].T):
        first, second = maps[:, following >= 0], maps[:, following[following >= 0]]
        square = np.sum(first**2 + second**2, dtype=float) / 2
        if square > 0:
            correlation[axis] = np.sum(first * second, dtype=float) / square
    return np.clip(correlation, 0, MOST_CORRELATION)


def whiten(
    maps: np.ndarray, positions: np.ndarray, correlation: Sequence[float] | np.ndarray
) -> np.ndarray:
    """AR(1) innovations along each axis in turn, restarting at gaps. Exact for a full box."""
    inside = positions - positions.min(axis=0) + 1
    index = np.full(inside.max(axis=0) + 1, -1)
    index[tuple(inside.T)] = np.arange(len(inside))
    for step, rho in zip(np.eye(3, dtype=int), correlation, strict=True):
        previous = index[tuple((inside - step).T)]
        weight = (rho * (previous >= 0)).astype(maps.dtype)
        maps = (maps - weight * maps[:, previous]) / np.sqrt(1 - weight**2)
    return maps
