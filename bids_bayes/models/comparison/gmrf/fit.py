"""The GMRF competitor of Guhaniyogi and Spencer (2021): the field is N(0, (λQ)⁻¹)."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from bids_bayes.inference.posterior import Posterior
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import GroupData, ParticipantData
from bids_bayes.models.base.results import Fit
from bids_bayes.models.comparison.gmrf.draws import FieldDraws
from bids_bayes.models.comparison.gmrf.laplacian import Laplacian
from bids_bayes.models.comparison.gmrf.spec import GmrfSettings
from bids_bayes.models.comparison.scores import Scores, all_scores
from bids_bayes.space.domain import Domain

# Logarithms of λ relative to its largest value.
_LOG_PRECISIONS = np.linspace(-16, 0, 513)
_PROBE_VALUES = 2**18
_FEWEST_PROBES = 15
_DRAW_TOLERANCE = 1e-3


def fit(data: ParticipantData | GroupData, settings: GmrfSettings, context: Context) -> Fit:
    return Fit(
        {
            key: fit_field(scores, data.domain, settings, context.rng(str(key)))
            for key, scores in all_scores(data, settings)
        }
    )


def fit_field(
    scores: Scores, domain: Domain, settings: GmrfSettings, rng: np.random.Generator
) -> Posterior:
    """Draw λ with the field integrated out, then the field given λ."""
    laplacian = Laplacian.of(domain)
    precisions = settings.max_precision * np.exp(_LOG_PRECISIONS)
    probability, variances = precision_posterior(laplacian, scores, precisions, settings, rng)
    drawn = rng.choice(precisions, settings.draws, p=probability)

    smoother = laplacian.expand(lambda q: 1 / (1 + precisions * q) @ probability[:, None], 1e-6)
    mean = laplacian.apply(smoother, scores.values[:, None])[:, 0]
    widening = 1.0
    if scores.noise_maps is not None:
        # Smoothing removes less of spatially correlated noise than the model expects.
        remaining = np.mean(laplacian.apply(smoother, scores.noise_maps.T) ** 2, dtype=float)
        widening = max(1.0, float(np.sqrt(remaining / (variances @ probability))))

    smoothing = laplacian.expand(lambda q: 1 / (1 + drawn * q), _DRAW_TOLERANCE)
    spreading = widening * laplacian.expand(lambda q: (1 + drawn * q) ** -0.5, _DRAW_TOLERANCE)
    seed = int(rng.integers(2**63))
    draws = FieldDraws(domain, scores.values, scores.scale, smoothing, spreading, seed)
    diagnostics = {"Precision": float(precisions @ probability), "Widening": round(widening, 3)}
    return replace(scores.posterior(draws, mean), diagnostics=diagnostics)


def precision_posterior(
    laplacian: Laplacian,
    scores: Scores,
    precisions: np.ndarray,
    settings: GmrfSettings,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """For each λ, its posterior probability and the mean variance of a voxel given it.

    With A = 1 + λQ, the scores z have likelihood λ^(rank / 2) |A|^(-1/2) exp(-z'(1 - A⁻¹)z / 2).
    """
    log_determinant = laplacian.expand(lambda q: np.log1p(precisions * q), 1e-7)
    roughness = laplacian.expand(lambda q: precisions * q / (1 + precisions * q), 1e-7)
    n_voxels = len(scores.values)
    vectors = np.column_stack([scores.values - scores.values.mean(), _probes(n_voxels, rng)])
    moments = laplacian.moments(vectors, max(len(log_determinant), len(roughness)))
    quadratic, trace = moments[:, 0], moments[:, 1:].sum(axis=1)
    log_posterior = (settings.precision_shape + laplacian.rank() / 2) * np.log(precisions)
    log_posterior -= settings.precision_rate * precisions * scores.unit**2
    log_posterior -= trace[: len(log_determinant)] @ log_determinant / 2
    log_posterior -= quadratic[: len(roughness)] @ roughness / 2
    return softmax(log_posterior), 1 - trace[: len(roughness)] @ roughness / n_voxels


def _probes(n_voxels: int, rng: np.random.Generator) -> np.ndarray:
    """Columns whose quadratic forms sum to a trace: exactly if small, else on average."""
    count = max(_FEWEST_PROBES, _PROBE_VALUES // n_voxels)
    if count >= n_voxels:
        return np.eye(n_voxels, dtype=np.float32)
    return rng.choice(np.array([-1, 1], np.float32) / count**0.5, (n_voxels, count))
