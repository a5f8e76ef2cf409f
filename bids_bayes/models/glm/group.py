"""The GLM of a group."""

from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import GroupData
from bids_bayes.models.base.glm_settings import GlmSettings
from bids_bayes.models.base.results import Fit
from bids_bayes.models.glm.statistics import with_statistics
from bids_bayes.models.shared.summary.working import TOLERATED_VARIANCE


def fit_group(data: GroupData, settings: GlmSettings, context: Context) -> Fit:
    fit = Fit(methods=_methods(data, settings))
    for sample in data.samples:
        for term in sample.design.terms:
            key = sample.term_key(term)
            fit.posteriors[key] = with_statistics(
                data.summaries[key], term, sample.design.column_names
            )
    if settings.variances == "equal" and any(s.design.random is not None for s in data.samples):
        fit.warnings.append(
            "glm.variances=equal does not apply to repeated measures, whose errors always come "
            "from the sandwich estimator. Leave the setting out."
        )
    return fit


def _methods(data: GroupData, settings: GlmSettings) -> list[str]:
    designs = [sample.design for sample in data.samples]
    sentences = []
    if mixed := any(design.random is not None for design in designs):
        sentences.append(
            "Repeated measures were fitted by a marginal model [@guillaume2014], with generalised "
            "least squares under the covariance of the random effects, which was estimated by "
            "restricted maximum likelihood and shared by all voxels up to a scale."
        )
    if settings.outliers == "downweight":
        sentences.append(
            "Participants whose residual variance over the whole map was more than "
            f"{TOLERATED_VARIANCE:g} times the median were weighted down to that level."
        )
    elif not mixed:
        sentences.append("The estimates were those of ordinary least squares.")
    if settings.variances == "equal" and not mixed:
        sentences.append("Standard errors assumed equal variances.")
    else:
        sentences.append(
            "Standard errors allowed for unequal variances, by the bias-reduced sandwich estimator "
            "with participants as clusters and Satterthwaite's degrees of freedom [@bell2002]."
        )
    if any(sample.partial for sample in data.samples):
        sentences.append("Each voxel was fitted on the participants who had it.")
    return sentences
