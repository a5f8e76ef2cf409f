"""False-positive rates on the user's own data, by refitting where no effect can exist."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bids_bayes.checks.refit import refit, with_maps
from bids_bayes.design.hrf import convolve
from bids_bayes.design.matrix import independent_columns, residualize
from bids_bayes.design.types import Contrast, Events, RunDesign
from bids_bayes.inference.rules import apply_rule
from bids_bayes.models.base.configuration import Configuration
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import GroupData, ParticipantData
from bids_bayes.models.fitting import Data, summarize
from bids_bayes.models.shared.summary.group import fitted_values, working_for

INVENTED = "invented"

# A design that resembles the real task picks up whatever the HRF model leaves of its response.
_MOST_SHARED_VARIANCE = 0.1


def invented_events(rng: np.random.Generator, duration: float) -> Events:
    """Blocks of 8 to 30 s with jittered rests, or, one time in three, short events."""
    length = (
        rng.uniform(1, 4) if rng.random() < 1 / 3 else rng.uniform(8, min(30, max(8, duration / 6)))
    )
    rest = max(length, 6.0)
    periods = length + rest * rng.uniform(0.6, 1.4, int(duration / length) + 2)
    onsets = np.cumsum(periods) - periods[0] * rng.uniform(0.3, 1)
    onsets = onsets[onsets < duration]
    return Events(onsets, np.full(len(onsets), length), np.ones(len(onsets)))


def with_invented_design(data: ParticipantData, rng: np.random.Generator) -> ParticipantData:
    """`data` with one condition that never happened. The real task becomes nuisance."""
    runs = tuple(replace(run, design=_invent(run.design, rng)) for run in data.runs)
    return ParticipantData(
        data.domain, runs, (Contrast(INVENTED, ({INVENTED: 1.0},)),), glm=data.glm
    )


def _invent(design: RunDesign, rng: np.random.Generator) -> RunDesign:
    known = np.column_stack([design.nuisance, design.task])
    independent = independent_columns(known[design.keep])
    names = design.nuisance_names + design.task_names

    def shared_variance(events: Events) -> float:
        column = convolve(events, design.frame_times)[design.keep]
        free = np.sum(residualize(column, design.nuisance[design.keep]) ** 2)
        return 1 - np.sum(residualize(column, known[design.keep]) ** 2) / free if free else 1.0

    tried = []
    for _ in range(20):
        events = invented_events(rng, float(design.frame_times[-1]))
        tried.append((shared_variance(events), events))
        if tried[-1][0] < _MOST_SHARED_VARIANCE:
            break
    events = min(tried, key=lambda attempt: attempt[0])[1]
    return replace(
        design,
        task=convolve(events, design.frame_times)[:, None],
        task_names=(INVENTED,),
        nuisance=known[:, independent],
        nuisance_names=tuple(names[position] for position in independent),
        events={INVENTED: events},
    )


def with_flipped_signs(data: GroupData, rng: np.random.Generator) -> GroupData:
    """`data` with each regression's residuals as its maps, and a random sign for each person.

    One person's measurements are correlated, and keep that only if they flip together.
    """
    maps = []
    for sample in data.samples:
        signs = rng.choice(np.array([-1, 1], np.float32), (sample.design.n_people, 1))
        values = data.effects(sample)
        working = working_for(values, sample.design, data.glm)
        values -= fitted_values(values, working)
        values *= signs[sample.design.person_of_row]
        maps.append(values)
    return with_maps(data, data.samples, maps)


def null_rates(
    data: Data, configurations: Sequence[Configuration], repeats: int, context: Context
) -> dict[str, list]:
    """For each estimator and rule, the share of voxels flagged, and of maps with any flagged."""
    alter: Any = with_invented_design if isinstance(data, ParticipantData) else with_flipped_signs
    shares: dict[tuple[str, str, bool], list[float]] = {}
    for repeat in context.track(range(repeats), "null check"):
        rng = context.rng("null", repeat)
        null = summarize(alter(data, rng), context.quiet())
        for configuration in configurations:
            for posterior in refit(configuration, null, context.branch("null", repeat)).values():
                # A null voxel that is called negligible is no false positive.
                for rule in (each for each in configuration.masks if each != "negligible"):
                    settings = configuration.rules[rule]
                    flagged = apply_rule(rule, posterior, settings, data.domain).sign != 0
                    row = (configuration.name, rule, rule == configuration.active)
                    shares.setdefault(row, []).append(float(flagged.mean()))
    return {
        "estimator": [name for name, _, _ in shares],
        "rule": [rule for _, rule, _ in shares],
        "active": [active for _, _, active in shares],
        "repeats": [repeats] * len(shares),
        "mean_rate": [np.mean(each) for each in shares.values()],
        "max_rate": [np.max(each) for each in shares.values()],
        "any_rate": [np.mean(np.array(each) > 0) for each in shares.values()],
    }
