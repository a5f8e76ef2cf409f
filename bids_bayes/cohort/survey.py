"""Planning the group level from participant results."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bids_bayes.cohort import agreement
from bids_bayes.cohort.members import find_members, in_one_space, with_contrasts, without_excluded
from bids_bayes.cohort.missing import check_nobody_missing
from bids_bayes.cohort.plans import GroupPlan, Member
from bids_bayes.dataset.atlases.labels import check_overlap, find_atlas
from bids_bayes.dataset.find.filters import read_query
from bids_bayes.dataset.find.sources import check_dataset
from bids_bayes.dataset.group.inputs import GroupInput, Method
from bids_bayes.dataset.group.samples import plan_samples
from bids_bayes.dataset.io.files import check_present
from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.dataset.io.images import check_one_volume, read_header
from bids_bayes.dataset.participant.runs import BRAIN_FRACTION
from bids_bayes.dataset.statsmodel import load_model, participant_digest
from bids_bayes.dataset.surfaces.common import check_inputs
from bids_bayes.derivatives.names import SOURCE_ENTITIES
from bids_bayes.derivatives.stored import open_stored
from bids_bayes.design.contrasts import split_contrast
from bids_bayes.errors import DataError, Problems, listed
from bids_bayes.models.base.configuration import Configuration
from bids_bayes.models.base.data import Sample, Subject
from bids_bayes.models.base.estimator import resolve
from bids_bayes.models.base.glm_settings import GlmSettings
from bids_bayes.models.shared.designs import refuse_partial, variance_notes
from bids_bayes.models.shared.summary.group import MOST_NOISE_MAPS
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
    members = without_excluded(find_members(settings, filters), settings)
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
    glm = configurations[0].glm if configurations else GlmSettings()
    samples = [replace(each, partial=settings.min_coverage < 1) for each in samples]
    notes += variance_notes(samples) if glm.variances == "unequal" else []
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
    if excluded := sorted(f"sub-{label}" for label in settings.excluded_participants):
        recipe["Excluded"] = excluded
        methods += f" {listed(excluded)} {'was' if len(excluded) == 1 else 'were'} excluded."
    # These shape every estimator's result, so a change makes the earlier fits out of date.
    recipe |= {"MinCoverage": settings.min_coverage}
    recipe |= {"Variances": glm.variances, "Outliers": glm.outliers}
    geometry, grid_notes = agreement.common_geometry(members)
    check_inputs(geometry, settings.mask)
    if atlas:
        check_overlap(atlas, geometry)
    _check_estimators(configurations, tuple(samples), members, geometry)
    _check_memory(geometry, samples, configurations, settings.mem_mb)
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
        settings.min_coverage,
        glm,
    )


def _check_estimators(
    configurations: Sequence[Configuration],
    samples: tuple[Sample, ...],
    members: Sequence[Member],
    geometry: Geometry,
) -> None:
    """Models of stored time series are also shown what was stored, without its voxels."""
    for each in configurations:
        subjects = {}
        if each.stage.needs_series:
            refuse_partial(samples, each.name)
            nowhere = np.zeros(geometry.shape, bool)
            for member in members:
                stored = {
                    n: open_stored(path, geometry, nowhere) for n, path in member.stored.items()
                }
                subjects[member.label] = Subject(member.label, {}, stored=stored)
        if each.stage.check:
            resolve(each.stage.check)(samples, each.settings, *[subjects] * bool(subjects))


def _check_memory(
    geometry: Geometry,
    samples: Sequence[Sample],
    configurations: Sequence[Configuration],
    mem_mb: int | None,
) -> None:
    """A rough minimum: a few whole volumes, and one regression's maps unless all stream them."""
    voxels, maps = math.prod(geometry.shape), max(len(each.observations) for each in samples)
    holders = [each.name for each in configurations if each.stage.bytes_per_value]
    held = maps if holders else min(maps, MOST_NOISE_MAPS)
    needed = math.ceil((4 * BRAIN_FRACTION * voxels * held + 64 * voxels) / 2**20)
    if mem_mb is not None and needed > mem_mb:
        remedy = f"leave out the estimator {holders[0]}" if holders else "use a coarser grid"
        raise DataError(
            f"{maps:,} maps of {voxels:,} voxels need about {needed:,} MB, and the limit is "
            f"{mem_mb:,} MB. Raise --mem-mb, or {remedy}."
        )


def _foreign_notes(members: Sequence[Member]) -> list[str]:
    notes = []
    if "space" not in members[0].entities:
        notes.append("The maps name no space. They share a grid, and are taken to be aligned.")
    if any(len(paths) > 1 for member in members for paths in member.effects.values()):
        notes.append("Only maps of single runs were found, and each participant's are averaged.")
    return notes
