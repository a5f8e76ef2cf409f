"""Combining runs as SPM and nilearn do: each is fitted alone, and the estimates are averaged."""

import numpy as np

from bids_bayes.design.matrix import is_estimable
from bids_bayes.design.types import Contrast
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import ParticipantData, Run, Summary
from bids_bayes.models.base.results import Key
from bids_bayes.models.shared.summary.participant import summarize_participant


def mean_over_runs(data: ParticipantData, context: Context) -> dict[Key, Summary]:
    """Summaries, without noise maps, of the t contrasts that need no comparison across runs."""
    separable = [
        contrast
        for contrast in data.contrasts
        if contrast.test == "t"
        and all(is_estimable(contrast, [r.design]) for r in data.runs if _informs(r, contrast))
    ]
    by_run: dict[Key, list[tuple[np.ndarray, np.ndarray, float]]] = {}
    for run in context.track(data.runs, "runs"):
        if contrasts := tuple(each for each in separable if _informs(run, each)):
            alone = ParticipantData(data.domain, (run,), contrasts, glm=data.glm)
            for key, each in summarize_participant(alone, context.quiet()).items():
                by_run.setdefault(key, []).append((each.effect, each.standard_error**2, each.dof))
    return {key: _mean(*map(np.array, zip(*each, strict=True))) for key, each in by_run.items()}


def _informs(run: Run, contrast: Contrast) -> bool:
    return bool(np.any(contrast.matrix(run.design.task_names)))


def _mean(effects: np.ndarray, variances: np.ndarray, dofs: np.ndarray) -> Summary:
    total = variances.sum(axis=0)
    shares = np.mean(variances / total, axis=1)
    satterthwaite = 1 / float(np.sum(shares**2 / dofs))
    no_maps = np.empty((0, len(total)), np.float32)
    return Summary(effects.mean(axis=0), np.sqrt(total) / len(effects), satterthwaite, no_maps)
