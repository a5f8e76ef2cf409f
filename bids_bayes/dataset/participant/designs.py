"""The designs and contrasts that the flags describe, and the checks on any design."""

from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from bids_bayes.dataset.participant.confounds import select_confounds
from bids_bayes.dataset.participant.events import read_conditions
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
from bids_bayes.errors import DataError, Problems
from bids_bayes.settings.design import DesignSettings

DEFAULT_HRF = "spm"
DEFAULT_HIGH_PASS = 128.0
MIN_DEGREES_OF_FREEDOM = 4
_INFLATION = 20


def high_pass_of(settings: DesignSettings) -> float:
    return DEFAULT_HIGH_PASS if settings.high_pass is None else settings.high_pass


def run_design(run: RunInputs, settings: DesignSettings, notes: list[str]) -> RunDesign:
    assert run.events is not None
    problems = Problems()
    with problems.collect():
        conditions = read_conditions(run.events, settings.condition_column, notes)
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
        notes.append(f"{run.bold.name}: no kept scan shows a response to {', '.join(unseen)}.")
    if not design.task_names:
        raise DataError(
            f"{run.events.path} has no event with an onset and a condition within the kept scans "
            f"of {run.bold.name}. Correct it, or leave the run out with --bids-filter-file."
        )
    return replace(design, onset_shift=settings.onset_shift or 0.0)


def check_enough_scans(run: RunInputs, design: RunDesign) -> None:
    kept = int(design.keep.sum())
    rank = len(independent_columns(np.hstack([design.nuisance, design.task])[design.keep]))
    if kept - rank < MIN_DEGREES_OF_FREEDOM:
        raise DataError(
            f"{run.bold} has too few scans: {kept} are kept for {design.task.shape[1]} task and "
            f"{design.nuisance.shape[1]} drift and confound regressors, and "
            f"{MIN_DEGREES_OF_FREEDOM} more are needed to estimate the noise. Use fewer confounds, "
            "a longer --high-pass or less censoring, or leave the run out with --bids-filter-file."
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
        )
