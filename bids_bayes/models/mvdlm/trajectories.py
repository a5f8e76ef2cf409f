"""The smoothed course of an effect in each cluster, as a table."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from bids_bayes.models.mvdlm.filtering import Timeline

COLUMNS = ("cluster", "run", "time", "effect", "lower", "upper")


def band_table(
    timeline: Timeline,
    start: int,
    numbers: np.ndarray,
    centre: np.ndarray,
    variance: np.ndarray,
    dof: float,
) -> dict[str, np.ndarray]:
    """Pointwise 95% bands from step `start` on, given (steps, clusters) moments.

    A step is labelled by its first scan. Aligned runs share one trajectory, which is run 1.
    """
    steps = np.arange(start, len(centre))
    steps = steps[np.diff(timeline.edges)[steps] > 0]
    scan = timeline.order[timeline.edges[steps]]
    consecutive = len(timeline.step) == timeline.n_steps
    run = timeline.scans.run[scan] + 1 if consecutive else np.ones(len(scan), int)
    effect = centre[steps].T.ravel()
    margin = stdtrit(dof, 0.975) * np.sqrt(variance[steps].T.ravel())
    columns = (
        np.repeat(numbers, len(steps)),
        np.tile(run, len(numbers)),
        np.tile(timeline.scans.time[scan], len(numbers)),
        effect,
        effect - margin,
        effect + margin,
    )
    return dict(zip(COLUMNS, columns, strict=True))


def joined(tables: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {
        name: np.concatenate([table[name] for table in tables]) if tables else np.empty(0)
        for name in COLUMNS
    }
