"""Planning the group level from participant results."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from bids_bayes.cohort import agreement
from bids_bayes.cohort.members import find_members, in_one_space, with_contrasts
from bids_bayes.cohort.missing import check_nobody_missing
from bids_bayes.cohort.plans import GroupPlan, Member
from bids_bayes.dataset.atlases.labels import find_atlas
from bids_bayes.dataset.find.filters import read_query
from bids_bayes.dataset.find.sources import check_dataset
from bids_bayes.dataset.group.inputs import GroupInput, Method
from bids_bayes.dataset.group.samples import plan_samples
from bids_bayes.dataset.io.files import check_present
from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.dataset.io.images import check_one_volume, read_header
from bids_bayes.dataset.participant.runs import BRAIN_FRACTION
from bids_bayes.dataset.statsmodel import load_model, participant_digest
from bids_bayes.derivatives.names import SOURCE_ENTITIES
from bids_bayes.design.contrasts import split_contrast
from bids_bayes.errors import DataError, Problems, listed
from bids_bayes.models.base.configuration import Configuration
from bids_bayes.models.base.data import Sample
from bids_bayes.models.base.estimator import resolve
from bids_bayes.settings import PlanSettings

_FOREIGN_UNITS = "the units of the input maps"


def plan_groups(settings: PlanSettings, configurations: Sequence[Configuration]) -> list[GroupPlan]:
    """A plan for each task. Every problem is raised here, before any fitting."""
    check_dataset(settings)
    if settings.mask:
        check_one_volume(read_header(settings.mask))
    model = load_model(settings.model) if settings.model else None
    filters = read_query(model.input_filters, f"Input of {model.path}") if model else []
    stored = [each.name for each in configurations if each.stage.needs_series]
    needed = list(dict.fromkeys(["glm", settings.first_level, *stored]))
    members = find_members(settings, filters)
    notes = check_nobody_missing(members, settings)
    members = in_one_space(members, settings.space)
    if model:
        agreement.check_model(members, model.path, participant_digest(model))
    agreement.check_fits(members, needed)
    if settings.contrasts:
        members = with_contrasts(members, [split_contrast(text)[0] for text in settings.contrasts])

    tasks = defaultdict(list)
    for member in members:
        shared = (name for name in SOURCE_ENTITIES if name not in ("sub", "ses"))
        tasks[tuple((n, member.entities[n]) for n in shared if n in member.entities)].append(member)
    everybody = {f"sub-{member.entities['sub']}" for member in members}
    plans, problems = [], Problems()
    for entities, each in tasks.items():
        if not any(member.effects for member in each) and len(tasks) > 1:
            continue
        with problems.collect():
            plan = _plan(dict(entities), each, settings, configurations, needed)
            if absent := everybody - {f"sub-{member.entities['sub']}" for member in each}:
                names = listed(sorted(absent))
                note = f"Left out, because they have no result for this task: {names}."
                plan = replace(plan, notes=(*plan.notes, note))
            plans.append(replace(plan, notes=(*plan.notes, *notes)))
    problems.raise_any()
    return plans


def _plan(
    entities: dict[str, str],
    members: Sequence[Member],
    settings: PlanSettings,
    configurations: Sequence[Configuration],
    needed: Sequence[str],
) -> GroupPlan:
    inputs = [GroupInput(each.label, each.entities, tuple(each.effects)) for each in members]
    samples, notes = plan_samples(settings, inputs)
    used = {part.subject for sample in samples for row in sample.observations for part in row}
    members = [
        replace(each, stored={name: path for name, path in each.stored.items() if name in needed})
        for each in members
        if each.label in used
    ]
    if len(sessions := {each.entities.get("ses") for each in members}) == 1 and any(sessions):
        entities = entities | {"ses": members[0].entities["ses"]}
    atlas = find_atlas(settings.atlas, entities.get("space")) if settings.atlas else None
    for member in members:
        for path in member.sources:
            check_present(path)
    own = members[0].analysis
    if own:
        agreement.check_same_analysis(members, needed)
        agreement.check_as_asked(members, settings)
        agreement.check_atlas(members, atlas, configurations)
        recipe = own.record["Recipe"] | {"FirstLevel": settings.first_level}
        methods = f"The effect maps came from this app's {settings.first_level}."
    else:
        recipe = {"Smoothing": settings.smoothing}
        methods = "The effect maps came from another tool"
        methods += (
            f" and were smoothed by {settings.smoothing:g} mm FWHM." if settings.smoothing else "."
        )
        notes += _foreign_notes(members)
    if not settings.model:
        recipe["GroupFormula"] = settings.group_formula or "1"
        methods += f" The group design was `{recipe['GroupFormula']}`."
    for configuration in configurations:
        if configuration.stage.check:
            resolve(configuration.stage.check)(tuple(samples), configuration.settings)
    geometry, grid_notes = agreement.common_geometry(members)
    _check_memory(geometry, samples, settings.mem_mb)
    return GroupPlan(
        entities,
        geometry,
        tuple(members),
        tuple(samples),
        recipe,
        own.record["Units"] if own else _FOREIGN_UNITS,
        " ".join([methods, *(note for note in notes if isinstance(note, Method))]),
        settings.mask,
        atlas,
        0.0 if own else settings.smoothing,
        (*(note for note in notes if not isinstance(note, Method)), *grid_notes),
    )


def _check_memory(geometry: Geometry, samples: Sequence[Sample], mem_mb: int | None) -> None:
    """A rough minimum, as for a run: one regression's brain voxels and a few whole volumes."""
    voxels, maps = math.prod(geometry.shape), max(len(each.observations) for each in samples)
    needed = math.ceil((4 * BRAIN_FRACTION * voxels * maps + 64 * voxels) / 2**20)
    if mem_mb is not None and needed > mem_mb:
        raise DataError(
            f"{maps:,} maps of {voxels:,} voxels need about {needed:,} MB, and the limit is "
            f"{mem_mb:,} MB. Raise --mem-mb, or use a coarser grid."
        )


def _foreign_notes(members: Sequence[Member]) -> list[str]:
    notes = []
    if "space" not in members[0].entities:
        notes.append("The maps name no space. They share a grid, and are taken to be aligned.")
    if any(len(paths) > 1 for member in members for paths in member.effects.values()):
        notes.append("Only maps of single runs were found, and each participant's are averaged.")
    return notes
