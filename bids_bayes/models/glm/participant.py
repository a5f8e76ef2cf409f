"""The GLM of a participant."""

from bids_bayes.design.matrix import task_names
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import ParticipantData
from bids_bayes.models.base.glm_settings import GlmSettings
from bids_bayes.models.base.results import Fit, Key
from bids_bayes.models.connectivity.statistics import participant_statistics
from bids_bayes.models.glm.statistics import with_statistics


def fit_participant(data: ParticipantData, settings: GlmSettings, context: Context) -> Fit:
    names = task_names([run.design for run in data.runs])
    keys = {Key(contrast.name): contrast for contrast in data.contrasts}
    posteriors = {
        key: with_statistics(data.summaries[key], each, names) for key, each in keys.items()
    }
    return Fit(posteriors, stored=participant_statistics(data))
