"""The power of a run's residuals in bands of frequency, and the spectrum that would give it.

Regression and censoring distort a periodogram. So the residuals are split into orthonormal
patterns, from slow to fast, and the power that any spectrum leaves in each is computed exactly.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

from bids_bayes.models.shared.temporal.ar1 import LEVELS

_NARROWEST = 6  # patterns in a band
_RELATIVE_WIDTH = 0.3
_FEWEST_BANDS = 8  # where the run is long enough for them
_RANGE = 1e5  # of a spectrum: beyond it, whitening would amplify rounding
_STEPS = 8
# In SDs of the noise around it. Without a limit, a late response would hide itself by raising the
# noise at its own frequency. With none of it counted, real noise gave more false positives.
_MISFIT_LIMIT = 3.0


class BandPowers(NamedTuple):
    """Each is (bands, series). A series without variance has zeros."""

    logs: np.ndarray  # unbiased for the log of the expected power, up to each series' scale
    errors: np.ndarray  # pure sampling error of variance 1, as correlated in space as that of logs


class Bands:
    """For what the orthonormal `basis` leaves of the scans at the lattice positions `scans`.

    `misfits` are (scans, few) series that may hold signal which the design missed.
    """

    def __init__(self, basis: np.ndarray, scans: np.ndarray, misfits: np.ndarray) -> None:
        patterns = _patterns(basis, scans)
        edges = _edges(len(patterns))
        self.sizes = np.diff(edges)
        self.log_variances = special.polygamma(1, self.sizes / 2)
        self._log_bias = (special.digamma(self.sizes / 2) - np.log(self.sizes / 2))[:, None]
        means = np.repeat(np.diag(1 / self.sizes), self.sizes, axis=1)
        wiggles = (means > 0) * np.concatenate([_wiggle(size) for size in self.sizes])
        self._patterns = patterns.astype(np.float32)
        self._sums = np.vstack([means, wiggles]).astype(np.float32)
        self._misfits, self._around_misfits = _misfit_weights(patterns, misfits, means)
        self._misfit_gains = _clipping_gain(1 / np.sum(self._around_misfits**2, axis=1))[:, None]

        self._lags = int(scans[-1] - scans[0]) + 1
        count = fft.next_fast_len(2 * self._lags)
        self._grid = np.pi * np.arange(count + 1) / count
        spread = np.zeros((len(patterns), self._lags), np.float32)
        spread[:, scans - scans[0]] = patterns
        windows = self._sums @ np.abs(fft.rfft(spread, 2 * count)) ** 2 / count
        windows[:, [0, -1]] /= 2
        self._windows, self._wiggle_windows = np.split(windows.astype(float), 2)
        # Gaps leak power into faster aliases, which must not set a band's frequency.
        shares = np.cumsum(self._windows / np.maximum(self._grid, self._grid[1]), axis=1)
        medians = [np.interp(row[-1] / 2, row, self._grid) for row in shares]
        knots = np.maximum.accumulate(np.maximum(medians, self._grid[1]))
        self._curves = _interpolation(self._grid, knots)

    def measure(self, series: np.ndarray) -> BandPowers:
        """`series` is (kept scans, series)."""
        scores = self._patterns @ series.astype(np.float32, copy=False)
        along = self._misfits.T @ scores
        rest = np.dot(self._misfits, along)
        rest -= scores
        limit = _MISFIT_LIMIT * np.sqrt(self._around_misfits @ np.square(rest, out=rest))
        along -= np.clip(along, -limit, limit) * self._misfit_gains
        scores -= np.dot(self._misfits, along, out=rest)
        power, wiggle = np.split(self._sums @ np.square(scores, out=scores), 2)
        largest = power.max(axis=0)
        live = largest > 1e-30
        scale = np.where(live, largest, 1)
        power = np.maximum(power / scale, 1 / _RANGE**2)
        logs = np.log(power) - self._log_bias.astype(np.float32)
        return BandPowers(logs * live, wiggle / scale / power * live)

    def expected_errors(self, logs: np.ndarray) -> np.ndarray:
        """The mean of `errors` for these log powers: a band's patterns are not quite alike."""
        spectrum = self.spectra(logs[None])[0]
        ratios = (self._wiggle_windows @ spectrum) / (self._windows @ spectrum)
        return ratios * self.sizes / (self.sizes + 2)

    def of_ar1(self) -> np.ndarray:
        """(coefficients, bands): the log powers that AR(1) noise would leave."""
        spectra = 1 / (1 + LEVELS[:, None] ** 2 - 2 * LEVELS[:, None] * np.cos(self._grid))
        return np.log(spectra @ self._windows.T)

    def spectra(self, logs: np.ndarray) -> np.ndarray:
        """Spectra of mean 1 that leave the (levels, bands) log powers, by damped Newton steps."""
        logs = logs - logs.max(axis=1, keepdims=True)
        knots, damping = logs.copy(), 0.01 * np.eye(len(self.sizes))
        for _ in range(_STEPS):
            weighted = np.exp(knots @ self._curves)[:, None] * self._windows
            expected = weighted.sum(axis=2)
            slopes = weighted @ self._curves.T / expected[..., None]
            transposed, misfit = slopes.swapaxes(1, 2), (logs - np.log(expected))[..., None]
            step = np.linalg.solve(transposed @ slopes + damping, transposed @ misfit)
            knots += np.clip(step[..., 0], -1, 1)
        spectra = np.exp(knots @ self._curves)
        spectra = np.maximum(spectra, spectra.max(axis=1, keepdims=True) / _RANGE)
        return spectra / self.autocovariance(spectra)[:, :1]

    def interpolate(self, logs: np.ndarray) -> np.ndarray:
        """From (..., bands) to the frequencies of a spectrum."""
        return logs @ self._curves

    def autocovariance(self, spectra: np.ndarray) -> np.ndarray:
        return fft.irfft(spectra)[..., : self._lags]


def _patterns(basis: np.ndarray, scans: np.ndarray) -> np.ndarray:
    """(patterns, scans) that span the residuals: the principal axes of a random walk in them.

    Without gaps or regressors they are the discrete cosines.
    """
    rest = np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :]
    centred = rest - rest.mean(axis=0)
    return (rest @ np.linalg.eigh(centred.T @ np.abs(scans[:, None] - scans) @ centred)[1]).T


def _misfit_weights(
    patterns: np.ndarray, misfits: np.ndarray, means: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal (patterns, few) directions, and weights on the rest's squares for their noise."""
    scores = patterns @ misfits / np.maximum(np.linalg.norm(misfits, axis=0), 1e-300)
    directions, lengths, _ = np.linalg.svd(scores, full_matrices=False)
    directions = directions[:, lengths > 1e-6][:, : len(patterns) // 10]
    weights = (directions**2).T @ (means > 0).T @ means
    weights /= weights @ (1 - np.sum(directions**2, axis=1, keepdims=True))
    return directions.astype(np.float32), weights.astype(np.float32)


def _clipping_gain(dof: np.ndarray) -> np.ndarray:
    """What restores the variance of noise that is clipped at a limit estimated with `dof`."""
    square = _MISFIT_LIMIT**2
    inside = special.fdtr(3, dof, square / 3)
    clipped = square * special.fdtrc(1, dof + 2, square * (dof + 2) / dof)
    return ((inside + clipped) ** -0.5).astype(np.float32)


def _edges(count: int) -> np.ndarray:
    """Bands are narrow at low frequencies, where spectra are steep and designs have their power."""
    narrowest = np.clip(count // 4, 3, _NARROWEST)
    edges = [0]
    while edges[-1] < count:
        width = min(_RELATIVE_WIDTH * edges[-1], count / _FEWEST_BANDS)
        edges.append(edges[-1] + int(max(width, narrowest)))
    if len(edges) > 2 and edges[-1] > count:
        edges.pop()
    return np.round(np.array(edges) * count / edges[-1]).astype(int)


def _wiggle(size: int) -> np.ndarray:
    """Weights on a band's squares that cancel their level and slope.

    Over the mean square, the weighted sum has variance 1 (the shares are Dirichlet).
    """
    if size < 3:
        return np.zeros(size)
    steps = np.arange(size)
    signs = np.array([1.0, -1, -1, 1])[steps % 4]
    signs -= np.polyval(np.polyfit(steps, signs, 1), steps)
    return signs / np.linalg.norm(signs) * np.sqrt((size / 2 + 1) / size)


def _interpolation(grid: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """(knots, grid) weights: straight lines in log frequency, continued one step below."""
    knots = np.log(knots) + 1e-6 * np.arange(len(knots))
    logs = np.log(np.maximum(grid, grid[1] / 2))
    weights = np.array([np.interp(logs, knots, row) for row in np.eye(len(knots))])
    if len(knots) > 1:
        beyond = np.clip((knots[0] - logs) / (knots[1] - knots[0]), 0, 1)
        weights[:2] += beyond * np.array([[1], [-1]])
    return weights
