"""From time series to each voxel's likelihood of an effect, at each delay.

The nuisance, the other conditions, the innovation variance and the long-memory exponent are
integrated out here, once. Nothing that follows depends on the number of scans.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from bids_bayes.design.matrix import informed_directions, task_names
from bids_bayes.design.types import Contrast
from bids_bayes.errors import DataError
from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.base.data import Run
from bids_bayes.models.hdp.noise import (
    WaveletRun,
    pool_spectrum,
    to_wavelets,
    typical_innovation,
    variance_correction,
)
from bids_bayes.models.hdp.response import delayed_columns, mirrored_delays
from bids_bayes.models.hdp.spec import LikelihoodSettings

_CHUNK = 512
_LEAST_DOF = 3


class Likelihood(NamedTuple):
    """A mixture over delays of Student t densities in the effect, for each voxel.

    `dof` is (voxels,) and the others (delays, voxels). `weight` sums to 1 over delays.
    """

    weight: np.ndarray
    estimate: np.ndarray
    scale: np.ndarray
    dof: np.ndarray

    def mean(self) -> np.ndarray:
        """The estimate averaged over delays, with no prior on the effect."""
        return np.sum(self.weight * self.estimate, axis=0)

    def standard_error(self) -> np.ndarray:
        return np.sum(self.weight * self.scale, axis=0)


class Reduction(NamedTuple):
    """All that the model needs of one participant. The noise maps are posterior means.

    `last_delay` is the longest that was considered, if the design ruled out longer ones.
    """

    likelihoods: dict[str, Likelihood]
    memory: np.ndarray
    innovation: np.ndarray
    last_delay: float | None = None


def midpoints(low: float, high: float, count: int) -> np.ndarray:
    return low + (high - low) * (np.arange(count) + 0.5) / count


def delay_grid(settings: LikelihoodSettings) -> np.ndarray:
    return midpoints(settings.min_delay, settings.max_delay, settings.delay_points)


def reduce_runs(
    runs: Sequence[Run],
    contrasts: Sequence[Contrast],
    settings: LikelihoodSettings,
    context: Context,
) -> Reduction:
    regression = _prepare(runs, contrasts, settings)
    n_voxels = runs[0].bold.shape[1]
    by_delay = np.empty((len(contrasts), 3, settings.delay_points, n_voxels), np.float32)
    dof = np.empty((len(contrasts), n_voxels), np.float32)
    noise = np.empty((2, n_voxels), np.float32)

    def reduce(voxels: slice) -> None:
        scores, variance, weight = regression.solve(voxels)
        noise[0, voxels] = regression.memory @ weight.sum(axis=1)
        noise[1, voxels] = np.sum(weight * variance, axis=(0, 1))
        for position, row in enumerate(regression.contrasts):
            corrected = variance * regression.corrections[position, ..., None]
            *by_delay[position, :, :, voxels], dof[position, voxels] = _integrate_memory(
                row, scores, corrected, weight, regression.dof
            )

    context.map(reduce, chunks(n_voxels, _CHUNK), "hdp: wavelet regressions")
    likelihoods = {
        contrast.name: Likelihood(weight, estimate, scale, own_dof)
        for contrast, (weight, estimate, scale), own_dof in zip(
            contrasts, by_delay, dof, strict=True
        )
    }
    return Reduction(likelihoods, noise[0], noise[1], regression.last_delay)


@dataclass(frozen=True, eq=False)
class _Regression:
    """Generalised least squares at every exponent and delay; those are the leading axes.

    For each run, `task` takes wavelet coefficients to scores that are independent and have the
    innovation variance, and `nuisance` does the same for the nuisance.
    """

    runs: list[WaveletRun]
    memory: np.ndarray
    precisions: list[np.ndarray]
    nuisance: list[np.ndarray]
    task: list[np.ndarray]
    contrasts: np.ndarray  # (contrasts, exponents, delays, scores)
    corrections: np.ndarray  # (contrasts, exponents, delays), factors on their variances
    log_prior: np.ndarray  # includes the determinants
    prior_squares: float
    dof: float
    last_delay: float | None

    def solve(self, voxels: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Scores, innovation variances and posterior weights, at each exponent and delay."""
        total = explained = scores = np.zeros(1, np.float32)
        for run, precision, nuisance, task in zip(
            self.runs, self.precisions, self.nuisance, self.task, strict=True
        ):
            values = run.coefficients(voxels)
            total = total + precision @ np.square(values, dtype=float)
            explained = explained + _squared_norm(_apply(nuisance, values))
            scores = scores + _apply(task, values)
        residual = (total - explained)[:, None] - _squared_norm(scores)
        # Below this, a residual sum of squares is rounding error.
        residual = np.maximum(residual, 1e-6 * total[:, None]) + self.prior_squares
        log_weight = self.log_prior[..., None] - self.dof / 2 * np.log(residual)
        log_weight = np.maximum(log_weight - log_weight.max(axis=(0, 1)), -40)
        weight = np.exp(log_weight, dtype=np.float32)
        return scores, (residual / self.dof).astype(np.float32), weight / weight.sum(axis=(0, 1))


def _apply(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    return (rows.reshape(-1, len(values)) @ values).reshape(*rows.shape[:-1], values.shape[1])


def _squared_norm(scores: np.ndarray) -> np.ndarray:
    return np.einsum("...sv,...sv->...v", scores, scores)


def _prepare(
    runs: Sequence[Run], contrasts: Sequence[Contrast], settings: LikelihoodSettings
) -> _Regression:
    designs = [run.design for run in runs]
    names, directions = task_names(designs), informed_directions(designs)
    dof = sum(d.keep.sum() - d.nuisance.shape[1] for d in designs) - directions.shape[1]
    if dof < _LEAST_DOF:
        raise DataError(
            f"The design leaves {dof} degrees of freedom for the noise, and hdp needs "
            f"{_LEAST_DOF}. Use fewer confounds or conditions."
        )
    memory = midpoints(settings.min_memory, settings.max_memory, settings.memory_points)
    transformed = to_wavelets(runs, settings.wavelet)
    if settings.spectrum == "pooled":
        transformed = pool_spectrum(transformed)
    precisions = [run.precisions(memory) for run in transformed]
    delays = delay_grid(settings)
    columns = [delayed_columns(d, names, delays, settings.response) @ directions for d in designs]
    mirrored = mirrored_delays(designs, columns, delays)
    whitened = [
        _whiten(run, np.sqrt(precision), each)
        for run, precision, each in zip(transformed, precisions, columns, strict=True)
    ]
    nuisance, task, grams, log_determinants = zip(*whitened, strict=True)
    gram = np.sum(grams, axis=0)
    # At a long delay, an event at the very end of a run leaves no trace.
    gram += 1e-12 * gram.max(axis=(1, 2, 3), keepdims=True) * np.eye(directions.shape[1])
    inverse_root = np.linalg.inv(np.linalg.cholesky(gram))
    # The other conditions' flat prior is scaled to their regressors, and so favours no delay.
    volume = np.linalg.slogdet(gram)[1]
    edges = np.linspace(0, 1, len(memory) + 1)
    mass = np.maximum(np.diff(betainc(settings.memory_a, settings.memory_b, edges)), 1e-300)
    vectors = np.array([contrast.vector(names) @ directions for contrast in contrasts])
    rows = np.einsum("alij,cj->cali", inverse_root, vectors).astype(np.float32)
    scorers = [inverse_root.astype(np.float32) @ each for each in task]
    corrections = np.ones(rows.shape[:-1])
    if settings.spectrum == "pooled":
        estimators = [(rows[..., None, :] @ each)[..., 0, :] for each in scorers]
        corrections = variance_correction(transformed, estimators, memory)
    log_prior = (np.log(mass) + sum(log_determinants))[:, None] - (volume - volume.mean(0)) / 2
    unit = typical_innovation(transformed, memory.mean())
    return _Regression(
        runs=transformed,
        memory=memory,
        precisions=precisions,
        nuisance=list(nuisance),
        task=scorers,
        contrasts=rows,
        corrections=corrections.astype(np.float32),
        log_prior=np.where(mirrored, -np.inf, log_prior),
        prior_squares=unit * max(2 * settings.noise_scale, 1e-10),
        dof=dof + 2 * settings.noise_shape,
        last_delay=round(float(delays[~mirrored][-1]), 2) if mirrored.any() else None,
    )


def _whiten(
    run: WaveletRun, root: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """One run's nuisance rows, task rows, task Gram matrix and restricted log determinant."""
    basis, triangle = np.linalg.qr(root[..., None] * run.nuisance)
    task = root[:, None, :, None] * (run.transform @ columns[:, run.run.design.keep])
    task -= basis[:, None] @ (basis.mT[:, None] @ task)
    return (
        (basis.mT * root[:, None]).astype(np.float32),
        (task.mT * root[:, None, None]).astype(np.float32),
        task.mT @ task,
        np.log(root).sum(axis=1) - np.linalg.slogdet(triangle)[1],
    )


def _integrate_memory(
    contrast: np.ndarray, scores: np.ndarray, variance: np.ndarray, weight: np.ndarray, dof: float
) -> Likelihood:
    """Replace each mixture of t densities over exponents by one t with matching moments.

    Doubt about the exponent is doubt about the precision, so it costs degrees of freedom.
    """
    estimate = (contrast[:, :, None] @ scores)[:, :, 0]
    factor = np.sum(contrast**2, axis=-1, keepdims=True)
    typical_factor = np.exp(np.log(factor).mean(axis=0))
    delay_weight = weight.sum(axis=0)
    share = weight / delay_weight
    mean = np.sum(share * estimate, axis=0)
    spread = factor * variance + np.sum(share * (estimate - mean) ** 2, axis=0)
    squared_scale = 1 / np.sum(share / spread, axis=0)
    inflation = np.sum(weight * (squared_scale / spread) ** 2, axis=(0, 1))
    matched_dof = 2 / (np.maximum(inflation, 1) * (1 + 2 / dof) - 1)
    # Integrated over the effect, a delay that measures it less well has more mass.
    delay_weight *= np.sqrt(typical_factor / typical_factor.max())
    return Likelihood(
        delay_weight / delay_weight.sum(axis=0),
        mean,
        np.sqrt(squared_scale),
        np.maximum(matched_dof, 2),
    )
