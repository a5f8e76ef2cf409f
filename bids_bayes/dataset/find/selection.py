"""Choosing exactly one image for each acquired run."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from bids_bayes.dataset.find.filters import PREFERRED_SPACES, Filter, entity_value, passing
from bids_bayes.dataset.find.pairing import (
    GRID_ENTITIES,
    RUN_ENTITIES,
    BidsFile,
    are_copies,
    natural_order,
)
from bids_bayes.errors import DataError, NoMatchError, UsageError, closest_first

Key = TypeVar("Key", bound=Hashable)

# Two reconstructions of one acquisition are not two runs.
ACQUISITION = tuple(name for name in RUN_ENTITIES if name != "rec")
_PREFERRED = {
    "space": (*PREFERRED_SPACES, "fsLR", "fsaverage5", "fsaverage6", "fsaverage"),
    "cohort": (),
    "res": ("2", None),
    "den": ("91k", "32k"),
}


def grouped(files: Iterable[BidsFile], key: Callable[[BidsFile], Key]) -> dict[Key, list[BidsFile]]:
    groups = defaultdict(list)
    for file in sorted(files, key=natural_order):
        groups[key(file)].append(file)
    return groups


def with_valid_names(files: Iterable[BidsFile], raw: bool, notes: list[str]) -> list[BidsFile]:
    valid = []
    for file in files:
        placed = not file.folders or file.folders[0] == f"sub-{file.entities.get('sub')}"
        if placed and (file.is_valid_raw if raw else file.well_formed):
            valid.append(file)
        elif file.suffix in ("bold", "events"):
            notes.append(
                f"{file.path} was ignored because its name is not valid BIDS. "
                "Rename it, or use --skip-bids-validation."
            )
    return valid


def no_match(files: Sequence[BidsFile], filters: Sequence[Filter], kind: str) -> NoMatchError:
    """Name the first filter that leaves nothing, and what it could have been."""
    for each in filters:
        if files and not passing(files, [each]):
            present = {entity_value(file, each.entity) or "(absent)" for file in files}
            valid = closest_first(each.values[0] or "", present)
            return NoMatchError(f"No {kind} has {each}. Valid: {valid}.")
        files = passing(files, [each])
    return NoMatchError(f"No {kind} was found.")


def unmatched_values(files: Sequence[BidsFile], filters: Iterable[Filter]) -> list[str]:
    """Notes on a file's filters, where one misspelt label of several would lose runs unnoticed."""
    wanted = (
        replace(each, values=(value,))
        for each in filters
        if each.entity in set(RUN_ENTITIES) - {"sub"} and not each.source.startswith("--")
        for value in each.values
        if value not in (None, "*")
    )
    return [f"No BOLD image has {each}." for each in wanted if not passing(files, [each])]


def on_one_grid(files: Sequence[BidsFile], notes: list[str]) -> list[BidsFile]:
    """A participant's images in one space, cohort and resolution."""
    chosen = list(files)
    for entity, preferred in _PREFERRED.items():
        groups = grouped(chosen, lambda file, entity=entity: file.value(entity))  # type: ignore[misc]
        if len(groups) < 2:
            continue
        fitting = [value for value in preferred if value in groups]
        if not fitting:
            options = sorted({_space_option(file) for file in chosen})
            raise UsageError(
                f"The data are in several spaces: {', '.join(options)}. Choose one with --space."
            )
        chosen = groups[fitting[0]]
        if entity in ("res", "den") or chosen[0].on_surface:
            kinds = "spaces" if entity == "space" else "resolutions"
            notes.append(f"Of several {kinds}, {_space_option(chosen[0])} is analysed.")
    return chosen


def note_lost_runs(chosen: Sequence[BidsFile], every: Iterable[BidsFile], notes: list[str]) -> None:
    """Preprocessing that failed halfway leaves some runs in other spaces only."""
    present = {file.values(ACQUISITION) for file in chosen}
    for run, (file, *_) in grouped(every, lambda file: file.values(ACQUISITION)).items():
        if chosen and run not in present:
            notes.append(
                f"{file.path.name} has no counterpart in the space {_space_option(chosen[0])}, "
                "so that run is left out."
            )


def one_per_run(files: Sequence[BidsFile]) -> list[BidsFile]:
    """An image that was counted twice would halve the variance of every estimate."""
    chosen = []
    for versions in grouped(files, lambda file: file.values(ACQUISITION)).values():
        combined = [file for file in versions if "echo" not in file.entities]
        first, *others = combined or versions
        for other in others:
            if first.value("echo") != other.value("echo"):
                raise DataError(
                    f"{first.path} is one of several echoes, and there is no combined image. "
                    'Combine them, or choose one with --bids-filter-file: {"bold": {"echo": 2}}.'
                )
            if not are_copies(first, other):
                raise DataError(
                    f"{first.path} and {other.path} are versions of the same run. "
                    "Remove one, or choose with --bids-filter-file or --derivatives."
                )
        chosen.append(first)
    return chosen


def _space_option(file: BidsFile) -> str:
    """The file's grid as `--space` takes it."""
    modifiers = [f"{name}-{file.value(name)}" for name in GRID_ENTITIES[1:] if file.value(name)]
    return ":".join([file.value("space") or "native", *modifiers])
