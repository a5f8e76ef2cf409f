"""The participant level."""

from dataclasses import replace

from bids_bayes.design.types import Contrast
from bids_bayes.inference.posterior import Posterior
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import ParticipantData
from bids_bayes.models.base.results import Fit, Key
from bids_bayes.models.btrr.default.fit import fit_summary
from bids_bayes.models.btrr.default.layout import make_layout
from bids_bayes.models.btrr.default.residuals import Residuals
from bids_bayes.models.btrr.methods import chains
from bids_bayes.models.btrr.paper.series import fit_series
from bids_bayes.models.btrr.ranks import rank_tables
from bids_bayes.models.btrr.spec import BtrrSettings


def fit_participant(data: ParticipantData, settings: BtrrSettings, context: Context) -> Fit:
    settings = settings.for_size(data.domain.n_voxels)
    fit = (_fit_series if settings.likelihood == "series" else _fit_summaries)(
        data, settings, context
    )
    fit.methods.append(chains(settings))
    return fit


def _fit_series(data: ParticipantData, settings: BtrrSettings, context: Context) -> Fit:
    posteriors = fit_series(data, settings, context)
    fit = Fit(posteriors, rank_tables(Key(), next(iter(posteriors.values()))))
    if settings.spatial_noise or settings.voxel_term:
        fit.warnings.append(
            "btrr.likelihood=series has neither spatial noise nor a voxel term, so it takes "
            "smooth noise for signal. Use btrr.likelihood=summary for those corrections."
        )
    return fit


def _fit_summaries(data: ParticipantData, settings: BtrrSettings, context: Context) -> Fit:
    layout, residuals = make_layout(data.domain, settings, context), Residuals(data)

    def fit_contrast(contrast: Contrast) -> Posterior:
        summary = data.summaries[Key(contrast.name)]
        maps = residuals.maps(contrast, summary.standard_error, context)
        return fit_summary(summary, maps, False, layout, settings, context.branch(contrast.name))

    # A contrast keeps as many threads busy as it has tilings.
    side_by_side = replace(context, threads=max(1, context.threads // settings.tilings))
    context = replace(context, threads=-(-context.threads // side_by_side.threads))
    fit = Fit()
    for contrast, posterior in zip(
        data.contrasts, side_by_side.map(fit_contrast, data.contrasts), strict=True
    ):
        fit.posteriors[Key(contrast.name)] = posterior
        fit.tables += rank_tables(Key(contrast.name), posterior)
    return fit
