"""Equations 14 to 16 as running sums, to which one participant is added at a time."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from bids_bayes.models.base.context import Context
from bids_bayes.models.mvdlm.algorithms import Effect, Paths
from bids_bayes.models.mvdlm.between import Term
from bids_bayes.models.mvdlm.cohort import Cohort, Member
from bids_bayes.models.mvdlm.filtering import Filter, Track
from bids_bayes.models.mvdlm.pools import Pool
from bids_bayes.models.mvdlm.series import Series


class Sums:
    """At some voxels, each term's weighted sum of the paths, and each observation's effects."""

    def __init__(self, cohort: Cohort, terms: Sequence[Term], pool: Pool) -> None:
        self.terms, count = terms, len(cohort.observations)
        shape = (pool.width, pool.n_targets)
        self.centre = np.zeros((len(terms), cohort.n_steps, *shape), np.float32)
        self.covariance = np.zeros((len(terms), cohort.n_steps, pool.width, *shape), np.float32)
        self.variances = np.zeros((len(terms), pool.n_targets))
        self.effects = np.zeros((count, *shape), np.float32)
        self.thirds = np.zeros((count, 2, pool.n_targets), np.float32)

    @staticmethod
    def bytes_per_target(cohort: Cohort, n_terms: int, width: int) -> int:
        paths = n_terms * cohort.n_steps * width * (width + 1)
        return 4 * (paths + len(cohort.observations) * (width + 2))

    def add(self, observation: int, paths: Paths, effect: np.ndarray, variance: np.ndarray) -> None:
        self.effects[observation] += effect
        for index, term in enumerate(self.terms):
            weight = np.float32(term.weights[observation])
            self.centre[index] += weight * paths.centre
            self.covariance[index] += weight**2 * paths.covariance
            self.variances[index] += weight**2 * variance[0]

    def paths(self, index: int, sign: int, between_subjects: bool) -> Paths:
        paths = Paths(sign * self.centre[index], self.covariance[index])
        if not between_subjects:
            return paths
        error = np.sqrt(self.terms[index].variance(self.effects))
        return paths._replace(between=error.astype(np.float32))

    def static(self, index: int, between_subjects: bool) -> tuple[np.ndarray, np.ndarray]:
        """The whole-run effect and its variance, in each target's first series."""
        term, variance = self.terms[index], self.variances[index]
        if between_subjects:
            variance = np.maximum(variance, term.variance(self.effects[:, 0]))
        return term.estimate(self.effects[:, 0]), variance


def accumulate(
    cohort: Cohort,
    terms: Sequence[Term],
    paths: Callable[[Effect, Track], Paths],
    discount: float,
    read: Callable[[int, Member], tuple[Series, np.ndarray]],
    pools: Sequence[Pool],
    context: Context,
) -> list[Sums]:
    """The sums for each pool. Only one member's series are in memory at a time.

    `read` gives those series, and the inflation of their variances by autocorrelation.
    """
    totals = [Sums(cohort, terms, pool) for pool in pools]

    def add(member: Member, observation: int) -> None:
        series, inflation = read(observation, member)
        filter_ = Filter(member.effect.timeline, discount)

        def add_piece(piece: int) -> None:
            effect = replace(member.effect, inflation=pools[piece].of_voxels(inflation))
            track = filter_.run(series, pools[piece])
            totals[piece].add(observation, paths(effect, track), *effect.static(track))
            if member.thirds:
                weights = member.thirds.weights.T.astype(np.float32)
                totals[piece].thirds[observation] += weights @ track.values[:, 0]

        context.map(add_piece, range(len(pools)))

    for index in context.track(range(len(cohort.observations)), "mvdlm"):
        for member in cohort.observations[index]:
            add(member, index)
    return totals
