"""Parametric regressors from a column of the events: --modulator."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np

from bids_bayes.dataset.io.tables import Table
from bids_bayes.dataset.participant.events import trial_rows
from bids_bayes.design.codes import plain_code
from bids_bayes.design.types import Events
from bids_bayes.errors import DataError, UsageError, closest_first, listed
from bids_bayes.settings.design import DesignSettings


class Modulator(NamedTuple):
    """Without a `condition`, one regressor for each condition in which the column varies."""

    condition: str | None
    column: str

    def __str__(self) -> str:
        return self.name(self.condition) if self.condition else self.column

    def applies_to(self, conditions: Iterable[str]) -> list[str]:
        return [name for name in conditions if self.condition in (None, name)]

    def name(self, condition: str) -> str:
        return f"{condition}:{self.column}"


def read_modulators(settings: DesignSettings) -> list[Modulator]:
    modulators = []
    for text in settings.modulators:
        condition, colon, column = (part.strip().strip("\"'") for part in text.rpartition(":"))
        if not column or (colon and not condition):
            raise UsageError(
                f"--modulator {text!r} needs the form COLUMN or CONDITION:COLUMN, as in go:rt."
            )
        modulators.append(Modulator(plain_code(condition) or None, column))
    return modulators


def modulator_names(conditions: Collection[str], settings: DesignSettings) -> set[str]:
    """The regressors that these conditions can have."""
    return {m.name(name) for m in read_modulators(settings) for name in m.applies_to(conditions)}


def modulated_events(
    events: Table, settings: DesignSettings, notes: list[str]
) -> dict[str, Events]:
    """Trials with their values for heights, centred within the condition and the run."""
    trials = trial_rows(events, settings.condition_column)
    onsets, durations = events.numbers("onset"), events.numbers("duration")
    made, remarks = {}, _unused_columns(events, trials, settings)
    for modulator in read_modulators(settings):
        conditions = modulator.applies_to(trials)
        if conditions and settings.drop_missing and modulator.column not in events:
            remarks.append(f"the column {modulator.column} is missing and was dropped.")
            continue
        for condition in conditions:
            values, name = events.numbers(modulator.column), modulator.name(condition)
            rows = trials[condition][~np.isnan(values[trials[condition]])]
            if not _varies(values[rows]):
                continue
            if name in trials:
                raise DataError(
                    f"{events.path} has a condition named {name}, which is also the name of a "
                    "modulator. Rename the condition or the column."
                )
            made[name] = Events(onsets[rows], durations[rows], values[rows] - values[rows].mean())
            if missing := len(trials[condition]) - len(rows):
                remarks.append(
                    f"{missing} trials of {condition} have no {modulator.column}. They keep their "
                    f"main effect, and do not inform {name}."
                )
    notes += [f"{events.path.name}: {remark}" for remark in remarks]
    return made


def check_modulators(
    tables: Sequence[Table],
    regressors: Collection[str],
    settings: DesignSettings,
    all_conditions: Callable[[], Iterable[Collection[str]]],
) -> None:
    """Each modulator made one of the `regressors`, unless only others have its condition."""
    for modulator in read_modulators(settings):
        trials = [trial_rows(table, settings.condition_column) for table in tables]
        present = {name for each in trials for name in each}
        if not (conditions := modulator.applies_to(present)):
            _check_known(modulator, chain([present], all_conditions()))
        elif not any(modulator.name(name) in regressors for name in conditions) and (
            having := [table.path.name for table in tables if modulator.column in table]
        ):
            raise DataError(
                f"--modulator {modulator} has no slope to estimate: {modulator.column} never "
                f"varies between the trials of {modulator.condition or 'one condition'} within a "
                f"run, in {listed(having, 5)}. Choose another column."
            )


def _check_known(modulator: Modulator, ever_more: Iterable[Collection[str]]) -> None:
    known: set[str] = set()
    for names in ever_more:
        known.update(names)
        if modulator.condition in known:
            return
    raise UsageError(
        f"--modulator {modulator} names {modulator.condition!r}, which is not a condition. "
        f"Conditions: {closest_first(str(modulator.condition), known)}."
    )


def _unused_columns(
    events: Table, trials: Mapping[str, np.ndarray], settings: DesignSettings
) -> list[str]:
    """OpenfMRI's datasets name a condition after the column that holds its weights."""
    remarks = []
    for name, rows in trials.items():
        with suppress(DataError):
            if (column := events.find(name)) and _varies(events.numbers(column)[rows]):
                used = [each.column for each in read_modulators(settings)]
                if column not in map(events.find, [*used, settings.amplitude_column or ""]):
                    quoted = column if column.isidentifier() else f'"{column}"'
                    remarks.append(
                        f"the column {column} varies between the trials of the condition of that "
                        "name, and is not used, so the map is their mean response. For the slope "
                        f"on it, add --modulator {quoted}."
                    )
    return remarks


def _varies(values: np.ndarray) -> bool:
    known = values[~np.isnan(values)]
    return len(known) > 1 and bool(np.ptp(known) > 1e-10 * np.abs(known).max())
