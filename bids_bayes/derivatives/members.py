"""Finding the participant-level results that the group level uses."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bids_bayes.dataset.effect_maps import EffectMap, find_effect_maps
from bids_bayes.derivatives.group_plans import Member
from bids_bayes.derivatives.names import SOURCE_ENTITIES
from bids_bayes.derivatives.read import Analysis, participants_with_results, read_analyses
from bids_bayes.errors import DataError, MissingResultsError, NoMatchError, closest_first
from bids_bayes.settings import Settings

_PREFERRED_SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")
_NATIVE_SPACES = ("T1w", "T2w", "anat", "func", "run", "boldref", "individual", "orig", "native")


def find_members(settings: Settings, filters: Mapping[str, Sequence[str]]) -> list[Member]:
    """This app's results in the output folder, else the effect maps of another tool.

    `filters` holds the values that a Stats Model allows, by entity.
    """
    labels = participants_with_results(settings.output_dir)
    if settings.participant_labels:
        labels = [label for label in labels if label in settings.participant_labels]
    members = [
        _own_member(analysis, settings)
        for label in labels
        for analysis in read_analyses(settings.output_dir, label)
    ] or _foreign_members(find_effect_maps(settings))
    asked = {"ses": settings.session_labels, "task": settings.task_ids}
    return [each for each in members if _passes(each, asked) and _passes(each, filters)]


def in_one_space(members: Sequence[Member], asked: str | None) -> list[Member]:
    """The members in the space that the group is analysed in, which everybody must have."""
    spaces: dict[str, set[str]] = defaultdict(set)
    for member in members:
        native = "native" if member.analysis else "unnamed"
        spaces[member.entities.get("space", native)].add(f"sub-{member.entities['sub']}")
    everybody = set().union(*spaces.values())
    summary = "; ".join(f"{space}: {listed(people)}" for space, people in sorted(spaces.items()))
    if asked:
        asked, *details = asked.split(":")
        if asked not in spaces:
            raise NoMatchError(
                f"No participant result is in the space {asked}. "
                f"Valid: {closest_first(asked, spaces)}."
            )
        wanted = {name: [value] for name, _, value in (each.partition("-") for each in details)}
        members = [member for member in members if _passes(member, wanted)]
    shared = [
        space
        for space, people in spaces.items()
        if people == everybody and space not in _NATIVE_SPACES and space == (asked or space)
    ]
    if not shared:
        raise DataError(
            f"The group level needs every participant in one standard space, but the results are "
            f"in native or different spaces ({summary}). Run the participant level with --space "
            "set to a standard space, or leave participants out with --participant-label."
        )
    chosen = shared if len(shared) == 1 else [s for s in _PREFERRED_SPACES if s in shared]
    if not chosen:
        raise DataError(f"The results are in several spaces ({summary}). Choose one with --space.")
    return [each for each in members if each.entities.get("space", "unnamed") == chosen[0]]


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


def listed(labels: Iterable[str], limit: int = 20) -> str:
    names = sorted(set(labels))
    return ", ".join(names[:limit]) + (f" and {len(names) - limit} more" * (len(names) > limit))


def _passes(member: Member, allowed: Mapping[str, Sequence[str]]) -> bool:
    """A result that combines sessions or runs has no such entity, and passes a filter on it."""
    return all(
        not values or member.entities[name] in values
        for name, values in allowed.items()
        if name in member.entities
    )


def _own_member(analysis: Analysis, settings: Settings) -> Member:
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
