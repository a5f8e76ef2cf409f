"""What each estimator finds of blobs planted in real noise, beside the smoothed GLM."""

import os
from collections import defaultdict

import numpy as np

from benchmarks import datasets, planted
from benchmarks.figures import Figures
from bids_bayes.models.base.context import Context
from bids_bayes.models.fitting import decide, fit, level_of

OTHERS = {
    "participant": ("mvdlm", "hdp", "hybrid", "gmrf", "gdp", "spikeslab"),
    "group": ("cpbasis", "gmrf", "gdp", "spikeslab"),
}
# The differences between `emotionreg`'s people are so broad that nothing finds the usual heights.
EMOTIONREG_BOOST = 1.5
_SCORES = f"""The figures are the share of the blobs' voxels in `desc-active`, with the right sign.
    Far is the mean share of the flagged voxels that lie over {planted.FAR_MM} mm from any blob, and
    outside that of those in no blob. The GLMs smooth the images first, and use FDR at 0.05 or
    Bonferroni at 0.05."""


def run(quick):
    designs = {"haxby": 1} if quick else {"neurofeedback": 6, "haxby": 12}
    tables = [_participant(name, count) for name, count in designs.items()]
    if quick:
        return tables
    single, group = datasets.participant("neurofeedback")[0], datasets.emotionreg()[0]
    return [
        *tables,
        _group(
            "21 unsmoothed maps",
            """Each person's noise is `neurofeedback`'s residuals at one slow frequency. A person's
            blobs are moved by 1.5 mm (SD) along each axis, and their height has an SD of half its
            mean.""",
            lambda kind, case: planted.cohort(
                single.domain, planted.noise_people(single), kind, case, vary=True
            ),
            1.0,
        ),
        _group(
            "`emotionreg`, which is already smoothed",
            "The noise is the 30 people's residual maps. Everybody has the same blobs.",
            lambda kind, case: planted.cohort(
                group.domain, planted.residual_people(group), kind, case, False, EMOTIONREG_BOOST
            ),
            EMOTIONREG_BOOST,
        ),
    ]


def _participant(name, count):
    data = datasets.participant(name)[0]
    nulls = {case: planted.invented(data, case) for case in planted.published(count)}
    cases = ((k, planted.participant(nulls[c], k, c)) for c in nulls for k in planted.SHAPES)
    method = f"""{count} invented designs, with the real task as nuisance. The blobs are ellipsoids
        with the volume of a sphere of the given radius, and curved sheets 3.5 mm thick; heights are
        in standard errors. The defaults were tuned on other designs, with spheres and flat sheets.
        {_SCORES} Targets for `btrr`: at least the 6 mm GLM for each shape and 1.25 times it on
        average, and at most 5% far. Its `simbas` should find what Bonferroni at 6 mm finds."""
    return _table(f"One participant: `{name}`", method, planted.SHAPES, 1.0, cases)


def _group(title, noise, make, boost, count=4):
    cases = ((k, make(k, c)) for c in planted.published(count) for k in planted.GROUP_SHAPES)
    method = f"""{noise} Means over {count} random choices of the people's signs and the blobs'
        places, which were not used in tuning. `cpbasis` has rank 10. Targets for `btrr`: 1.25 times
        the better of the GLMs at 0 and 6 mm, or 0.9 times on maps that are already smoothed."""
    return _table(f"A group: {title}", method, planted.GROUP_SHAPES, boost, cases)


def _table(title, method, shapes, boost, cases):
    scores = defaultdict(lambda: defaultdict(list))
    for kind, case in cases:
        for label, sign in _masks(case.data):
            scores[label][kind].append(planted.score(case, sign))
    rows = []
    for label, by_kind in scores.items():
        found, far, outside = np.mean(list(by_kind.values()), axis=1).T
        errors = np.round([100 * far.mean(), 100 * outside.mean()], 1)
        rows.append((label, *np.round([*found, found.mean()], 3), *errors))
    columns = [f"{kind}, {boost * height:g} SE" for kind, (_, height) in shapes.items()]
    return Figures(title, method, ("", *columns, "mean", "far %", "outside %"), rows)


def _masks(data):
    level, context = level_of(data), Context(1, os.cpu_count())

    def signs(name, data, *rules):
        settings = {"cpbasis.rank": 10, "glm.check_timing": False}
        (posterior,) = fit(name, data, settings=settings, context=context).posteriors.values()
        return posterior, [
            decide(name, posterior, data.domain, level=level, rule=rule).sign for rule in rules
        ]

    rules = {"**btrr**": "active", "btrr, simbas": "simbas", "btrr, s2m": "s2m"}
    yield from zip(rules, signs("btrr", data, *rules.values())[1], strict=True)
    for fwhm in planted.SMOOTHING_MM:
        glm, (sign,) = signs("glm", planted.smoothed(data, fwhm), "active")
        yield f"glm, {fwhm} mm", sign
        if fwhm == 6:
            yield "glm, 6 mm, Bonferroni", np.sign(glm.effect) * (glm.maps["p"] < 0.05 / len(sign))
    for name in OTHERS[level]:
        yield name, signs(name, data, "active")[1][0]
