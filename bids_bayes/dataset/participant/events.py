"""From a run's events table to its conditions."""

from collections import Counter

import numpy as np

from bids_bayes.dataset.io import limits
from bids_bayes.dataset.io.tables import Table
from bids_bayes.design.types import Events
from bids_bayes.errors import DataError

DEFAULT_COLUMN = "trial_type"
ONLY_CONDITION = "task"
_FAR = 5  # run lengths


def check_timing(events: Table, frame_times: np.ndarray, shift: float, notes: list[str]) -> None:
    """Refuse times that cannot be seconds from the start of this run."""
    onsets, durations = events.numbers("onset") + shift, events.numbers("duration")
    end = 2 * frame_times[-1] - frame_times[-2]
    late = onsets >= end
    if late.any() and (np.nanmax(onsets) > _FAR * end or not (onsets < end).any()):
        row = int(np.nanargmax(onsets))
        raise DataError(
            f"{events.where(row, 'onset')}: {onsets[row]:g} is far past the end of the run at "
            f"{end:g} s. The onsets look like milliseconds, or count from another origin. "
            "Give seconds from the first scan."
        )
    if len(rows := np.flatnonzero((durations < 0) | (durations > 2 * end))):
        duration = durations[rows[0]]
        cause = "is negative" if duration < 0 else f"looks like milliseconds in a {end:g} s run"
        raise DataError(f"{events.where(rows[0], 'duration')}: {duration:g} {cause}. Give seconds.")
    if late.any():
        notes.append(
            f"{events.path.name}: {late.sum()} of {len(events)} events start after the run "
            f"ends at {end:g} s."
        )


def condition_names(events: Table, column: str | None) -> tuple[str | None, ...]:
    """The condition of each row."""
    if column is None and DEFAULT_COLUMN not in events:
        return (ONLY_CONDITION,) * len(events)
    return events.labels(column or DEFAULT_COLUMN)


def read_conditions(events: Table, column: str | None, notes: list[str]) -> dict[str, Events]:
    """The events of each condition, in order of name and onset."""
    names = condition_names(events, column)
    onsets, durations = events.numbers("onset"), events.numbers("duration")
    rows: dict[str, list[int]] = {}
    for row in np.argsort(onsets, kind="stable"):
        if (name := names[row]) is None or np.isnan(onsets[row]):
            continue
        if np.isnan(durations[row]):
            raise DataError(
                f"{events.where(row, 'duration')}: the duration is n/a. "
                "Give seconds, or 0 for an impulse."
            )
        rows.setdefault(name, []).append(row)
    limits.check_limit(
        events.path, len(rows), limits.CONDITIONS, "conditions", "Check --condition-column."
    )
    conditions = {
        name: Events(onsets[rows[name]], durations[rows[name]], np.ones(len(rows[name])))
        for name in sorted(rows)
    }
    notes += [f"{events.path.name}: {note}" for note in _remarks(events, column, conditions)]
    return conditions


def _remarks(events: Table, column: str | None, conditions: dict[str, Events]) -> list[str]:
    remarks = []
    if column is None and DEFAULT_COLUMN not in events:
        remarks.append(
            f"there is no {DEFAULT_COLUMN} column, so all events are one condition, "
            f"{ONLY_CONDITION!r}. Name another column with --condition-column."
        )
    if dropped := len(events) - sum(len(each.onsets) for each in conditions.values()):
        remarks.append(f"{dropped} rows whose onset or condition is n/a were dropped.")
    if impulses := sum(np.count_nonzero(each.durations == 0) for each in conditions.values()):
        remarks.append(
            f"{impulses} events of duration 0 are impulses with the area of a 1 s event."
        )
    if repeats := sum(len(each.onsets) - len(set(each.onsets)) for each in conditions.values()):
        remarks.append(f"{repeats} events repeat an onset of their condition, and add to it.")
    spellings = Counter(name.casefold() for name in conditions)
    if alike := [name for name in conditions if spellings[name.casefold()] > 1]:
        remarks.append(f"{', '.join(alike)} differ only in case, and are separate conditions.")
    if odd := [name for name in conditions if name.lower() in ("na", "nan", "null")]:
        remarks.append(f"{', '.join(odd)} is taken as a condition. Write n/a if it means none.")
    if "modulation" in events:
        remarks.append("the modulation column is not used. Use --model for parametric modulators.")
    return remarks
