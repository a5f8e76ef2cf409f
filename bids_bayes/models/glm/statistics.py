"""The GLM's maps: test statistics from its summaries."""

import numpy as np
from scipy import special

from bids_bayes.design.matrix import task_names
from bids_bayes.design.types import Contrast
from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.student import t_to_z
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import GroupData, ParticipantData, Summary
from bids_bayes.models.base.results import Fit, Key
from bids_bayes.models.connectivity.statistics import participant_statistics
from bids_bayes.models.glm.run_means import mean_over_runs
from bids_bayes.models.glm.spec import GlmSettings
from bids_bayes.models.shared.summary.contrast import independent_rows

_SMALLEST_P = 1e-300


def fit_participant(data: ParticipantData, settings: GlmSettings, context: Context) -> Fit:
    names = task_names([run.design for run in data.runs])
    keys = {Key(contrast.name): contrast for contrast in data.contrasts}
    summaries = dict(data.summaries)
    if settings.runs == "mean" and len(data.runs) > 1:
        summaries |= mean_over_runs(data, context)
    posteriors = {key: _test(summaries[key], each, names) for key, each in keys.items()}
    return Fit(posteriors, stored=participant_statistics(data))


def fit_group(data: GroupData, settings: GlmSettings, context: Context) -> Fit:
    fit = Fit()
    for sample in data.samples:
        for term in sample.design.terms:
            key = sample.term_key(term)
            fit.posteriors[key] = _test(data.summaries[key], term, sample.design.column_names)
    return fit


def _test(summary: Summary, contrast: Contrast, names: tuple[str, ...]) -> Posterior:
    ratio = summary.effect.astype(float) / summary.standard_error
    if contrast.test == "t":
        z = t_to_z(ratio, summary.dof)
        maps = {"t": ratio, "z": z, "p": 2 * special.ndtr(-np.abs(z))}
    else:
        p = special.fdtrc(len(independent_rows(contrast, names)), summary.dof, ratio**2)
        maps = {"F": ratio**2, "z": -special.ndtri(np.clip(p, _SMALLEST_P, 1 - 1e-16)), "p": p}
    return Posterior(
        summary.effect,
        summary.standard_error**2,
        maps,
        summary.standard_error,
        diagnostics={"DegreesOfFreedom": round(summary.dof, 2)},
    )
