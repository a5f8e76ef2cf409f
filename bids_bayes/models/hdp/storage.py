"""The statistics that the participant level keeps for the joint fit."""

import json
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from bids_bayes.errors import DataError, MissingInputError, UsageError
from bids_bayes.models.base.data import Subject
from bids_bayes.models.base.results import Stored
from bids_bayes.models.hdp.likelihood import Likelihood, Reduction
from bids_bayes.models.hdp.spec import HdpSettings, LikelihoodSettings
from bids_bayes.models.hdp.units import Units

_RERUN = "Run the participant level again with --estimator hdp and the same options."
_RESPONSE = ("response", "min_delay", "max_delay", "delay_points")


def store(reduction: Reduction, units: Units, settings: LikelihoodSettings) -> Stored:
    values = {"memory": reduction.memory, "innovation": reduction.innovation}
    for position, likelihood in enumerate(reduction.likelihoods.values()):
        values |= {f"{name}_{position}": array for name, array in likelihood._asdict().items()}
    arrays = {
        "contrasts": np.array(list(reduction.likelihoods)),
        "settings": np.array(json.dumps(_shared(settings))),
    }
    if reduction.last_delay:
        arrays["last_delay"] = np.array(reduction.last_delay)
    if units.regions is None:
        return Stored(arrays, values)
    return Stored(arrays | values | {"regions": units.regions, "names": np.array(units.names())})


def as_fitted(subjects: Sequence[Subject], contrast: str, settings: HdpSettings) -> HdpSettings:
    """`settings`, once they are known to be those of every subject's statistics.

    Statistics of format 1 name no response. Theirs is the Poisson one, and it is taken over with
    its delays, which were the default then.
    """
    fitted = {subject.label: _fitted_with(subject, contrast) for subject in subjects}
    if not any("response" in each for each in fitted.values()):
        first: dict[str, Any] = fitted[subjects[0].label] | {"response": "poisson"}
        settings = replace(settings, **{name: first[name] for name in _RESPONSE})
    now = _shared(settings)
    for label, own in fitted.items():
        then = {"response": "poisson"} | own
        changed = [f"hdp.{n}={then.get(n)} (now {now[n]})" for n in now if then.get(n) != now[n]]
        if changed:
            raise UsageError(f"{label} was fitted with {', '.join(changed)}. {_RERUN}")
    return settings


def _fitted_with(subject: Subject, contrast: str) -> dict[str, Any]:
    stored = subject.stored.get("hdp")
    if stored is None or contrast not in stored.arrays["contrasts"].tolist():
        raise MissingInputError(f"{subject.label} has no hdp statistics for {contrast}. {_RERUN}")
    return json.loads(stored.arrays["settings"].item())


def restore(subject: Subject, contrast: str, units: Units) -> Reduction:
    stored = subject.stored["hdp"]
    contrasts = stored.arrays["contrasts"].tolist()
    names = [f"{name}_{contrasts.index(contrast)}" for name in Likelihood._fields]
    names += ["memory", "innovation"]
    if units.regions is None:
        values = [np.asarray(stored.voxel_arrays[name], np.float32) for name in names]
    else:
        positions = _region_positions(stored, units, subject.label)
        values = [stored.arrays[name][..., positions] for name in names]
    if not all(np.isfinite(each).all() for each in values):
        raise DataError(f"The hdp statistics of {subject.label} lack part of the mask. {_RERUN}")
    last_delay = float(stored.arrays["last_delay"]) if "last_delay" in stored.arrays else None
    return Reduction({contrast: Likelihood(*values[:-2])}, values[-2], values[-1], last_delay)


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
