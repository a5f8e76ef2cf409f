"""The statistics that the participant level keeps for the joint fit."""

import json
from dataclasses import fields

import numpy as np

from bids_bayes.errors import DataError, MissingInputError, UsageError
from bids_bayes.models.base.data import Subject
from bids_bayes.models.base.results import Stored
from bids_bayes.models.hdp.likelihood import Likelihood, Reduction
from bids_bayes.models.hdp.spec import LikelihoodSettings
from bids_bayes.models.hdp.units import Units

_RERUN = "Run the participant level again with --estimator hdp and the same options."


def store(reduction: Reduction, units: Units, settings: LikelihoodSettings) -> Stored:
    values = {"memory": reduction.memory, "innovation": reduction.innovation}
    for position, likelihood in enumerate(reduction.likelihoods.values()):
        values |= {f"{name}_{position}": array for name, array in likelihood._asdict().items()}
    arrays = {
        "contrasts": np.array(list(reduction.likelihoods)),
        "settings": np.array(json.dumps(_shared(settings))),
    }
    if units.regions is None:
        return Stored(arrays, values)
    return Stored(arrays | values | {"regions": units.regions, "names": np.array(units.names())})


def restore(
    subject: Subject, contrast: str, units: Units, settings: LikelihoodSettings
) -> Reduction:
    stored = subject.stored.get("hdp")
    contrasts = [] if stored is None else stored.arrays["contrasts"].tolist()
    if stored is None or contrast not in contrasts:
        raise MissingInputError(f"{subject.label} has no hdp statistics for {contrast}. {_RERUN}")
    then, now = json.loads(stored.arrays["settings"].item()), _shared(settings)
    if changed := [f"hdp.{n}={then.get(n)} (now {now[n]})" for n in now if then.get(n) != now[n]]:
        raise UsageError(f"{subject.label} was fitted with {', '.join(changed)}. {_RERUN}")
    names = [f"{name}_{contrasts.index(contrast)}" for name in Likelihood._fields]
    names += ["memory", "innovation"]
    if units.regions is None:
        values = [np.asarray(stored.voxel_arrays[name], np.float32) for name in names]
    else:
        positions = _region_positions(stored, units, subject.label)
        values = [stored.arrays[name][..., positions] for name in names]
    if not all(np.isfinite(each).all() for each in values):
        raise DataError(f"The hdp statistics of {subject.label} lack part of the mask. {_RERUN}")
    return Reduction({contrast: Likelihood(*values[:-2])}, *values[-2:])


def _region_positions(stored: Stored, units: Units, label: str) -> list[int]:
    own = list(zip(stored.arrays["regions"].tolist(), stored.arrays["names"].tolist(), strict=True))
    wanted = list(zip(np.asarray(units.regions).tolist(), units.names(), strict=True))
    if missing := [name for number, name in wanted if (number, name) not in own]:
        raise UsageError(
            f"{label} was fitted with another atlas, which lacks the region {missing[0]}. {_RERUN}"
        )
    return [own.index(region) for region in wanted]


def _shared(settings: LikelihoodSettings) -> dict[str, object]:
    return {field.name: getattr(settings, field.name) for field in fields(LikelihoodSettings)}
