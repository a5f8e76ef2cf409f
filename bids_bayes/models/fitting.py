"""Fitting any estimator to arrays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from bids_bayes.design.types import Contrast
from bids_bayes.errors import BidsBayesError, UsageError
from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.rules import Decision, apply_rule
from bids_bayes.models.base.configuration import Configuration, configure
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import GroupData, ParticipantData
from bids_bayes.models.base.estimator import resolve
from bids_bayes.models.base.results import Fit
from bids_bayes.models.shared.summary.group import summarize_group
from bids_bayes.models.shared.summary.participant import summarize_participant
from bids_bayes.space.domain import Domain

Data = TypeVar("Data", ParticipantData, GroupData)

_SERIAL = Context()


def summarize(data: Data, context: Context = _SERIAL) -> Data:
    """`data` with the GLM's summaries, which several estimators can then share."""
    if isinstance(data, ParticipantData):
        return replace(data, summaries=summarize_participant(data, context))
    return replace(data, summaries=summarize_group(data, context))


def fit(
    name: str,
    data: Data,
    *,
    preset: str = "default",
    settings: Mapping[str, object] | None = None,
    context: Context = _SERIAL,
) -> Fit:
    """Fit the estimator `name` at the level of `data`."""
    return fit_configured(configure(name, level_of(data), preset, settings), data, context)


def decide(
    name: str,
    posterior: Posterior,
    grid: Domain,
    *,
    level: str = "participant",
    rule: str = "active",
    preset: str = "default",
    settings: Mapping[str, object] | None = None,
) -> Decision:
    """Apply one of the estimator's rules with the thresholds that the command would use."""
    configuration = configure(name, level, preset, settings)
    rule = configuration.active if rule == "active" else rule
    if rule not in configuration.masks:
        raise UsageError(f"{name} has no rule {rule!r}. Valid: {', '.join(configuration.masks)}.")
    return apply_rule(rule, posterior, configuration.rules[rule], grid)


def level_of(data: ParticipantData | GroupData) -> str:
    return "participant" if isinstance(data, ParticipantData) else "group"


def fit_configured(configuration: Configuration, data: Data, context: Context) -> Fit:
    stage = configuration.stage
    if not data.summaries or data.glm != configuration.glm:
        data = summarize(replace(data, glm=configuration.glm), context)
    skipped: list[str] = []
    if configuration.name != "glm":
        data, skipped = without_f_contrasts(data)
    result = Fit()
    if data.summaries:
        if stage.check and isinstance(data, GroupData):
            resolve(stage.check)(data.samples, configuration.settings)
        result = resolve(stage.fit)(
            data, configuration.settings, context.branch(configuration.name)
        )
    if skipped:
        result.warnings.append(f"Only glm tests F contrasts; left out here: {', '.join(skipped)}.")
    for key, posterior in result.posteriors.items():
        if not (np.isfinite(posterior.effect).all() and np.isfinite(posterior.variance).all()):
            raise BidsBayesError(
                f"{configuration.name} gave values that are not finite for {key.contrast}, so its "
                "maps are withheld. Please report this."
            )
        if "negligible" in stage.rules and (summary := data.summaries.get(key)):
            result.posteriors[key] = replace(posterior, estimate=summary.effect, dof=summary.dof)
    return result


def without_f_contrasts(data: Data) -> tuple[Data, list[str]]:
    """`data` with t contrasts alone, and the names of those left out."""

    def only_t(contrasts: tuple[Contrast, ...]) -> tuple[Contrast, ...]:
        skipped.extend(each.name for each in contrasts if each.test != "t")
        return tuple(each for each in contrasts if each.test == "t")

    skipped: list[str] = []
    if isinstance(data, ParticipantData):
        contrasts = only_t(data.contrasts)
        kept = {key: each for key, each in data.summaries.items() if key.contrast not in skipped}
        return replace(data, contrasts=contrasts, summaries=kept), skipped  # type: ignore[call-arg]
    samples = [
        replace(s, design=replace(s.design, terms=only_t(s.design.terms))) for s in data.samples
    ]
    keys = {sample.term_key(term) for sample in samples for term in sample.design.terms}
    return replace(
        data,
        samples=tuple(sample for sample in samples if sample.design.terms),
        summaries={key: each for key, each in data.summaries.items() if key in keys},
    ), sorted(set(skipped))
