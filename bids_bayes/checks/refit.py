"""Refitting an estimator on altered data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bids_bayes.inference.posterior import Posterior
from bids_bayes.models.base.configuration import Configuration
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import GroupData, Part, Sample, Subject
from bids_bayes.models.base.results import Key
from bids_bayes.models.fitting import Data, fit_configured


def can_refit(configuration: Configuration) -> bool:
    """Group checks alter effect maps, so they cannot serve a model of stored time series."""
    # Models that pool participants read their stored statistics too.
    return configuration.level == "participant" or not (
        configuration.stage.needs_series
        or getattr(configuration.settings, "subjects", "") == "pooled"
    )


def refit(configuration: Configuration, data: Data, context: Context) -> dict[Key, Posterior]:
    """The posteriors that answer the same questions as the GLM's summaries."""
    if configuration.name == "glm":
        settings = replace(configuration.settings, check_timing=False)
        configuration = replace(configuration, settings=settings)
    posteriors = fit_configured(configuration, data, context.quiet()).posteriors
    return {key: posterior for key, posterior in posteriors.items() if key in data.summaries}


def with_maps(data: GroupData, samples: Sequence[Sample], maps: Sequence[np.ndarray]) -> GroupData:
    """Group data in which each sample's observations are the rows of its entry in `maps`."""
    subjects: dict[str, Subject] = {}
    rebuilt = []
    for index, (sample, rows) in enumerate(zip(samples, maps, strict=True)):
        contrast = str(sample.key.contrast)
        labels = [f"sub-{index}x{row}" for row in range(len(rows))]
        subjects |= {
            label: Subject(label, {contrast: row}) for label, row in zip(labels, rows, strict=True)
        }
        observations = tuple((Part(label, contrast),) for label in labels)
        rebuilt.append(replace(sample, observations=observations))
    return GroupData(data.domain, subjects, tuple(rebuilt), glm=data.glm)
