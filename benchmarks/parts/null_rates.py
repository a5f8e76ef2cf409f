"""False positives of every estimator on real data."""

import os

from benchmarks import datasets
from benchmarks.figures import Figures
from bids_bayes.checks.null import null_rates
from bids_bayes.checks.refit import can_refit
from bids_bayes.models.base.configuration import configure
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.registry import NAMES, get_estimator

HEADER = ("data", "estimator", "rule", "mean %", "worst %", "% of maps with any")


def run(quick):
    repeats = 2 if quick else 20
    # One smooth slice has rare designs that flag much, so its mean needs more of them.
    designs = {"rest": 5 * repeats}
    designs |= {} if quick else dict.fromkeys(("neurofeedback", "haxby", "localizer"), repeats)
    single = [
        row
        for name, count in designs.items()
        for row in _rows(name, datasets.participant(name)[0], "participant", count)
    ]
    group = [] if quick else _rows("emotionreg", datasets.emotionreg()[0], "group", repeats // 2)
    target = "The rule in bold is `desc-active`, whose target is a mean of at most 0.1% of voxels."
    return [
        Figures(
            "Participant level",
            f"""As `--null-check {repeats}` ({designs["rest"]} on `rest`): invented block and
            event designs on unsmoothed data, with the real task kept as nuisance. {target}""",
            HEADER,
            single,
        ),
        Figures(
            "Group level",
            f"""As `--null-check {repeats // 2}`: sign flips of the residual maps of `1 + success`,
            both terms counted, with `cpbasis` at rank 10. `mvdlm` and `hdp` are fitted to time
            series; their own pages have their null rates. {target}""",
            HEADER,
            group,
        ),
    ]


def _rows(name, data, level, repeats):
    rank = {"cpbasis.rank": 10}  # Its choice by cross-validation would take most of the time.
    every = [
        configure(each, level, settings=rank) for each in NAMES if get_estimator(each).stage(level)
    ]
    context = Context(seed=0, threads=os.cpu_count())
    table = null_rates(data, list(filter(can_refit, every)), repeats, context)
    return [
        (name, estimator, f"**{rule}**" if active else rule, *(round(100 * r, 4) for r in rates))
        for estimator, rule, active, _, *rates in zip(*table.values(), strict=True)
    ]
