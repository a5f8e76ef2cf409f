"""Fitting hdp to a cohort, for its benchmarks."""

import numpy as np

from bids_bayes.models.base.data import Subject, group_of
from bids_bayes.models.base.results import Key
from bids_bayes.models.fitting import fit, summarize

VB = {"method": "vb"}


def as_group(participants, contrast, preset="default", settings=VB):
    """GroupData from the participant level's fits, and those fits' posteriors."""
    subjects, posteriors = [], []
    for number, data in enumerate(map(summarize, participants)):
        result = fit("hdp", data, preset=preset, settings=settings)
        effects = {contrast: data.summaries[Key(contrast)].effect}
        subjects.append(Subject(f"sub-{number:02}", effects, stored={"hdp": result.stored}))
        posteriors.append(result.posteriors[Key(contrast)])
    return group_of(data.domain, subjects, contrast), posteriors


def subjects_of(result):
    return [posterior for key, posterior in result.posteriors.items() if key.subject]


def stack(posteriors, name):
    return np.array([(each.maps | {"effect": each.effect})[name] for each in posteriors])
