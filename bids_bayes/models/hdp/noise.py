"""Long-memory noise in the wavelet domain, equations 2.3 and 2.4."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import dct
from scipy.ndimage import gaussian_filter1d

from bids_bayes.design.matrix import orthonormal_basis, residualize
from bids_bayes.models.base.data import Run
from bids_bayes.models.shared.wavelets import wavelet_basis

_POOLED_VOXELS = 4000
# A scale's factor is trusted by half when it has this many degrees of freedom in each voxel.
_HALF_TRUST = 1.0
# In cosines: wide enough to bridge the frequencies that the task takes out of the residuals.
_SPECTRUM_SMOOTHING = 4.0


@dataclass(frozen=True, eq=False)
class WaveletRun:
    """A run's wavelet coefficients have variances `innovation * factors * 2**(-memory * octaves)`.

    `transform` takes the kept scans to coefficients. A censored scan is a zero with a column of
    its own in `nuisance`, so the scans around it keep their places in time. `cosines` has the
    coefficients of each discrete cosine as a column.
    """

    run: Run
    transform: np.ndarray
    nuisance: np.ndarray
    octaves: np.ndarray
    factors: np.ndarray
    cosines: np.ndarray

    def coefficients(self, voxels: slice) -> np.ndarray:
        return self.transform @ self.run.bold[:, voxels][self.run.design.keep]

    def precisions(self, memory: np.ndarray) -> np.ndarray:
        """(exponents, coefficients), at an innovation variance of 1."""
        return 2 ** np.outer(memory, self.octaves) / self.factors


def to_wavelets(runs: Sequence[Run], wavelet: str) -> list[WaveletRun]:
    """Octaves count up from the slowest details of any run, so that runs share an exponent."""
    transformed = [_transform(run, wavelet) for run in runs]
    slowest = min(each.octaves.min() for each in transformed)
    return [replace(each, octaves=each.octaves - slowest) for each in transformed]


def _transform(run: Run, wavelet: str) -> WaveletRun:
    design = run.design
    kept = np.flatnonzero(design.keep)
    inside = design.keep[kept[0] : kept[-1] + 1]
    matrix, scales = wavelet_basis(len(inside), wavelet)
    nuisance = design.nuisance[kept]
    return WaveletRun(
        run,
        # The fit removes the nuisance again. Doing it here too spares single precision.
        transform=residualize(matrix[:, inside].T, nuisance).T.astype(np.float32),
        nuisance=np.hstack([matrix[:, inside] @ nuisance, matrix[:, ~inside]]),
        octaves=np.maximum(scales, 1) - scales.max() - np.log2(design.repetition_time),
        factors=np.ones(len(scales)),
        cosines=dct(matrix, norm="ortho", axis=1),
    )


def pool_spectrum(runs: Sequence[WaveletRun]) -> list[WaveletRun]:
    """Give each scale of each run the factor by which voxels depart from a power law, on average.

    Real spectra bend: they level off at high frequencies, and filters cut the low ones.
    """
    energy, dof, octaves = (
        np.concatenate(each) for each in zip(*map(_scale_energies, runs), strict=True)
    )
    total = energy.sum(axis=0)
    variance = (energy[:, total > 0] / total[total > 0]).mean(axis=1) / np.maximum(dof, 1e-6)
    log_variance = np.log(np.maximum(variance, 1e-30))
    line = np.column_stack([np.ones(len(dof)), octaves])
    root = np.sqrt(dof)
    trend = line @ np.linalg.lstsq(line * root[:, None], log_variance * root)[0]
    factors = iter(np.exp((log_variance - trend) * dof / (dof + _HALF_TRUST)))
    pooled = []
    for run in runs:
        scales = np.unique(run.octaves, return_inverse=True)[1]
        own = np.fromiter(factors, float, count=scales.max() + 1)
        pooled.append(replace(run, factors=own[scales]))
    return pooled


def typical_innovation(runs: Sequence[WaveletRun], memory: float) -> float:
    """The median voxel's innovation variance at this exponent: the unit of its prior."""
    total, count = np.zeros(1), 0.0
    for run in runs:
        residuals, fitted = _residuals(run)
        total = total + run.precisions(np.array([memory]))[0] @ residuals**2
        count += len(fitted) - fitted.shape[1]
    return float(np.median(total[total > 0]) / count)


def variance_correction(
    runs: Sequence[WaveletRun], estimators: Sequence[np.ndarray], memory: np.ndarray
) -> np.ndarray:
    """How far the true variance of linear estimates exceeds that of equation 2.4.

    Wavelet coefficients are not quite independent: noise is stronger at the slow end of each
    octave, and so are haemodynamic responses. `estimators` has each run's weights on the
    coefficients, as (..., exponents, delays, coefficients).
    """
    corrected = modelled = np.zeros(1)
    for run, weights in zip(runs, estimators, strict=True):
        spectra = _fine_spectra(run, memory)
        scales = np.unique(run.octaves, return_inverse=True)[1]
        average = (scales[:, None] == scales) / np.bincount(scales)[scales]
        true = (weights @ run.cosines) ** 2 @ spectra[..., None]
        diagonal = weights**2 @ (spectra @ (run.cosines**2).T @ average)[..., None]
        variance = weights**2 @ (1 / run.precisions(memory))[..., None]
        corrected = corrected + variance * true / np.maximum(diagonal, 1e-300)
        modelled = modelled + variance
    return np.maximum(corrected / np.maximum(modelled, 1e-300), 1)[..., 0]


def _fine_spectra(run: WaveletRun, memory: np.ndarray) -> np.ndarray:
    """(exponents, cosines): the voxels' mean spectrum, tilted to the slope of each exponent."""
    residuals, fitted = _residuals(run)
    power = (run.cosines.T @ residuals) ** 2
    power = np.mean(power / np.maximum(power.sum(axis=0), 1e-300), axis=1)
    dof = np.maximum(1 - np.sum((run.cosines.T @ fitted) ** 2, axis=1), 1e-9)
    power, bridged = gaussian_filter1d([power, dof], _SPECTRUM_SMOOTHING)
    log_power = np.log(np.maximum(power / bridged, 1e-30))
    log_frequency = np.log(np.arange(len(dof)) + 1)
    slope = np.polyfit(log_frequency, log_power, 1, w=np.sqrt(dof))[0]
    return np.exp(log_power - np.outer(slope + memory, log_frequency))


def _scale_energies(run: WaveletRun) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each scale's residual sum of squares (scales, voxels), degrees of freedom and octave."""
    residuals, fitted = _residuals(run)
    dof = np.maximum(1 - np.sum(fitted**2, axis=1), 0)
    octaves, first = np.unique(run.octaves, return_index=True)
    return np.add.reduceat(residuals**2, first), np.add.reduceat(dof, first), octaves


def _residuals(run: WaveletRun) -> tuple[np.ndarray, np.ndarray]:
    """Residual coefficients of evenly spaced voxels, and an orthonormal basis of the design."""
    design = run.run.design
    step = -(-run.run.bold.shape[1] // _POOLED_VOXELS)
    values = run.coefficients(slice(None, None, step)).astype(float)
    basis = orthonormal_basis(np.hstack([run.nuisance, run.transform @ design.task[design.keep]]))
    return values - basis @ (basis.T @ values), basis
