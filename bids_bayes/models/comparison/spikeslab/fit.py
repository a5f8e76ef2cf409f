"""Equation 1 of Spencer et al. (2020): a coefficient comes from a narrow or from a wide normal."""

import numpy as np
from scipy.special import expit

from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import GroupData, ParticipantData
from bids_bayes.models.base.results import Fit, Image
from bids_bayes.models.comparison.mixture import Mixture, fit_mixture
from bids_bayes.models.comparison.scores import all_scores
from bids_bayes.models.comparison.spikeslab.spec import SpikeSlabSettings

_LOG_ODDS = np.arange(-16, 8, 1 / 4)


def fit(data: ParticipantData | GroupData, settings: SpikeSlabSettings, context: Context) -> Fit:
    groups = [np.arange(data.domain.n_voxels)]
    result = Fit()
    for key, scores in all_scores(data, settings):
        mixture = prior(settings, scores.unit)
        result.posteriors[key], inclusion = fit_mixture(
            mixture, scores, data.domain, groups, settings.draws, context.branch(str(key))
        )
        result.images.append(Image(key, "ppi", inclusion, "Posterior probability of the slab."))
    return result


def prior(settings: SpikeSlabSettings, unit: float) -> Mixture:
    """The hyperparameter is a pair: the slab's probability, with a flat prior, and its variance."""
    slabs = settings.slab_variances
    inclusions = expit(_LOG_ODDS) if settings.inclusion is None else np.array([settings.inclusion])
    weights = np.array([[1 - p, *p * slab] for p in inclusions for slab in np.eye(len(slabs))])
    log_prior = np.repeat(np.log(inclusions * (1 - inclusions)), len(slabs))
    return Mixture(np.array([settings.spike_variance, *slabs]) * unit**2, weights, log_prior)
