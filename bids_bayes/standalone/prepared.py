"""From a plan to data that any estimator can fit, and from those to a fit."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from bids_bayes.cohort.loading import LoadedGroup
from bids_bayes.cohort.plans import GroupPlan
from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.dataset.participant.plans import LoadedRuns, ParticipantPlan
from bids_bayes.derivatives.posterior.saved import Origin
from bids_bayes.derivatives.stored import open_stored
from bids_bayes.derivatives.write.participant import OWN_UNITS, PERCENT
from bids_bayes.models.base.configuration import Configuration
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import ParticipantData
from bids_bayes.models.base.results import Fit
from bids_bayes.models.fitting import fit_configured, summarize
from bids_bayes.standalone.streams import in_one_order, nameless


@dataclass(frozen=True, eq=False)
class Prepared:
    """The data of either level. `stream` gives each participant random numbers of their own."""

    data: Any
    geometry: Geometry
    entities: Mapping[str, str]
    units: str
    warnings: tuple[str, ...]
    stream: int = 0

    def summarized(self, glm: Any, context: Context) -> "Prepared":
        """With the GLM's summaries under these settings, which every estimator then shares."""
        return replace(self, data=summarize(replace(self.data, glm=glm), context))

    def context(self, base: Context, configurations: Sequence[Configuration]) -> Context:
        files = {
            field.name: open_stored(path, self.geometry, self.data.domain.mask)
            for configuration in configurations
            for field in fields(configuration.settings)
            if isinstance(path := getattr(configuration.settings, field.name), Path)
        }
        return nameless(replace(base, files=files), self.data).branch(self.stream)

    def origin(
        self, configuration: Configuration, settings: Mapping[str, object], seed: int
    ) -> Origin:
        asked = configuration.name, configuration.level, configuration.preset, settings, seed
        return Origin(*asked, self.entities, self.units, self.geometry, self.data.domain)

    def fit(self, configuration: Configuration, base: Context) -> Fit:
        return fit_configured(configuration, self.data, self.context(base, [configuration]))


def of_participant(plan: ParticipantPlan, loaded: LoadedRuns) -> Prepared:
    # The unsmoothed mean is a plain sum, and so has the same bits on every machine.
    signature = np.ascontiguousarray(loaded.mean_image[loaded.grid.mask], "<f4")
    return Prepared(
        ParticipantData(loaded.grid, tuple(map(in_one_order, loaded.runs)), plan.contrasts),
        plan.geometry,
        plan.entities,
        PERCENT if loaded.percent_change else OWN_UNITS,
        (*plan.notes, *loaded.notes),
        zlib.crc32(signature.data),
    )


def of_group(plan: GroupPlan, loaded: LoadedGroup) -> Prepared:
    notes = (*plan.notes, *loaded.notes)
    return Prepared(loaded.data, plan.geometry, plan.entities, plan.units, notes)


def named_warnings(fit: Fit) -> list[str]:
    named = (
        f"{' '.join(filter(None, key))}: {text}"
        for key, posterior in fit.posteriors.items()
        for text in posterior.warnings
    )
    return [*fit.warnings, *named]
