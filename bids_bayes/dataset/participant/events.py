"""From a run's events table to its conditions."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bids_bayes.dataset.io import limits
from bids_bayes.dataset.io.tables import Table
from bids_bayes.design.codes import fraction_of
from bids_bayes.design.types import Events
from bids_bayes.errors import DataError, listed

DEFAULT_COLUMN = "trial_type"
ONLY_CONDITION = "task"
_FAR = 5  # run lengths
_THOUSANDFOLD = 50  # run lengths; events in milliseconds that fill a twentieth of the run
_LONGEST_GAP = 200.0  # seconds between one trial and the next


def check_timing(events: Table, frame_times: np.ndarray, shift: float, notes: list[str]) -> None:
    """Refuse times that cannot be seconds from the start of this run, or a run cut very short."""
    onsets, durations = events.numbers("onset") + shift, events.numbers("duration")
    end = 2 * frame_times[-1] - frame_times[-2]
    late = onsets >= end
    if late.any() and (np.nanmax(onsets) > _FAR * end or not (onsets < end).any()):
        row = int(np.nanargmax(onsets))
        shifted = f", after a shift of {shift:g} s," if shift else ""
        raise DataError(
            f"{events.where(row, 'onset')}: {onsets[row]:g}{shifted} is past the end of the run at "
            f"{end:g} s. {_why_late(onsets[~np.isnan(onsets)], end, len(frame_times))}"
        )
    if len(rows := np.flatnonzero((durations < 0) | (durations > 2 * end))):
        duration = durations[rows[0]]
        cause = "is negative" if duration < 0 else f"looks like milliseconds in a {end:g} s run"
        if 0 < duration < np.nanmax(onsets, initial=0) and late.any():
            cause = f"outlasts the run, which is short: {len(frame_times)} scans. Was it aborted"
            raise DataError(f"{events.where(rows[0], 'duration')}: {duration:g} {cause}?")
        raise DataError(f"{events.where(rows[0], 'duration')}: {duration:g} {cause}. Give seconds.")
    if late.any():
        notes.append(
            f"{events.path.name}: {late.sum()} of {len(events)} events start after the run "
            f"ends at {end:g} s. Check that the run was cut short, and that these are its events."
        )


def condition_names(events: Table, column: str | None) -> tuple[str | None, ...]:
    """The condition of each row."""
    if column is None and DEFAULT_COLUMN not in events:
        return (ONLY_CONDITION,) * len(events)
    return events.labels(column or DEFAULT_COLUMN)


def trial_rows(events: Table, column: str | None) -> dict[str, np.ndarray]:
    """The rows that have an onset and a duration, by condition, in order of name and onset."""
    names = condition_names(events, column)
    onsets, durations = events.numbers("onset"), events.numbers("duration")
    timed = ~np.isnan(onsets + durations)
    rows = defaultdict(list)
    for row in np.argsort(onsets, kind="stable"):
        if (name := names[row]) is not None and timed[row]:
            rows[name].append(row)
    limits.check_limit(
        events.path, len(rows), limits.CONDITIONS, "conditions", "Check --condition-column."
    )
    return {name: np.array(rows[name]) for name in sorted(rows)}


def read_conditions(
    events: Table, column: str | None, notes: list[str], amplitude_column: str | None = None
) -> dict[str, Events]:
    """The events of each condition, in order of name and onset."""
    trials = trial_rows(events, column)
    onsets, durations = events.numbers("onset"), events.numbers("duration")
    heights = events.numbers(amplitude_column) if amplitude_column else np.ones(len(events))
    conditions = {}
    for name, every in trials.items():
        if not len(rows := every[~np.isnan(heights[every])]):
            raise DataError(
                f"{events.path}: no event of {name} has a value in {amplitude_column}. Write 1 for "
                "events that have no weight, or use --modulator in place of --amplitude-column."
            )
        conditions[name] = Events(onsets[rows], durations[rows], heights[rows])
    remarks = _dropped(events, column, conditions, amplitude_column)
    remarks += _remarks(events, column, conditions)
    if not amplitude_column and "modulation" in events:
        remarks.append(
            "the modulation column does not set the events' heights. For that, as in nilearn, add "
            "--amplitude-column modulation."
        )
    notes += [f"{events.path.name}: {remark}" for remark in remarks]
    return conditions


def in_one_spelling(tables: Sequence[Table], column: str | None, notes: list[str]) -> list[Table]:
    """The runs' tables, with 0.50 in one and 0.5 in another as one condition.

    Codes such as 1.1 and 1.10 that share a table are different conditions.
    """
    column = column or DEFAULT_COLUMN
    used = [set(filter(None, t.labels(column))) if column in t else set() for t in tables]
    by_value, by_letters = defaultdict(set), defaultdict(set)
    for name in set().union(*used):
        by_value[fraction_of(name)].add(name)
        by_letters[_letters(name)].add(name)
    notes += [
        f"{listed(sorted(names))} differ between the runs only in case or punctuation, and "
        "are separate conditions. If they are one, spell them alike."
        for _, names in sorted(by_letters.items())
        if len(names) > 1 and all(len(names & each) < 2 for each in used)
    ]
    spelling: dict[str | None, str] = {}
    for value, names in by_value.items():
        if value is not None and len(names) > 1 and all(len(names & each) < 2 for each in used):
            spelling |= dict.fromkeys(names, min(names, key=lambda n: ("," in n, len(n), n)))
    return [_respelt(table, column, spelling) for table in tables]


def _respelt(table: Table, column: str, spelling: Mapping[str | None, str]) -> Table:
    if not spelling or (name := table.find(column)) is None:
        return table
    cells = tuple(spelling.get(cell, cell) for cell in table.columns[name])
    return replace(table, columns={**table.columns, name: cells})


def _why_late(onsets: np.ndarray, end: float, n_scans: int) -> str:
    gaps = np.diff(np.unique(onsets))
    if np.ptp(onsets) > _THOUSANDFOLD * end or (len(gaps) and np.median(gaps) > _LONGEST_GAP):
        return "The onsets look like milliseconds. Give seconds from the first scan."
    if onsets.min() >= end:
        return (
            "So are all the others: they count from another origin or are not in seconds, or the "
            "run was cut short. Give seconds from the first scan, or move them with --onset-shift."
        )
    return (
        f"The run is short: it has {n_scans} scans, which hold {np.sum(onsets < end)} of the "
        f"{len(onsets)} events. It may have been aborted. To use what there is, remove the later "
        "events."
    )


def _dropped(
    events: Table, column: str | None, conditions: dict[str, Events], amplitude_column: str | None
) -> list[str]:
    if not (count := len(events) - sum(len(each.onsets) for each in conditions.values())):
        return []
    cells = "onset, duration or condition"
    if amplitude_column:
        cells = f"onset, duration, condition or {amplitude_column}"
    remark = f"{count} rows whose {cells} is n/a were dropped."
    if lost := sorted(set(filter(None, condition_names(events, column))) - set(conditions)):
        remark += f" None of {listed(lost)} is left. To model them, give onsets and durations."
    return [remark]


def _remarks(events: Table, column: str | None, conditions: dict[str, Events]) -> list[str]:
    remarks = []
    if column is None and DEFAULT_COLUMN not in events:
        remarks.append(
            f"there is no {DEFAULT_COLUMN} column, so all events are one condition, "
            f"{ONLY_CONDITION!r}. Name another column with --condition-column."
        )
    if impulses := sum(np.count_nonzero(each.durations == 0) for each in conditions.values()):
        remarks.append(
            f"{impulses} events of duration 0 are impulses with the area of a 1 s event."
        )
    if repeats := sum(len(each.onsets) - len(set(each.onsets)) for each in conditions.values()):
        remarks.append(
            f"{repeats} events repeat an onset of their condition, and add to it. "
            "Remove any rows that are duplicates."
        )
    spellings = Counter(_letters(name) for name in conditions)
    if alike := [name for name in conditions if spellings[_letters(name)] > 1]:
        remarks.append(
            f"{', '.join(alike)} differ only in case or punctuation, and are separate conditions. "
            "If they are one, spell them alike."
        )
    if odd := [name for name in conditions if name.lower() in ("na", "nan", "null")]:
        remarks.append(f"{', '.join(odd)} is taken as a condition. Write n/a if it means none.")
    return remarks


def _letters(name: str) -> str:
    """A name without what a slip of the keyboard changes."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".,;")
