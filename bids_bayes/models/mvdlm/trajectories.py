"""The course of an effect in clusters or regions, with bands that allow for the smoothing.

Each place's mean series gets a smoother of its own. The effects are random walks, and the size of
their steps is estimated from that series: one discount for all places would blur a sudden change
in a large cluster, whose noise is small, by far more than its band.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax, stdtrit

from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import Subject
from bids_bayes.models.base.first_level import FirstLevelSettings
from bids_bayes.models.mvdlm.between import Term
from bids_bayes.models.mvdlm.cohort import read_series
from bids_bayes.models.mvdlm.filtering import Timeline
from bids_bayes.models.mvdlm.noise import Noise
from bids_bayes.models.mvdlm.pools import mean_pool
from bids_bayes.models.mvdlm.series import Series

COLUMNS = ("cluster", "run", "time", "effect", "lower", "upper")

_MOST_KNOTS, _FEWEST_KNOTS, _MOST_COLUMNS = 60, 12, 600
# The walk's SD over the whole run, in standard errors of the group's whole-run effect.
_WALK_SIZES = np.geomspace(0.3, 3000, 41)


class Source(NamedTuple):
    """One participant's series, or where they are stored, up to step `limit`."""

    series: Series | Subject
    contrast: np.ndarray
    limit: int | None = None


@dataclass(frozen=True, eq=False)
class SmoothedTrajectories:
    """Each observation is the sum of its sources. A participant alone has no `term`.

    `noise` is None for white noise. `between` takes the error from how people differ.
    """

    observations: tuple[tuple[Source, ...], ...]
    step_length: float | None
    noise: FirstLevelSettings | None
    term: Term | None = None
    between: bool = False

    def table(self, clusters: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        if not len(clusters):
            return {name: np.empty(0) for name in COLUMNS}
        walks = [[self._walk(source, clusters) for source in each] for each in self.observations]
        everybody = [walk for each in walks for walk in each]
        weights = self.term.weights if self.term else np.ones(1)
        # The mean of many people has less noise than each, so each is smoothed that much less.
        balance = weights[weights > 0].sum() ** 2 + weights[weights < 0].sum() ** 2
        count = max(balance / (weights @ weights), 1.0)
        size = _walk_variance(everybody, count)
        n_steps = min(len(walk.course) for walk in everybody)
        fits = [sum(walk.smooth(size * count, n_steps) for walk in each) for each in walks]
        effects, sampling, blur = np.array(fits).swapaxes(0, 1)

        variance, dof = np.tensordot(weights**2, sampling, 1), sum(walk.dof for walk in everybody)
        if self.term and self.between:
            variance, dof = self.term.variance(effects), self.term.dof
        blurring = balance * size * np.average(blur, axis=0, weights=np.abs(weights))
        margin = np.sqrt(stdtrit(dof, 0.975) ** 2 * variance + 1.96**2 * blurring)
        labels = max(everybody, key=lambda walk: walk.repetition_time).labels
        steps, run, time = (each[labels[0] < n_steps] for each in labels)
        effect, margin = np.tensordot(weights, effects, 1)[steps].T.ravel(), margin[steps].T.ravel()
        numbers = np.repeat(np.arange(1, len(clusters) + 1), len(steps))
        run, time = np.tile(run, len(clusters)), np.tile(time, len(clusters))
        columns = (numbers, run, time, effect, effect - margin, effect + margin)
        return dict(zip(COLUMNS, columns, strict=True))

    def _walk(self, source: Source, clusters: Sequence[np.ndarray]) -> "_Walk":
        series = source.series
        if isinstance(series, Subject):
            series = read_series(series, self.step_length, source.limit)
        values = mean_pool(clusters, series.values.shape[1]).values(series)[:, 0]
        noise = Noise.of(series.scans, lambda rows: values[rows], self.noise, Context())
        return _Walk.of(Timeline(series.scans, self.step_length), source.contrast, values, noise)


@dataclass(frozen=True, eq=False)
class _Walk:
    """One participant's series, on axes along which the walk's steps are independent.

    With steps `a` of variance 1 along them, `scores = gains * a + noise`, and the effect is
    `level + course @ a`, plus a part of variance `unseen` that leaves no trace in the data.
    """

    level: np.ndarray  # (places,)
    level_variance: np.ndarray
    scores: np.ndarray  # (axes, places)
    score_variance: np.ndarray
    gains: np.ndarray  # (axes, 1)
    course: np.ndarray  # (steps, axes)
    unseen: np.ndarray  # (steps, 1)
    dof: float
    repetition_time: float
    labels: tuple[np.ndarray, np.ndarray, np.ndarray]

    @classmethod
    def of(
        cls, timeline: Timeline, contrast: np.ndarray, values: np.ndarray, noise: Noise
    ) -> "_Walk":
        scans, n_steps = timeline.scans, timeline.n_steps
        knots = min(
            n_steps - 1, np.clip(_MOST_COLUMNS // len(contrast), _FEWEST_KNOTS, _MOST_KNOTS)
        )
        position = np.linspace(0, knots, n_steps)[:, None]
        ramps = np.clip(position - np.arange(knots), 0, 1) / np.sqrt(knots)
        # A condition's steps follow its units, and the contrast's add up to a variance of 1.
        peaks = np.abs(scans.task).max(axis=0)
        units = 1 / np.where(peaks > 0, peaks, 1)
        units /= np.linalg.norm(contrast * units)
        columns = (scans.task * units)[:, :, None] * ramps[timeline.step][:, None]
        columns = scans.clean(columns.reshape(len(columns), -1))
        solver = np.linalg.pinv(timeline.regressors * units, 1e-8)
        absorbed = solver @ columns
        columns -= (timeline.regressors * units) @ absorbed
        course = np.kron(contrast * units, ramps) - (contrast * units) @ absorbed
        axes, gains, directions = np.linalg.svd(columns, full_matrices=False)
        seen = gains > 1e-6 * gains[0]
        level, visible = (contrast * units) @ solver, course @ directions[seen].T
        weights = np.column_stack([level, axes[:, seen]])
        estimates, variances = weights.T @ values, np.maximum(noise.variances(weights), 1e-30)
        unseen = np.maximum(np.sum(course**2, axis=1) - np.sum(visible**2, axis=1), 0)
        return cls(
            estimates[0],
            variances[0],
            estimates[1:],
            variances[1:],
            gains[seen, None],
            visible,
            unseen[:, None],
            noise.dof(level),
            scans.repetition_time,
            timeline.labels(),
        )

    def log_likelihood(self, size: np.ndarray) -> np.ndarray:
        """Of each place's variance of the walk."""
        variance = self.score_variance + size * self.gains**2
        return -np.sum(np.log(variance) + self.scores**2 / variance, axis=0) / 2

    def smooth(self, size: np.ndarray, n_steps: int) -> np.ndarray:
        """(3, steps, places): the effect, its sampling variance, and the variance of what the
        smoothing removes from a walk of variance 1.
        """
        course = self.course[:n_steps]
        gain = size * self.gains / (self.score_variance + size * self.gains**2)
        effect = self.level + course @ (gain * self.scores)
        sampling = self.level_variance + course**2 @ (gain**2 * self.score_variance)
        blur = self.unseen[:n_steps] + course**2 @ (1 - gain * self.gains) ** 2
        return np.array([effect, sampling, blur])


def _walk_variance(walks: Sequence[_Walk], count: float) -> np.ndarray:
    """Its posterior mean in each place, under a prior that is flat in the SD."""
    unit = np.mean([walk.level_variance for walk in walks], axis=0) / count
    sizes = _WALK_SIZES[:, None] ** 2 * unit
    logs = [sum(walk.log_likelihood(size) for walk in walks) for size in sizes]
    return np.sum(softmax(logs + np.log(_WALK_SIZES)[:, None], axis=0) * sizes, axis=0)
