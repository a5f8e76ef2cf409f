"""Equation 7 of Spencer et al. (2020): a coefficient is N(0, τω), with ω ~ Exp(λ² / 2)."""

import numpy as np
from scipy.special import logsumexp, softmax

from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import GroupData, ParticipantData
from bids_bayes.models.base.results import Fit
from bids_bayes.models.comparison.gdp.spec import GdpSettings
from bids_bayes.models.comparison.mixture import Mixture, fit_mixture
from bids_bayes.models.comparison.scores import Scores, all_scores, by_region

# Quadrature nodes. The densities are smooth in the logarithm, where equal steps converge fast.
_LOG_VARIANCES = np.arange(-45, 45, 1 / 3)
_LOG_RATES = np.arange(-16, 12, 1 / 16)
_LOG_SCALES = np.arange(-22, 18, 1 / 8)
_SMALLEST_VARIANCE = 1e-4


def fit(data: ParticipantData | GroupData, settings: GdpSettings, context: Context) -> Fit:
    voxels = np.arange(data.domain.n_voxels)
    groups = by_region(data.domain, voxels) if settings.shrinkage == "region" else [voxels]
    result = Fit()
    for key, scores in all_scores(data, settings):
        result.posteriors[key], _ = fit_mixture(
            prior(settings, scores),
            scores,
            data.domain,
            groups,
            settings.draws,
            context.branch(str(key)),
        )
    return result


def prior(settings: GdpSettings, scores: Scores) -> Mixture:
    """The prior of the variance τω, given what the voxels share."""
    if settings.shrinkage == "region":
        # They share τ and λ, which act only through the mean variance 2τ / λ².
        log_means = _LOG_SCALES
        weights = _exponential(log_means)
        log_scales = log_means[:, None] + 2 * _LOG_RATES - np.log(2)
        log_joint = _log_gamma(log_scales, settings.scale_shape, settings.scale_rate)
        log_joint += _log_gamma(_LOG_RATES, settings.rate_shape, settings.rate_rate)
        log_prior = logsumexp(log_joint, axis=1)
    else:
        # They share τ, and each voxel's λ is integrated out. These nodes lie on one lattice.
        rates = softmax(_log_gamma(_LOG_RATES, settings.rate_shape, settings.rate_rate))
        log_means = _LOG_SCALES[:, None] - 2 * _LOG_RATES
        lattice, position = np.unique(log_means, return_inverse=True)
        table = _exponential(lattice + np.log(2))
        weights = np.array([rates @ table[row] for row in position.reshape(log_means.shape)])
        log_prior = _log_gamma(_LOG_SCALES, settings.scale_shape, settings.scale_rate)
    variances = np.exp(_LOG_VARIANCES) * scores.unit**2
    # The data cannot tell tiny variances apart, nor support huge ones, so each kind is merged.
    largest = 1e3 * (1 + float(np.max(np.abs(scores.values))) ** 2)
    nodes = np.flatnonzero((variances > _SMALLEST_VARIANCE) & (variances < largest))
    merged = np.add.reduceat(weights, np.r_[0, nodes[1:]], axis=1)
    return Mixture(variances[nodes], merged, log_prior)


def _exponential(log_means: np.ndarray) -> np.ndarray:
    """For each mean, the exponential distribution's weights on `_LOG_VARIANCES`."""
    return softmax(_log_gamma(_LOG_VARIANCES - log_means[:, None], 1.0, 1.0), axis=1)


def _log_gamma(log_values: np.ndarray, shape: float, rate: float) -> np.ndarray:
    """The log density of the logarithm of a gamma variable, up to a constant."""
    return shape * log_values - rate * np.exp(log_values)
