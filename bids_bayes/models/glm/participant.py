"""The GLM of a participant."""

from bids_bayes.design.matrix import task_names
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import ParticipantData
from bids_bayes.models.base.glm_settings import GlmSettings
from bids_bayes.models.base.results import Fit, Key
from bids_bayes.models.connectivity.statistics import participant_statistics
from bids_bayes.models.glm import notes
from bids_bayes.models.glm.statistics import with_statistics
from bids_bayes.models.glm.timing import find_shift


def fit_participant(data: ParticipantData, settings: GlmSettings, context: Context) -> Fit:
    designs = [run.design for run in data.runs]
    names, fit = task_names(designs), Fit(stored=participant_statistics(data))
    for contrast in data.contrasts:
        key = Key(contrast.name)
        fit.posteriors[key] = with_statistics(data.summaries[key], contrast, names)
    fit.warnings += notes.barely_observed(designs, settings)
    fit.warnings += notes.low_pass_warnings(data.runs[0])
    if settings.check_timing and (timing := find_shift(data.runs, settings, context)):
        fit.tables.append(notes.timing_table(timing, designs[0].onset_shift))
        fit.warnings += notes.timing_warnings(timing, designs[0].onset_shift)
    return fit
