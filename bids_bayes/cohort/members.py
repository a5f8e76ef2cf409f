"""Finding the participant-level results that the group level uses."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bids_bayes.cohort.plans import Member
from bids_bayes.dataset.find.effect_maps import EffectMap, find_effect_maps
from bids_bayes.dataset.find.filters import PREFERRED_SPACES, Filter, passing, user_filters
from bids_bayes.dataset.find.index import Tree
from bids_bayes.dataset.find.pairing import GRID_ENTITIES
from bids_bayes.dataset.participant.alignment import OWN_SPACES
from bids_bayes.dataset.participant.merging import merged_tasks, read_merges
from bids_bayes.derivatives.names import SOURCE_ENTITIES, prefix
from bids_bayes.derivatives.read import Analysis, participants_with_results, read_analyses
from bids_bayes.errors import DataError, MissingResultsError, NoMatchError, closest_first, listed
from bids_bayes.settings import PlanSettings

_NATIVE_SPACES = {*OWN_SPACES, "T1w", "T2w", "anat", "func", "run", "boldref", "individual", "orig"}
_NATIVE_SPACES |= {"native", "fsnative"}


def find_members(settings: PlanSettings, model_filters: Sequence[Filter]) -> list[Member]:
    """This app's results in the output folder, else the effect maps of another tool."""
    labels = participants_with_results(settings.output_dir)
    if not labels:
        return _foreign_members(find_effect_maps(settings, model_filters))
    members = [
        _own_member(analysis, settings)
        for label in labels
        if not settings.participant_labels or label in settings.participant_labels
        for analysis in read_analyses(settings.output_dir, label)
    ]
    # The space comes later, so that those who lack it are named rather than dropped.
    # A merged task is known by its result's name, and not by its images'.
    apart = (("space", "--space"), ("task", "--task-id"))
    filters = [each for each in user_filters(settings) if (each.entity, each.source) not in apart]
    filters += model_filters
    members = [member for member in _of_tasks(members, settings) if passing(member.bolds, filters)]
    for each in filters:
        if wider := [member for member in members if not all(map(each.passes, member.bolds))]:
            raise MissingResultsError(
                f"The options ask for {each}, but the results of "
                f"{listed(member.label for member in wider)} include other runs. "
                "Leave the filter out, or make the results again.",
                (member.entities["sub"] for member in wider),
            )
    return members


def without_excluded(members: Sequence[Member], settings: PlanSettings) -> list[Member]:
    excluded = set(settings.excluded_participants)
    known = {member.entities["sub"] for member in members}
    if excluded - known:
        known |= {*participants_with_results(settings.output_dir)}
        known |= {*Tree(settings.bids_dir).participants}
    if unknown := sorted(excluded - known):
        raise NoMatchError(
            f"--exclude-participant names sub-{unknown[0]}, and there is no such participant. "
            f"Participants: {closest_first(unknown[0], known)}."
        )
    kept = [member for member in members if member.entities["sub"] not in excluded]
    if members and not kept:
        raise NoMatchError("--exclude-participant leaves nobody. Exclude fewer participants.")
    return kept


def in_one_space(members: Sequence[Member], asked: str | None) -> list[Member]:
    """For each task, the members in the space that the group is analysed in."""
    tasks = defaultdict(list)
    for member in members:
        tasks[member.entities.get("task")].append(member)
    space = re.split("[:_]", asked)[0] if asked else None
    chosen = [m for each in tasks.values() for m in _on_shared_grids(_in_space(each, space))]
    _check_distinct(chosen)
    return chosen


def with_contrasts(members: Sequence[Member], names: Sequence[str]) -> list[Member]:
    """The members with only the named contrasts."""
    known = {name for member in members for name in member.effects}
    if unknown := [name for name in names if name not in known]:
        raise MissingResultsError(
            f"No participant has a result for the contrast {unknown[0]}. "
            f"They have: {closest_first(unknown[0], known)}.",
            (member.entities["sub"] for member in members if member.analysis),
        )
    return [
        replace(member, effects={n: paths for n, paths in member.effects.items() if n in names})
        for member in members
    ]


def _of_tasks(members: Sequence[Member], settings: PlanSettings) -> list[Member]:
    """With --merge-tasks, the merged results stand for their tasks."""
    merges = read_merges(settings)
    asked = {merges.get(task, task) for task in settings.task_ids}
    chosen = []
    for member in members:
        task = member.entities.get("task", "")
        wanted = merged_tasks(merges, merges.get(task, task))
        if wanted and (member.merged_tasks != wanted or task not in merges.values()):
            continue
        if not asked or task in asked:
            chosen.append(member)
    found = {member.entities.get("task") for member in chosen}
    for name in sorted(set(merges.values()) - found):
        if members and (not asked or name in asked):
            raise MissingResultsError(
                f"No participant result merges {' and '.join(merged_tasks(merges, name))} "
                f"as {name}. Leave out --merge-tasks, or make the results.",
                (member.entities["sub"] for member in members),
            )
    return chosen


def _in_space(members: Sequence[Member], asked: str | None) -> list[Member]:
    spaces: dict[str, set[str]] = defaultdict(set)
    for member in members:
        native = "native" if member.analysis else "unnamed"
        spaces[member.entities.get("space", native)].add(f"sub-{member.entities['sub']}")
    everybody = set().union(*spaces.values())
    if asked and asked not in spaces:
        raise NoMatchError(
            f"No participant result{_of_task(members)} is in the space {asked}. "
            f"Valid: {closest_first(asked, spaces)}."
        )
    shared = [
        space
        for space, people in spaces.items()
        if people == everybody and space not in _NATIVE_SPACES and space == (asked or space)
    ]
    if not shared:
        raise DataError(
            "The group level needs every participant in one standard space, but the results"
            f"{_of_task(members)} are in native or different spaces ({_summary(spaces)}). Run the "
            "participant level with --space set to a standard space, or leave participants out "
            "with --participant-label."
        )
    chosen = shared if len(shared) == 1 else [s for s in PREFERRED_SPACES if s in shared]
    if not chosen:
        raise DataError(
            f"The results are in several spaces ({_summary(spaces)}). Choose one with --space."
        )
    return [each for each in members if each.entities.get("space", "unnamed") == chosen[0]]


def _on_shared_grids(members: Sequence[Member]) -> list[Member]:
    """Each resolution or cohort makes a group of its own, so everybody must have it."""

    def grid(member: Member) -> str:
        return prefix({n: v for n, v in member.entities.items() if n in GRID_ENTITIES})

    grids: dict[str, set[str]] = defaultdict(set)
    for member in members:
        grids[grid(member)].add(member.label)
    everybody = {member.label for member in members}
    if everybody not in grids.values():
        raise DataError(
            f"The results{_of_task(members)} differ in resolution, density or cohort "
            f"({_summary(grids)}). "
            "Run the participant level with the same --space for everybody, as in "
            "--space MNI152NLin6Asym:res-2."
        )
    return [member for member in members if grids[grid(member)] == everybody]


def _check_distinct(members: Sequence[Member]) -> None:
    """A result of all sessions can lie beside earlier ones of single sessions."""
    owners: dict[tuple[str | None, Path], Member] = {}
    for member in members:
        for bold in member.bolds:
            other = owners.setdefault((member.entities.get("task"), bold.path), member)
            if other is not member:
                raise DataError(
                    f"The results {prefix(other.entities)} and {prefix(member.entities)} both hold "
                    f"{bold.path}, which would count twice. Delete the outdated one, or run both "
                    "levels into a new OUTPUT_DIR."
                )


def _of_task(members: Sequence[Member]) -> str:
    return f" of task {task}" if (task := members[0].entities.get("task")) else ""


def _summary(people: dict[str, set[str]]) -> str:
    return "; ".join(f"{name}: {listed(sorted(each))}" for name, each in sorted(people.items()))


def _own_member(analysis: Analysis, settings: PlanSettings) -> Member:
    record, folder = analysis.record, settings.output_dir
    fit = analysis.fit(settings.first_level)
    tested = {each["Name"] for each in record["Contrasts"] if each["Test"] == "t"}
    results = [r for r in (fit["Results"] if fit else ()) if r["Key"].get("contrast") in tested]

    def maps(stat: str) -> dict[str, tuple[Path, ...]]:
        return {each["Key"]["contrast"]: (folder / each["Maps"][stat],) for each in results}

    return Member(
        record["Entities"],
        maps("effect"),
        # Pooling takes these for sampling variances, which a posterior's are not.
        maps("variance") if settings.first_level == "glm" else {},
        {each["Estimator"]: folder / each["Stored"] for each in analysis.fits if each["Stored"]},
        folder / record["Mask"],
        folder / record["Background"] if record["Background"] else None,
        analysis,
    )


def _foreign_members(maps: Sequence[EffectMap]) -> list[Member]:
    found: dict[tuple, dict[str, list[EffectMap]]] = defaultdict(lambda: defaultdict(list))
    for each in maps:
        entities = tuple((n, each.entities[n]) for n in SOURCE_ENTITIES if n in each.entities)
        found[entities][each.entities["contrast"]].append(each)
    members = []
    for entities, contrasts in sorted(found.items()):
        chosen = {name: _most_combined(each) for name, each in contrasts.items()}
        effects = {name: tuple(m.path for m in each) for name, each in chosen.items()}
        variances = {
            name: (each[0].variance_path,)
            for name, each in chosen.items()
            if len(each) == 1 and each[0].variance_path
        }
        members.append(Member(dict(entities), effects, variances))
    # A map of a whole participant already holds that participant's sessions.
    whole = [dict(m.entities) for m in members if "ses" not in m.entities]
    return [
        member
        for member in members
        if "ses" not in member.entities
        or {n: v for n, v in member.entities.items() if n != "ses"} not in whole
    ]


def _most_combined(maps: Sequence[EffectMap]) -> Sequence[EffectMap]:
    """The map that combines a participant's runs, else one map for each run."""
    chosen = [each for each in maps if "run" not in each.entities] or maps
    runs = [tuple(each.entities.get(name) for name in ("run", "acq", "dir")) for each in chosen]
    if len(set(runs)) < len(runs):
        twins = [m.path for m, run in zip(chosen, runs, strict=True) if runs.count(run) > 1]
        raise DataError(
            f"{twins[0]} and {twins[1]} are maps of the same participant and contrast. "
            "Point --derivatives at a folder that holds only one of them."
        )
    return chosen
