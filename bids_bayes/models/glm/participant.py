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
    names, keys = task_names(designs), {Key(each.name): each for each in data.contrasts}
    posteriors = context.map(
        lambda key: with_statistics(data.summaries[key], keys[key], names), list(keys)
    )
    fit = Fit(dict(zip(keys, posteriors, strict=True)), stored=participant_statistics(data))
    fit.warnings += notes.barely_observed(designs, settings)
    fit.warnings += notes.low_pass_warnings(data.runs[0])
    if settings.check_timing and (timing := find_shift(data.runs, settings, context)):
        fit.tables.append(notes.timing_table(timing, designs[0].onset_shift))
        fit.warnings += notes.timing_warnings(timing, designs[0].onset_shift)
    return fit
