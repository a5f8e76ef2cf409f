"""The filter of equation 5. Its gains depend on the design alone, so all voxels share them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_bayes.models.mvdlm.kernels import update_means, update_noise
from bids_bayes.models.mvdlm.pools import Pool
from bids_bayes.models.mvdlm.series import Scans, Series

PRIOR_VARIANCE = 100.0
"""C₀ for regressors of mean square 1. The rest of the prior is m₀ = 0, S₀ = I and n₀ = 1."""

# Of the prior's precision this share is never discounted, or C would overflow for a condition
# that stays away.
_LASTING_PRIOR = 1e-6

# A condition has been observed once its recent sum of squares reaches this share of the largest.
_OBSERVED_SHARE = 1 / 3
_OBSERVED_DISCOUNT = 0.95


class Timeline:
    """Scans arranged in steps. The state moves between steps, and one step's scans share it.

    With `step_length` in seconds, the scans of all runs that are equally far from their run's
    start form one step. Without it each scan is a step. A pilot fills the steps before `first`.
    `whitening` is the AR(1) coefficient that has been removed from the data.
    """

    def __init__(self, scans: Scans, step_length: float | None, whitening: float = 0.0) -> None:
        self.scans, self.step_length = scans, step_length
        self.regressors = scans.whiten(scans.clean(scans.task), whitening)
        mean_squares = np.mean(scans.task[scans.keep] ** 2, axis=0)
        # A condition can be lost where a long series is cut.
        mean_squares[mean_squares == 0] = 1
        self.prior_precision = np.diag(mean_squares / PRIOR_VARIANCE)
        own = scans.run >= 0
        self.step = scans.steps(step_length)
        self.first, self.n_steps = int(self.step[own].min()), int(self.step.max()) + 1
        self.order = np.argsort(self.step, kind="stable")
        self.edges = np.searchsorted(self.step[self.order], np.arange(self.n_steps + 1))
        self.information = self.by_step(outer(self.regressors))
        self.counts = 1 + np.cumsum(self.by_step(scans.keep))
        n_nuisance = np.sum(scans.nuisance**2)
        # Cleaning took degrees of freedom that the filter cannot see.
        self.noise_factor = float(scans.keep.sum() / (scans.keep.sum() - n_nuisance))
        self.static_covariance = np.linalg.inv(self.prior_precision + self.information.sum(axis=0))

    def by_step(self, values: np.ndarray) -> np.ndarray:
        """The sum over each step's scans."""
        sums = np.zeros((self.n_steps, *values.shape[1:]))
        np.add.at(sums, self.step, values)
        return sums

    def window_start(self, weights: np.ndarray, burn_in: int, wait: bool) -> int:
        """The first step at which a contrast is judged; `n_steps` if there is none."""
        observed_steps = np.cumsum(self.by_step(self.scans.keep) > 0)
        start = max(self.first, int(np.searchsorted(observed_steps, burn_in)))
        if not wait:
            return start
        squares = self.by_step((self.scans.task**2 * self.scans.keep[:, None])[:, weights != 0])
        recent = discounted_sums(squares, _OBSERVED_DISCOUNT)
        return max(start, int(np.argmax(recent >= _OBSERVED_SHARE * recent.max(0), axis=0).max()))

    def static_weights(self, weights: np.ndarray) -> np.ndarray:
        """On the scans: those that give a contrast's whole-run effect."""
        return self.regressors @ self.static_covariance @ weights

    @property
    def seconds(self) -> np.ndarray:
        """When each step is, from the first one that is not a pilot's."""
        steps = np.arange(self.n_steps) - self.first
        return steps * (self.step_length or self.scans.repetition_time)

    def labels(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The steps that have a scan, and that scan's run and time. Aligned runs are run 1."""
        steps = np.flatnonzero(np.diff(self.edges))
        scan = self.order[self.edges[steps]]
        run = np.ones(len(scan), int) if self.step_length else self.scans.run[scan] + 1
        return steps, run, self.scans.time[scan]


class Filter:
    """C, A and Q of equation 5, for one discount."""

    def __init__(self, timeline: Timeline, discount: float) -> None:
        self.timeline, self.discount = timeline, discount
        self.covariance = state_covariances(
            timeline.information, timeline.prior_precision, discount
        )
        ordered = timeline.regressors[timeline.order]
        # The precision before a scan is its step's, less the scans of that step still to come.
        precision = _precisions(timeline.information, timeline.prior_precision, discount)
        before = np.empty((len(ordered), *precision.shape[1:]))
        for position in reversed(range(len(ordered))):
            scan = timeline.order[position]
            precision[timeline.step[scan]] -= np.outer(ordered[position], ordered[position])
            before[scan] = precision[timeline.step[scan]]
        direction = np.linalg.solve(before, timeline.regressors[..., None])[..., 0]
        self.forecast_variance = 1 + np.sum(timeline.regressors * direction, axis=1)
        self._gains = (direction / self.forecast_variance[:, None]).astype(np.float32)

    def means(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """m as (steps, p, q, voxels), and e, for `values` of shape (scans, q, voxels)."""
        timeline = self.timeline
        means, errors = update_means(
            values.reshape(len(values), -1),
            timeline.regressors.astype(np.float32, order="C"),
            self._gains,
            timeline.order,
            timeline.edges,
        )
        return means.reshape(*means.shape[:2], *values.shape[1:]), errors.reshape(values.shape)

    def run(self, series: Series, pool: Pool) -> "Track":
        timeline = self.timeline
        values, prior = pool.values(series), pool.prior_noise(series)
        means, errors = self.means(values)
        precisions = (timeline.noise_factor / self.forecast_variance).astype(np.float32)
        noise = update_noise(
            errors, precisions, prior, timeline.counts, timeline.order, timeline.edges
        )
        return Track(self, values, means, noise, *_static_regression(timeline, values, prior))


@dataclass(frozen=True, eq=False)
class Track:
    """The posteriors of some voxels at every step, and the last one at discount 1."""

    filter: Filter
    values: np.ndarray  # (scans, q, voxels)
    means: np.ndarray  # (steps, p, q, voxels)
    noise: np.ndarray  # (steps, q, q, voxels)
    static_mean: np.ndarray  # (p, q, voxels)
    static_noise: np.ndarray  # (q, voxels)

    @cached_property
    def refiltered_means(self) -> np.ndarray:
        """The filter's means on its own fitted values: FETS steps 5 to 7 without the noise."""
        timeline = self.filter.timeline
        fitted = self.values.copy()
        for rows in timeline.scans.runs:
            if timeline.step[rows.start] >= timeline.first:
                regressors = timeline.regressors[rows].astype(np.float32)
                fitted[rows] = weigh(regressors, self.means[timeline.step[rows]])
        return self.filter.means(fitted)[0]


def _static_regression(
    timeline: Timeline, values: np.ndarray, prior: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    regressors = timeline.regressors.astype(np.float32)
    solver = (timeline.static_covariance @ timeline.regressors.T).astype(np.float32)
    mean = np.tensordot(solver, values, 1)
    residuals = values - np.tensordot(regressors, mean, 1)
    squares = np.einsum("tqv,tqv->qv", residuals, residuals)
    shrinkage = np.tensordot(np.diag(timeline.prior_precision), mean**2, 1)
    noise = (prior + timeline.noise_factor * (squares + shrinkage)) / timeline.counts[-1]
    return mean, noise


def state_covariances(information: np.ndarray, prior: np.ndarray, discount: float) -> np.ndarray:
    """C at each step, given each step's sum of F F' and the inverse of C₀."""
    return np.linalg.inv(_precisions(information, prior, discount))


def _precisions(information: np.ndarray, prior: np.ndarray, discount: float) -> np.ndarray:
    """With one discount for all conditions, the inverse of C is a discounted sum."""
    left = np.maximum(discount ** np.arange(1.0, len(information) + 1), _LASTING_PRIOR)
    return discounted_sums(information, discount) + left[:, None, None] * prior


def discounted_sums(values: np.ndarray, discount: float) -> np.ndarray:
    """Each row plus `discount` times the sum before it."""
    sums = values.copy()
    for step in range(1, len(sums)):
        sums[step] += discount * sums[step - 1]
    return sums


def weigh(weights: np.ndarray, means: np.ndarray) -> np.ndarray:
    """(steps, p) weights on (steps, p, q, voxels) means."""
    return np.einsum("tp,tpqv->tqv", weights, means)


def outer(rows: np.ndarray) -> np.ndarray:
    return rows[:, :, None] * rows[:, None, :]
