"""Simulated runs: blobs of signal in smooth, autocorrelated noise."""

from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter

from bids_bayes.design.types import Events
from bids_bayes.space.smoothing import FWHM_PER_SD


def smooth_noise(
    rng: np.random.Generator,
    n_scans: int,
    shape: tuple[int, ...],
    fwhm: float = 2.0,
    autocorrelation: float = 0.3,
) -> np.ndarray:
    """(scans, *shape) float32 noise of variance 1, smoothed by `fwhm` voxels and AR(1) in time."""
    impulse = np.zeros(shape)
    impulse.flat[0] = 1
    gain = np.linalg.norm(gaussian_filter(impulse, fwhm / FWHM_PER_SD, mode="wrap"))
    noise = np.empty((n_scans, *shape), np.float32)
    for scan in range(n_scans):
        white = rng.standard_normal(shape, dtype=np.float32)
        noise[scan] = gaussian_filter(white, fwhm / FWHM_PER_SD, mode="wrap") / gain
        if scan:
            noise[scan] *= np.sqrt(1 - autocorrelation**2)
            noise[scan] += autocorrelation * noise[scan - 1]
    return noise


NOISE_KINDS = ("white plus slow", "AR(2)", "1/f")


def coloured_noise(
    rng: np.random.Generator, kind: str, n_scans: int, n_series: int, tr: float
) -> np.ndarray:
    """(scans, series) independent float32 series of variance 1, of a kind that AR(1) misfits.

    The slow part has half the variance and a time constant of 8 s. AR(2) has the coefficients
    0.5 and 0.3.
    """
    length = 4 * n_scans  # so that the end does not wrap round to the start
    angles = 2 * np.pi * np.fft.rfftfreq(length)
    lag, rho = np.exp(-1j * angles), np.exp(-tr / 8)
    spectrum = {
        "white plus slow": 1 + (1 - rho**2) / np.abs(1 - rho * lag) ** 2,
        "AR(2)": 1 / np.abs(1 - 0.5 * lag - 0.3 * lag**2) ** 2,
        "1/f": 1 / np.maximum(angles, angles[1]),
    }[kind]
    gain = np.sqrt(spectrum / np.fft.irfft(spectrum)[0]).astype(np.float32)
    white = rng.standard_normal((n_series, length), dtype=np.float32)
    return np.ascontiguousarray(fft.irfft(fft.rfft(white) * gain)[:, :n_scans].T)


def spheres(
    shape: tuple[int, ...], centres: Sequence[Sequence[float]], radius: float
) -> np.ndarray:
    """True within `radius` voxels of any centre."""
    position = np.moveaxis(np.indices(shape), 0, -1)
    return np.any([np.sum((position - c) ** 2, axis=-1) <= radius**2 for c in centres], axis=0)


def ellipsoid(shape: tuple[int, ...], fill: float = 0.95) -> np.ndarray:
    """A brain-like mask whose axes are `fill` of the box."""
    position = np.moveaxis(np.indices(shape), 0, -1)
    size = np.array(shape)
    return np.sum(((position - (size - 1) / 2) / (fill * size / 2)) ** 2, axis=-1) <= 1


def blocks(duration: float, on: float, off: float, first: float = 0.0) -> Events:
    """Blocks of `on` seconds, `off` seconds apart, from `first` to `duration`."""
    onsets = np.arange(first, duration, on + off)
    return Events(onsets, np.full(len(onsets), on), np.ones(len(onsets)))
