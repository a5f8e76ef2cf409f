"""Tasks whose runs are fitted together: --merge-tasks."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from bids_bayes.design.contrasts import parse_contrast
from bids_bayes.errors import NoMatchError, UsageError, closest_first
from bids_bayes.settings import PlanSettings

_LABEL = re.compile("[a-zA-Z0-9+]+")


def read_merges(settings: PlanSettings) -> dict[str, str]:
    """The name under which each merged task is fitted."""
    merges: dict[str, str] = {}
    for text in settings.merge_tasks or ():
        given, _, listing = text.partition("=")
        name, *tasks = (each.strip().removeprefix("task-") for each in (given, *listing.split(",")))
        if len(set(tasks)) < 2 or not all(map(_LABEL.fullmatch, (name, *tasks))):
            raise UsageError(
                f"--merge-tasks {text} needs a name and two or more tasks, each of letters and "
                "digits. Write it like both=faces,houses."
            )
        if name in merges.values():
            raise UsageError(f"More than one --merge-tasks is named {name}. Rename one.")
        if twice := [task for task in tasks if task in merges]:
            raise UsageError(f"The task {twice[0]} is in more than one --merge-tasks. Keep one.")
        merges |= dict.fromkeys(tasks, name)
    return merges


def merged_tasks(merges: Mapping[str, str], name: str) -> list[str]:
    """The tasks behind a name, or none if it is an ordinary task."""
    return sorted(task for task, merged in merges.items() if merged == name)


def with_merged_tasks(settings: PlanSettings) -> PlanSettings:
    """`settings` in which to ask for a merge, or for one of its tasks, asks for all its tasks."""
    merges = read_merges(settings)
    tasks = (
        task
        for asked in settings.task_ids
        for task in merged_tasks(merges, merges.get(asked, asked)) or [asked]
    )
    return replace(settings, task_ids=tuple(dict.fromkeys(tasks)))


def check_merges(merges: Mapping[str, str], tasks_of_each: Iterable[Collection[str]]) -> None:
    """The participants' tasks are read only until all that are merged have been seen."""
    known: set[str] = set()
    for tasks in tasks_of_each if merges else ():
        known.update(tasks)
        if known >= set(merges):
            break
    if unknown := sorted(set(merges) - known):
        raise NoMatchError(
            f"--merge-tasks names {unknown[0]}, and no BOLD image has that task. "
            f"Tasks: {closest_first(unknown[0], known)}."
        )
    if taken := sorted(name for name in known & {*merges.values()} if merges.get(name) != name):
        raise UsageError(
            f"--merge-tasks gives the name {taken[0]}, which another task has. Choose a new name."
        )


def merge_hints(requests: Sequence[str], conditions: Mapping[str, set[str]]) -> list[str]:
    """A note on each contrast that no task can give alone. `conditions` are those of each task."""
    hints = []
    for text in requests if len(conditions) > 1 else ():
        with suppress(UsageError):
            contrast = parse_contrast(text, set().union(*conditions.values()))
            needed = set(contrast.rows[0])
            if not any(needed <= names for names in conditions.values()):
                tasks = sorted(task for task, names in conditions.items() if needed & names)
                hints.append(
                    f"The conditions of the contrast {contrast.name!r} are in different tasks, "
                    "and each task is fitted alone. To fit them together, add "
                    f"--merge-tasks merged={','.join(tasks)}."
                )
    return hints
