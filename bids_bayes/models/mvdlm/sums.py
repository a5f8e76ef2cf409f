"""Equations 14 to 16 as running sums, to which one participant is added at a time."""

from collections.abc import Callable, Sequence

import numpy as np

from bids_bayes.models.base.context import Context
from bids_bayes.models.mvdlm.algorithms import Effect, Paths
from bids_bayes.models.mvdlm.cohort import Cohort, Member
from bids_bayes.models.mvdlm.filtering import Track
from bids_bayes.models.mvdlm.pools import Pool
from bids_bayes.models.mvdlm.series import Series


class Sums:
    """For each group, the sums of its observations' paths and whole-run effects at some voxels.

    `weights` has an entry for each group: that of each of its observations, such as 1/N.
    """

    def __init__(self, cohort: Cohort, pool: Pool) -> None:
        self.sizes, width = cohort.sizes, pool.width
        n_groups, shape = len(self.sizes), (width, pool.n_targets)
        self.centre = np.zeros((n_groups, cohort.n_steps, *shape), np.float32)
        self.covariance = np.zeros((n_groups, cohort.n_steps, width, *shape), np.float32)
        self.effects, self.squares, self.variances = np.zeros((3, n_groups, *shape))
        self._observation = np.zeros(shape)

    @staticmethod
    def bytes_per_target(cohort: Cohort, width: int) -> int:
        return 4 * len(cohort.sizes) * cohort.n_steps * width * (width + 1)

    def add(self, group: int, paths: Paths, effect: np.ndarray, variance: np.ndarray) -> None:
        self.centre[group] += paths.centre
        self.covariance[group] += paths.covariance
        self.variances[group] += variance
        self._observation += effect

    def end_observation(self, group: int) -> None:
        self.effects[group] += self._observation
        self.squares[group] += self._observation**2
        self._observation.fill(0)

    def paths(self, weights: np.ndarray, between_subjects: bool) -> Paths:
        single = weights.astype(np.float32)
        paths = Paths(
            np.tensordot(single, self.centre, 1), np.tensordot(single**2, self.covariance, 1)
        )
        if between_subjects:
            return paths._replace(between=np.sqrt(self._between(weights)).astype(np.float32))
        return paths

    def static(self, weights: np.ndarray, between_subjects: bool) -> tuple[np.ndarray, np.ndarray]:
        """The whole-run effect and its variance, in each target's first series."""
        variance = np.tensordot(weights**2, self.variances, 1)
        if between_subjects:
            variance = np.maximum(variance, self._between(weights))
        return np.tensordot(weights, self.effects, 1)[0], variance[0]

    def _between(self, weights: np.ndarray) -> np.ndarray:
        """The squared standard error, from the spread of whole-run effects in each group."""
        sizes = self.sizes[:, None, None]
        spread = np.maximum(self.squares - self.effects**2 / sizes, 0) / (sizes - 1)
        return np.tensordot(weights**2 * self.sizes, spread, 1)


def between_dof(weights: np.ndarray, sizes: np.ndarray) -> float:
    """Satterthwaite's degrees of freedom, for groups of equal spread."""
    shares = weights**2 * sizes
    return float(shares.sum() ** 2 / np.sum(shares**2 / (sizes - 1)))


def accumulate(
    cohort: Cohort,
    paths: Callable[[Effect, Track], Paths],
    read: Callable[[Member], Series],
    pools: Sequence[Pool],
    context: Context,
    label: str = "mvdlm",
) -> list[Sums]:
    """The sums for each pool. Only one member's series are in memory at a time."""
    totals = [Sums(cohort, pool) for pool in pools]

    def add(member: Member, group: int) -> None:
        series, effect = read(member), member.effect

        def add_piece(piece: int) -> None:
            track = member.filter.run(series, pools[piece])
            totals[piece].add(group, paths(effect, track), *effect.static(track))

        context.map(add_piece, range(len(pools)))

    for index in context.track(range(len(cohort.groups)), label):
        for member in cohort.observations[index]:
            add(member, cohort.groups[index])
        for sums in totals:
            sums.end_observation(cohort.groups[index])
    return totals
