"""The participant level."""

from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import ParticipantData
from bids_bayes.models.base.results import Fit, Key
from bids_bayes.models.btrr.series import fit_series
from bids_bayes.models.btrr.spec import BtrrSettings
from bids_bayes.models.btrr.summary import fit_summary
from bids_bayes.models.btrr.tilings import rank_tables


def fit_participant(data: ParticipantData, settings: BtrrSettings, context: Context) -> Fit:
    if settings.likelihood == "series":
        posteriors = fit_series(data, settings, context)
        fit = Fit(posteriors, rank_tables(Key(), next(iter(posteriors.values()))))
        if settings.spatial_noise or settings.voxel_term:
            fit.warnings.append(
                "btrr.likelihood=series has neither spatial noise nor a voxel term, so it takes "
                "smooth noise for signal. Use btrr.likelihood=summary for those corrections."
            )
        return fit
    fit = Fit()
    for contrast in data.contrasts:
        key = Key(contrast.name)
        stream = context.branch(contrast.name)
        fit.posteriors[key] = fit_summary(data.summaries[key], data.domain, settings, stream)
        fit.tables += rank_tables(key, fit.posteriors[key])
    return fit
