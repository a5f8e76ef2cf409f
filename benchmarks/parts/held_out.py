"""How well each estimator predicts held-out real data."""

import os

import numpy as np
import pandas as pd

from benchmarks import datasets
from benchmarks.figures import Figures
from bids_bayes.checks.holdout import cross_validate, halves, target
from bids_bayes.checks.refit import can_refit
from bids_bayes.models.base.configuration import configure
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.registry import NAMES, get_estimator
from bids_bayes.models.base.results import Key
from bids_bayes.models.fitting import level_of, summarize


def run(quick):
    names = ("haxby",) if quick else ("neurofeedback", "haxby", "localizer")
    studies = {name: datasets.participant(name)[0] for name in names}
    if not quick:
        studies["emotionreg (group mean)"] = datasets.emotionreg()[0]
    scores = {name: _scores(data) for name, data in studies.items()}
    labels = dict.fromkeys(label for column in scores.values() for label in column)
    labels = sorted(labels, key=lambda label: label == "ceiling")
    rows = [
        (label, *(round(each[label], 4) if label in each else "" for each in scores.values()))
        for label in labels
    ]
    method = """As `--cross-validate`: each model is fitted to alternate runs, half of a single run
        or half of the participants, and predicts the other half's unsmoothed GLM map. The score is
        R² about zero, weighted by inverse variance, averaged over both directions. A group's
        variance is that of both halves. The smoothed
        GLM is the GLM's map smoothed within the mask. The ceiling is what the true map would score,
        estimated from the product of the two halves. The target for `btrr` is 1.2 times the best
        GLM, or no worse where that GLM is near the ceiling."""
    return [Figures("Held-out R²", method, ("", *scores), rows)]


def _scores(data):
    level = level_of(data)
    every = [configure(each, level) for each in NAMES if get_estimator(each).stage(level)]
    context = Context(seed=0, threads=os.cpu_count())
    table = pd.DataFrame(cross_validate(data, list(filter(can_refit, every)), context))
    key = Key(table.contrast[0], "intercept" if level == "group" else None)
    table = table[(table.contrast == key.contrast) & (table.term.isna() | (table.term == key.term))]
    scores = {
        f"glm, {row.smoothing_mm} mm" if row.estimator == "glm" else row.estimator: row.r2
        for row in table.itertuples()
    }
    first, second = map(summarize, halves(data))
    scores["ceiling"] = np.mean([_ceiling(first, second, key), _ceiling(second, first, key)])
    return scores


def _ceiling(train, test, key):
    train, test = train.summaries[key], target(train, test, key)
    weights = test.standard_error.astype(float) ** -2
    return np.sum(weights * train.effect * test.effect) / np.sum(weights * test.effect**2)
