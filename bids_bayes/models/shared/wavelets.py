"""An orthogonal wavelet transform of a series of any length."""

from typing import NamedTuple

import numpy as np
import pywt

from bids_bayes.errors import UsageError, closest_first

_FAMILIES = ("haar", "db", "sym", "coif")


class WaveletBasis(NamedTuple):
    """`matrix @ series` gives the coefficients, and `matrix.T` inverts it.

    `scales[row]` is 0 for the constant row, 1 for the coarsest details and `log2(length)`,
    rounded down, for the finest. Rows run from coarse to fine.
    """

    matrix: np.ndarray
    scales: np.ndarray


def wavelet_basis(length: int, wavelet: str = "db4") -> WaveletBasis:
    """The full periodic transform. For a power of two it is that of `pywt.wavedec`."""
    valid = [name for family in _FAMILIES for name in pywt.wavelist(family)]
    if wavelet not in valid:
        raise UsageError(
            f"{wavelet!r} is not an orthogonal wavelet. Valid: {closest_first(wavelet, valid, 12)}."
        )
    smooth = np.eye(length)
    levels = []
    while len(smooth) > 1:
        smooth, spare = _make_even(smooth)
        smooth, details = pywt.dwt(smooth, wavelet, mode="periodization", axis=0)
        levels.append(np.vstack([details, spare]))
    levels = [smooth, *reversed(levels)]
    scales = np.repeat(np.arange(len(levels)), [len(rows) for rows in levels])
    return WaveletBasis(np.vstack(levels), scales)


def _make_even(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Resample an odd number of rows to one fewer, and return also the row that is left over.

    Padding would break orthogonality. Fourier resampling keeps it, and keeps each frequency in
    its place. What is left over is the fastest sine, which belongs with this level's details.
    """
    if len(rows) % 2 == 0:
        return rows, rows[:0]
    spectrum = np.fft.rfft(rows, axis=0, norm="ortho")
    fastest = np.sqrt(2) * spectrum[-1:]
    spectrum[-1:] = fastest.real
    return np.fft.irfft(spectrum, len(rows) - 1, axis=0, norm="ortho"), fastest.imag
