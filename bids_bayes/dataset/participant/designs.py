"""The designs and contrasts that the flags describe, and the checks on any design."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from bids_bayes.dataset.io.tables import Table
from bids_bayes.dataset.participant.bad_runs import RunFaults
from bids_bayes.dataset.participant.confounds import select_confounds, why_censored
from bids_bayes.dataset.participant.events import (
    condition_names,
    in_one_spelling,
    read_conditions,
    trial_rows,
)
from bids_bayes.dataset.participant.modulators import (
    check_modulators,
    modulated_events,
    modulator_names,
)
from bids_bayes.dataset.participant.run_inputs import RunInputs
from bids_bayes.design.contrasts import UnknownConditionError, parse_contrast
from bids_bayes.design.matrix import (
    independent_columns,
    informed_directions,
    is_estimable,
    make_design,
    task_names,
)
from bids_bayes.design.types import Contrast, RunDesign
from bids_bayes.errors import DataError, Problems, UsageError
from bids_bayes.settings.design import DesignSettings

DEFAULT_HRF = "spm"
DEFAULT_HIGH_PASS = 128.0
MIN_DEGREES_OF_FREEDOM = 4
_INFLATION = 20


def high_pass_of(settings: DesignSettings) -> float:
    return DEFAULT_HIGH_PASS if settings.high_pass is None else settings.high_pass


def design_runs(
    runs: Sequence[RunInputs],
    settings: DesignSettings,
    name: str,
    notes: list[str],
    all_conditions: Callable[[], Iterable[Collection[str]]] = tuple,
    faults: RunFaults | None = None,
) -> tuple[list[RunDesign], list[Contrast]]:
    """The checked designs and contrasts of the runs that make the result `name`.

    `all_conditions` of the dataset tells a misspelt condition from one that these runs lack.
    `faults` learns which runs are to blame for an error.
    """
    faults, designs = faults or RunFaults(), []
    runs = with_one_spelling(runs, settings, notes)
    for run in runs:
        with faults.of(run.bold):
            designs.append(run_design(run, settings, notes))
            check_enough_scans(run, designs[-1], settings)
    faults.raise_any()
    tables = [run.events for run in runs if run.events is not None]
    check_modulators(tables, task_names(designs), settings, all_conditions)

    def all_regressors() -> Iterator[set[str]]:
        own = {n for t in tables for n in condition_names(t, settings.condition_column) if n}
        for others in chain([()], all_conditions()):
            yield (names := {*own, *others}) | modulator_names(names, settings)

    _check_not_dropped(tables, designs, settings)
    contrasts = make_contrasts(designs, settings.contrasts, all_regressors, notes)
    check_contrasts(contrasts, designs, name, notes)
    return designs, contrasts


def with_one_spelling(
    runs: Sequence[RunInputs], settings: DesignSettings, notes: list[str]
) -> list[RunInputs]:
    given = [run.events for run in runs if run.events is not None]
    tables = iter(in_one_spelling(given, settings.condition_column, notes))
    return [run if run.events is None else replace(run, events=next(tables)) for run in runs]


def run_design(run: RunInputs, settings: DesignSettings, notes: list[str]) -> RunDesign:
    assert run.events is not None
    problems = Problems()
    with problems.collect():
        column = settings.condition_column
        conditions = read_conditions(run.events, column, notes, settings.amplitude_column)
        conditions |= modulated_events(run.events, settings, notes)
    with problems.collect():
        confounds, keep = select_confounds(run, settings, high_pass_of(settings), notes)
    problems.raise_any()
    design = make_design(
        run.frame_times,
        {name: each.shifted(settings.onset_shift or 0.0) for name, each in conditions.items()},
        confounds=confounds,
        keep=keep,
        hrf=settings.hrf or DEFAULT_HRF,
        high_pass=high_pass_of(settings),
    )
    used = {name.removesuffix(" (confound)") for name in design.nuisance_names}
    if dropped := [name for name in confounds if name not in used]:
        notes.append(
            f"{run.bold.name}: constant or collinear confounds were dropped: {', '.join(dropped)}."
        )
    if unseen := [name for name in conditions if name not in design.task_names]:
        notes.append(
            f"{run.bold.name}: no kept scan shows a response to {', '.join(unseen)}. "
            "Check those onsets and the censoring."
        )
    if not conditions:
        raise DataError(
            f"{run.events.path} has no usable event: in every row the onset, condition or "
            "duration is n/a. Fill them in, with a duration of 0 for an impulse."
        )
    if not design.task_names:
        censoring = "" if keep.all() else f" Of its scans, {keep.sum()} are kept."
        raise DataError(
            f"{run.events.path} has no event whose response falls on the kept scans of "
            f"{run.bold.name}.{censoring} "
            + (why_censored(keep, settings) if censoring else "Check the onsets.")
        )
    return replace(design, onset_shift=settings.onset_shift or 0.0)


def check_enough_scans(
    run: RunInputs, design: RunDesign, settings: DesignSettings | None = None
) -> None:
    kept, scans = int(design.keep.sum()), len(design.keep)
    columns = design.task.shape[1] + design.nuisance.shape[1]
    if kept - columns >= MIN_DEGREES_OF_FREEDOM:
        return
    rank = len(independent_columns(np.hstack([design.nuisance, design.task])[design.keep]))
    if kept - rank < MIN_DEGREES_OF_FREEDOM:
        cause = "The run is short for this design. Use fewer confounds or a longer --high-pass."
        if kept < scans and scans - columns >= MIN_DEGREES_OF_FREEDOM:
            cause = why_censored(design.keep, settings or DesignSettings())
        raise DataError(
            f"{run.bold} has too few scans: {kept} of {scans} are kept, for {design.task.shape[1]} "
            f"task and {design.nuisance.shape[1]} drift and confound regressors, and the noise "
            f"needs {MIN_DEGREES_OF_FREEDOM} to spare. {cause}"
        )


def _check_not_dropped(
    tables: Sequence[Table], designs: Sequence[RunDesign], settings: DesignSettings
) -> None:
    """Refuse a contrast on a condition that these runs have, but only in rows with an n/a."""
    if not settings.contrasts:
        return
    column, present = settings.condition_column, task_names(designs)
    listing = {name: t for t in tables for name in condition_names(t, column) if name}
    absent = set(listing).difference(present)
    lost = absent and absent.difference(*(trial_rows(table, column) for table in tables))
    for text in settings.contrasts if lost else ():
        with suppress(UsageError):
            contrast = parse_contrast(text, {*listing, *present})
            if needed := sorted(lost & set(contrast.rows[0])):
                raise DataError(
                    f"{listing[needed[0]].path}: the contrast {contrast.name!r} needs {needed[0]}, "
                    "and the onset or duration of each of its events is n/a. Give seconds, with a "
                    "duration of 0 for an impulse, or remove those rows."
                )


def make_contrasts(
    designs: Sequence[RunDesign],
    requests: Sequence[str],
    all_conditions: Callable[[], Iterable[Collection[str]]],
    notes: list[str],
) -> list[Contrast]:
    """The contrasts whose conditions these runs have.

    `all_conditions` of the dataset tells a misspelt condition from one that this person lacks.
    """
    present = task_names(designs)
    notes += [
        f"The condition {name!r} occurs in {count} of {len(designs)} runs, which inform it."
        for name in present
        if (count := sum(name in design.task_names for design in designs)) < len(designs)
    ]
    if not requests:
        return [Contrast(name, ({name: 1.0},)) for name in present]
    contrasts, problems = [], Problems()
    for text in requests:
        with problems.collect():
            contrast = _parse(text, present, all_conditions())
            if absent := [name for name in contrast.rows[0] if name not in present]:
                notes.append(
                    f"The contrast {contrast.name!r} is skipped, because there are no events "
                    f"of {', '.join(absent)}."
                )
            else:
                contrasts.append(contrast)
    problems.raise_any()
    return contrasts


def _parse(text: str, present: Collection[str], wider: Iterable[Collection[str]]) -> Contrast:
    others: Collection[str] = ()
    for others in chain([()], wider):
        with suppress(UnknownConditionError):
            return parse_contrast(text, {*present, *others})
    return parse_contrast(text, {*present, *others})


def check_contrasts(
    contrasts: Sequence[Contrast], designs: Sequence[RunDesign], name: str, notes: list[str]
) -> None:
    if contrasts:
        check_estimable(contrasts, designs, name)
        notes += weak_contrasts(contrasts, designs)


def weak_contrasts(contrasts: Sequence[Contrast], designs: Sequence[RunDesign]) -> list[str]:
    """A note on each contrast whose variance the rest of the design inflates severely."""
    names, directions = task_names(designs), informed_directions(designs)
    columns = [design.columns(names)[design.keep] for design in designs]
    centred = np.vstack([each - each.mean(axis=0) for each in columns])
    notes = []
    for contrast in contrasts:
        weights = contrast.vector(names)
        signal = centred @ weights / (weights @ weights)
        if (inflation := np.sum((weights @ directions) ** 2) * (signal @ signal)) > _INFLATION:
            notes.append(
                f"The contrast {contrast.name!r} is poorly determined: other regressors inflate "
                f"its variance {inflation:.0f} times. If the conditions fill the whole run, "
                "contrast them with each other. If blocks are long, raise --high-pass."
            )
    return notes


def check_estimable(contrasts: Sequence[Contrast], designs: Sequence[RunDesign], name: str) -> None:
    """One test of all the rows together spares a decomposition for each contrast."""
    if is_estimable(Contrast("", tuple(row for c in contrasts for row in c.rows)), designs):
        return
    if failed := [each.name for each in contrasts if not is_estimable(each, designs)]:
        raise DataError(
            f"{name}: the contrast {', '.join(map(repr, failed))} cannot be estimated, because "
            "its conditions cannot be told apart from other conditions, the baseline, the drifts "
            "or the confounds. Check the events, or choose others with --contrast or --confounds."
            + _twins(designs)
        )


def _twins(designs: Sequence[RunDesign]) -> str:
    """nilearn lists a trial once for each regressor, with its weight in a column."""
    for design in designs:
        seen: dict[bytes, str] = {}
        for name, events in design.events.items():
            timing = np.array([events.onsets, events.durations, events.amplitudes]).tobytes()
            if (first := seen.setdefault(timing, name)) != name:
                return (
                    f" {first} and {name} have the same events. If a column holds their weights, "
                    "name it, as in --amplitude-column modulation."
                )
    return ""
