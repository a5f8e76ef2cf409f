"""Checks that participant results can be combined, and are what the user asks for."""

import json
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from bids_bayes.cohort.plans import Member
from bids_bayes.dataset.atlases.atlas import Atlas
from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.dataset.io.images import check_comparable, read_geometry, same_grid
from bids_bayes.dataset.surfaces.common import group_surface
from bids_bayes.derivatives.description import atlas_record
from bids_bayes.derivatives.read import Analysis
from bids_bayes.design.contrasts import parse_contrast, split_contrast
from bids_bayes.errors import (
    DataError,
    MissingResultsError,
    UsageError,
    listed,
)
from bids_bayes.models.base.configuration import Configuration
from bids_bayes.models.base.group_level import GroupLevelSettings
from bids_bayes.settings.design import DesignSettings


def check_fits(members: Sequence[Member], needed: Sequence[str]) -> None:
    """Every member has the participant level of each of the `needed` estimators."""
    if members[0].analysis is None:
        if others := [name for name in needed if name != "glm"]:
            raise UsageError(
                f"{others[0]} needs its own participant level, and only another tool's effect maps "
                "were found. Run the participant level on the BOLD data, or use glm or cpbasis."
            )
        return
    lacking = {n: [m for m in members if not _analysis(m).fit(n)] for n in needed}
    if lacking := {name: each for name, each in lacking.items() if each}:
        text = "; ".join(f"{n}: {listed(m.label for m in each)}" for n, each in lacking.items())
        people = (member.entities["sub"] for each in lacking.values() for member in each)
        raise MissingResultsError(f"Participant results are missing ({text}).", people)


def check_model(members: Sequence[Member], path: Path, digest: str) -> None:
    """The nodes below the Dataset level describe the results, which the group cannot change."""
    own = [member for member in members if member.analysis]
    if others := [m for m in own if _analysis(m).record["Recipe"].get("StatsModel") != digest]:
        raise MissingResultsError(
            f"The results of {listed(m.label for m in others)} were not made with the Run, Session "
            f"and Subject nodes of {path}. Give the model that made them, or make them again.",
            (member.entities["sub"] for member in others),
        )


def check_same_analysis(members: Sequence[Member], needed: Sequence[str]) -> None:
    """The recipe, the units, the meaning of each contrast and the models' settings agree."""
    differences: list[str] = []

    def compare(title: str, value_of: Callable[[Analysis], Any], skip_none: bool = False) -> None:
        people = defaultdict(list)
        for member in members:
            if (value := value_of(_analysis(member))) is not None or not skip_none:
                people[json.dumps(value, sort_keys=True, ensure_ascii=False)].append(member.label)
        if len(people) > 1:
            values = "; ".join(f"{value} for {listed(each, 5)}" for value, each in people.items())
            differences.append(f"- {title}: {values}")

    records = [_analysis(member).record for member in members]
    compare("units", lambda each: each.record["Units"])
    compare("desc of the BOLD images", lambda a: sorted({b.value("desc") or "" for b in a.bolds}))
    for key in dict.fromkeys(key for record in records for key in record["Recipe"]):
        compare(key, lambda each, key=key: each.record["Recipe"].get(key))  # type: ignore[misc]
    for name in dict.fromkeys(name for member in members for name in member.effects):
        compare(f"contrast {name}", lambda each, name=name: _weights(each, name), True)  # type: ignore[misc]
    for name in needed:
        for key in dict.fromkeys(k for m in members for k in _fit_settings(_analysis(m), name)):
            compare(f"{name}.{key}", lambda each, n=name, k=key: _fit_settings(each, n).get(k))  # type: ignore[misc]
    if differences:
        raise DataError(
            "The participant results were not made in the same way. Run the participant level "
            "again with the same options for everybody. They differ in:\n" + "\n".join(differences)
        )


def check_as_asked(members: Sequence[Member], settings: DesignSettings) -> None:
    """Design options given at the group level describe the results, which it cannot change."""
    records = [_analysis(member).record for member in members]
    made = dict(records[0]["Recipe"])
    asked: dict[str, object] = {
        "Smoothing": settings.smoothing or None,
        "HRF": settings.hrf,
        "HighPass": settings.high_pass,
        "Confounds": None if settings.confounds is None else list(settings.confounds),
        "ConditionColumn": settings.condition_column,
        "DummyScans": settings.dummy_scans,
        "FramewiseDisplacementThreshold": settings.fd_threshold,
        "OnsetShift": settings.onset_shift or None,
        "Modulators": sorted(settings.modulators or ()) or None,
        "AmplitudeColumn": settings.amplitude_column,
    }
    absent = "a Stats Model" if "StatsModel" in made else "none"
    if "Modulators" in made:
        made["Modulators"] = sorted(made["Modulators"])
    conditions = {name for r in records for each in r["Designs"] for name in each["TaskColumns"]}
    for text in settings.contrasts:
        name = split_contrast(text)[0]
        if weights := next(filter(None, (_weights(_analysis(m), name) for m in members)), None):
            made[f"contrast {name}"] = weights[0]
            asked[f"contrast {name}"] = dict(parse_contrast(text, conditions).rows[0])
    for key, value in asked.items():
        if value is not None and made.get(key) != value:
            raise MissingResultsError(
                f"The options ask for {key} {value}, but the participant results were made with "
                f"{made.get(key, absent)}. "
                "Leave the option out, or make the results again.",
                (member.entities["sub"] for member in members),
            )


def check_atlas(
    members: Sequence[Member], atlas: Atlas | None, configurations: Sequence[Configuration]
) -> None:
    """Connectivity reads region statistics, which the participant level made with its atlas."""
    users = [each.name for each in configurations if each.stage.connectivity]
    record = atlas_record(atlas)
    if not users or record is None:
        return
    others = [
        member
        for member in members
        if (_analysis(member).record["Atlas"] or {}).get("Checksum") != record["Checksum"]
    ]
    if others:
        raise MissingResultsError(
            f"Connectivity in {users[0]} needs participant results made with the atlas "
            f"{record['Title']}, and those of {listed(m.label for m in others)} were not.",
            (member.entities["sub"] for member in others),
        )


def common_geometry(members: Sequence[Member]) -> tuple[Geometry, list[str]]:
    """The first member's grid. Others may differ from it by rounding, and are then resampled."""
    paths = [
        path
        for member in members
        for path in ([member.mask] if member.mask else member.sources)
        if path
    ]
    geometry, rounded = read_geometry(paths[0]), 0
    if geometry.on_surface:
        return group_surface(paths), []
    for path in paths[1:]:
        other = read_geometry(path)
        check_comparable(path, other, geometry)
        if not same_grid(geometry, other):
            raise DataError(
                f"{path} ({_grid_text(other)}) is on another grid than {paths[0]} "
                f"({_grid_text(geometry)}). Make every result in one space and resolution."
            )
        rounded += not np.allclose(geometry.affine, other.affine, atol=1e-4)
    note = f"The grids of {rounded} inputs differ by rounding, and were resampled to the first."
    return geometry, [note] * (rounded > 0)


def _grid_text(geometry: Geometry) -> str:
    size = " x ".join(f"{each:g}" for each in geometry.voxel_size)
    origin = ", ".join(f"{each:g}" for each in geometry.affine[:3, 3])
    return f"{' x '.join(map(str, geometry.shape))} voxels of {size} mm from {origin}"


def _analysis(member: Member) -> Analysis:
    assert member.analysis is not None
    return member.analysis


def _weights(analysis: Analysis, name: str) -> Any:
    return next((c["Weights"] for c in analysis.record["Contrasts"] if c["Name"] == name), None)


def _fit_settings(analysis: Analysis, estimator: str) -> dict[str, Any]:
    """Those that shaped the participant's result."""
    fit = analysis.fit(estimator)
    if not fit or estimator != "glm":
        return fit["Settings"] if fit else {}
    idle = {"check_timing", *(field.name for field in fields(GroupLevelSettings))}
    settings = {"noise": "ar1", **fit["Settings"]}  # output format 1 knew no other
    return {key: value for key, value in settings.items() if key not in idle}
