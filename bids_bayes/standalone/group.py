"""The plan of a group whose maps or fits are given one by one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_bayes.cohort.plans import GroupPlan, Member
from bids_bayes.dataset.group.formula import INTERCEPT, group_design
from bids_bayes.dataset.io import images
from bids_bayes.dataset.io.tables import plain_name, read_table
from bids_bayes.derivatives import formats
from bids_bayes.derivatives.posterior.saved import Origin
from bids_bayes.design.types import Contrast
from bids_bayes.errors import DataError, UsageError
from bids_bayes.models.base.configuration import Configuration
from bids_bayes.models.base.data import Part, Sample
from bids_bayes.models.base.results import Fit, Key
from bids_bayes.models.shared.designs import variance_notes
from bids_bayes.standalone.files import atlas_for, check_grids, entities_of, shared_entities
from bids_bayes.standalone.maps import write_image
from bids_bayes.standalone.meshes import Meshes, mean_meshes, with_meshes

EFFECT = "effect"
_LABEL_COLUMNS = ("participant_id", "subject_label")


def members_of_maps(effects: Sequence[Path], variances: Sequence[Path] = ()) -> list[Member]:
    if variances and len(variances) != len(effects):
        raise DataError(
            f"There are {len(effects)} effect maps and {len(variances)} variance maps. "
            "Give one of each for each participant."
        )
    if twice := [path for path in effects if effects.count(path) > 1]:
        raise DataError(f"{twice[0]} is given twice, and would count twice. Give it once.")
    for path in (*effects, *variances):
        images.check_one_volume(images.read_header(path))
    return [
        Member(
            {},
            {EFFECT: (path,)},
            {EFFECT: (variances[row],)} if variances else {},
        )
        for row, path in enumerate(effects)
    ]


def member_of_fits(
    number: int, origin: Origin, fits: Mapping[str, Fit], first_level: str, folder: Path
) -> Member:
    """Write what the command's group level would read. `fits` are keyed by estimator."""
    folder, domain = folder / f"participant{number}", origin.domain
    folder.mkdir(parents=True, exist_ok=True)

    def write(name: str, values: np.ndarray) -> Path:
        return write_image(folder / f"{name}.nii.gz", domain.unmask(values), origin.geometry)[0]

    def maps(stat: str) -> dict[str, tuple[Path, ...]]:
        return {
            key.contrast or EFFECT: (write(f"desc-{stat}{n}_statmap", getattr(each, stat)),)
            for n, (key, each) in enumerate(fits[first_level].posteriors.items())
        }

    stored = {}
    for name, fit in fits.items():
        if fit.stored is not None:
            stored[name] = folder / f"{name}_stats.npz"
            stored[name].write_bytes(formats.npz(fit.stored, domain.mask, origin.geometry))
    # Pooling takes these for sampling variances, which a posterior's are not.
    variances = maps("variance") if first_level == "glm" else {}
    mask = write("desc-analysis_mask", np.ones(domain.n_voxels, bool))
    return Member({}, maps("effect"), variances, stored, mask)


def check_comparable(origins: Sequence[Origin]) -> None:
    for number, origin in enumerate(origins, start=1):
        if origin.level != "participant":
            raise DataError(f"Input {number} is a group's fit. Give those of participants.")
        if not images.same_grid(origin.geometry, origins[0].geometry):
            raise DataError(
                f"Participant {number} is on another grid than the first. "
                "Fit everybody in one space and resolution."
            )
        if origin.units != origins[0].units:
            raise DataError(
                f"The effects of participant {number} are in {origin.units}, and the first's in "
                f"{origins[0].units}. Preprocess everybody in the same way."
            )


def labels_of(paths: Sequence[Path]) -> list[str | None]:
    return [entities_of(path).get("sub") for path in paths]


def read_design(path: Path | None, labels: Sequence[str | None]) -> dict[str, np.ndarray]:
    """The columns as they are. One that names participants must name them in the order given."""
    if path is None:
        return {INTERCEPT: np.ones(len(labels))}
    table = read_table(path)
    if len(table) != len(labels):
        raise DataError(
            f"{path} has {len(table)} rows, and there are {len(labels)} participants. "
            "Give a row for each, in their order."
        )
    columns = {}
    for name in table.names:
        if plain_name(name) in _LABEL_COLUMNS:
            for row, (cell, label) in enumerate(zip(table.text(name), labels, strict=True)):
                if label and bare_label(cell) != bare_label(label):
                    raise DataError(
                        f"{table.where(row, name)}: this is {cell}, but input {row + 1} is of "
                        f"{label}. Put the rows in the order of the inputs."
                    )
            continue
        columns[name] = table.numbers(name)
        if (missing := np.flatnonzero(np.isnan(columns[name]))).size:
            raise DataError(
                f"{table.where(missing[0], name)}: the value is missing. "
                "Fill it in, or leave the participant out."
            )
    if not columns:
        raise DataError(f"{path} has no column of numbers. Add one of ones, named {INTERCEPT}.")
    return columns


def bare_label(label: object) -> str:
    return str(label).removeprefix("sub-").lstrip("0")


def plan_group(
    members: Sequence[Member],
    labels: Sequence[str | None],
    columns: Mapping[str, np.ndarray],
    terms: Sequence[Contrast],
    configuration: Configuration,
    *,
    origins: Sequence[Origin] = (),
    meshes: Meshes | None = None,
    mask: Path | None = None,
    atlas: str | None = None,
    smoothing: float = 0.0,
    min_coverage: float = 1.0,
) -> GroupPlan:
    """A regression for each contrast of the members.

    Members that were written from fits come with those fits' `origins`.
    """
    if configuration.stage.needs_series and any(
        configuration.name not in m.stored for m in members
    ):
        raise UsageError(
            f"The group level of {configuration.name} needs its own participant level, and effect "
            "maps are not enough. Give the participants' fits, or use btrr, cpbasis or glm."
        )
    contrasts = list(members[0].effects)
    for number, member in enumerate(members, start=1):
        if set(member.effects) != set(contrasts):
            raise DataError(
                f"Participant {number} has the contrasts {', '.join(member.effects)}, and the "
                f"first has {', '.join(contrasts)}. Fit the same ones for everybody."
            )
    design = group_design(columns, terms, "The group design")
    paths = [member.effects[contrasts[0]][0] for member in members]
    check_grids([*paths, *(each[0] for m in members for each in m.variances.values())], mask)
    like = origins[0] if origins else None
    geometry = like.geometry if like else images.read_geometry(paths[0])
    if geometry.on_surface and not meshes:
        if origins:
            meshes = mean_meshes([getattr(each.geometry, "given", {}) for each in origins])
        else:
            geometry = replace(geometry, sources=tuple({p.parent: p for p in paths}.values()))  # type: ignore[call-arg]
    geometry = with_meshes(geometry, meshes)
    named = like.entities if like else shared_entities(paths)
    entities = {name: value for name, value in named.items() if name not in ("sub", "ses")}
    # Warnings name a participant by label, or else by position.
    if None in labels or len(set(labels)) < len(labels):
        labels = [f"input{number}" for number in range(1, len(labels) + 1)]
    members = [
        replace(member, entities={"sub": str(label).removeprefix("sub-")})
        for member, label in zip(members, labels, strict=True)
    ]
    samples = tuple(
        Sample(
            Key(name),
            tuple((Part(member.label, name),) for member in members),
            design,
            partial=min_coverage < 1,
        )
        for name in contrasts
    )
    return GroupPlan(
        entities=entities,
        geometry=geometry,
        members=tuple(members),
        samples=samples,
        recipe={},
        units=like.units if like else "the units of the input maps",
        methods="",
        mask=mask,
        atlas=atlas_for(atlas, entities, geometry),
        smoothing=smoothing,
        notes=tuple(variance_notes(samples) if configuration.glm.variances == "unequal" else ()),
        min_coverage=min_coverage,
        glm=configuration.glm,
    )
