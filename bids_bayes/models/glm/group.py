"""The GLM of a group."""

from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import GroupData
from bids_bayes.models.base.glm_settings import GlmSettings
from bids_bayes.models.base.results import Fit
from bids_bayes.models.glm.statistics import with_statistics


def fit_group(data: GroupData, settings: GlmSettings, context: Context) -> Fit:
    fit = Fit()
    for sample in data.samples:
        for term in sample.design.terms:
            key = sample.term_key(term)
            fit.posteriors[key] = with_statistics(
                data.summaries[key], term, sample.design.column_names
            )
    return fit
