"""FETS, FSTS and FFBS (section 3), and the evidence that their trajectories stay positive.

Each algorithm is linear in its noise. A trajectory is thus a centre plus a random process that all
voxels share, scaled by the voxel's covariance. Each algorithm has a function for either half.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from bids_bayes.models.mvdlm.filtering import (
    Timeline,
    Track,
    discounted_sums,
    state_covariances,
)
from bids_bayes.models.mvdlm.kernels import independent_evidence, simulated_evidence

BATCH = 100
_NO_ARRAY = np.empty((0, 0), np.float32)


class Paths(NamedTuple):
    """What is particular to each voxel. `between` is the standard error across people."""

    centre: np.ndarray  # (steps, q, voxels)
    covariance: np.ndarray  # (steps, q, q, voxels)
    between: np.ndarray = _NO_ARRAY  # (q, voxels)

    def select(self, voxels: np.ndarray) -> "Paths":
        return Paths(*(each.take(voxels, axis=-1) if each.size else each for each in self))


@dataclass(frozen=True, eq=False)
class Effect:
    """A contrast on one timeline, whose first `n_steps` count.

    Autocorrelation multiplies its variances by `inflation`, (q, voxels) or one for all.
    """

    timeline: Timeline
    weights: np.ndarray
    n_steps: int
    inflation: np.ndarray | None = None

    @property
    def static_variance(self) -> float:
        return float(self.weights @ self.timeline.static_covariance @ self.weights)

    def means(self, means: np.ndarray) -> np.ndarray:
        return np.einsum("p,tpqv->tqv", self.weights.astype(np.float32), means[: self.n_steps])

    def variances(self, track: Track) -> np.ndarray:
        """The contrast's element of C at each step, shaped to multiply S."""
        variances = track.filter.covariance[: self.n_steps] @ self.weights @ self.weights
        return variances.astype(np.float32)[:, None, None, None]

    def noise(self, track: Track) -> np.ndarray:
        """S at each step."""
        if self.inflation is None:
            return track.noise[: self.n_steps]
        scale = np.sqrt(self.inflation)
        return track.noise[: self.n_steps] * (scale[:, None] * scale)

    def static(self, track: Track) -> tuple[np.ndarray, np.ndarray]:
        """The effect over all scans at discount 1, and its variance, each as (q, voxels)."""
        variance = self.static_variance * track.static_noise
        if self.inflation is not None:
            variance = variance * self.inflation
        return np.tensordot(self.weights, track.static_mean, 1), variance


def fets_paths(effect: Effect, track: Track) -> Paths:
    """Section 3.1: simulate data from each step's posterior, and filter them again."""
    return Paths(effect.means(track.refiltered_means), effect.static_variance * effect.noise(track))


def fsts_paths(effect: Effect, track: Track) -> Paths:
    """Section 3.2: a draw from the step before, plus evolution noise of W = (1/discount - 1) C."""
    before = np.maximum(np.arange(effect.n_steps) - 1, 0)
    noise = effect.noise(track)
    covariance = noise[before]
    covariance += (1 / track.filter.discount - 1) * noise
    covariance *= effect.variances(track)[before]
    return Paths(effect.means(track.means)[before], covariance)


def ffbs_paths(effect: Effect, track: Track) -> Paths:
    """Section 3.3, where m* = (1 - discount) m + discount Θ and C* = (1 - discount) C."""
    discount = track.filter.discount
    share = np.full((effect.n_steps, 1, 1), 1 - discount, np.float32)
    share[-1] = 1
    centre = discounted_sums((share * effect.means(track.means))[::-1], discount)[::-1]
    return Paths(centre, share[..., None] * effect.variances(track) * effect.noise(track)[-1])


PATHS: dict[str, Callable[[Effect, Track], Paths]] = {
    "fets": fets_paths,
    "fsts": fsts_paths,
    "ffbs": ffbs_paths,
}


@dataclass(frozen=True, eq=False)
class Process:
    """Along `steps`, `state = decay * state + noise` of covariance `spread[t]`.

    `readout[t] @ state` is a trajectory's departure from its centre. With `dof`, each trajectory
    first draws Σ from the inverse Wishart.
    """

    spread: np.ndarray
    readout: np.ndarray
    decay: float
    steps: np.ndarray
    dof: float | None = None


def fets_process(effects: list[Effect], discount: float, correlated: bool) -> Process:
    """The refiltered noise of steps 3 and 4, under the mean design of a group's `effects`.

    The state is the discounted sum of F times the noise, which C turns into a mean.
    """
    n_steps, weights = effects[0].n_steps, effects[0].weights
    timelines = [effect.timeline for effect in effects]
    information = np.mean([each.information[:n_steps] for each in timelines], axis=0)
    prior = np.mean([each.prior_precision for each in timelines], axis=0)
    static = np.mean([each.static_covariance for each in timelines], axis=0)
    covariance = state_covariances(information, prior, discount)
    drawn = covariance if correlated else covariance * np.eye(len(weights))
    return Process(
        spread=information @ drawn @ information + information,
        readout=covariance @ weights / np.sqrt(weights @ static @ weights),
        decay=discount,
        steps=np.arange(timelines[0].first, n_steps),
    )


def fsts_process(n_steps: int, start: int) -> Process:
    return Process(np.ones((n_steps, 1, 1)), np.ones((n_steps, 1)), 0.0, np.arange(start, n_steps))


def ffbs_process(n_steps: int, start: int, discount: float, dof: float | None) -> Process:
    backwards = np.arange(n_steps - 1, start - 1, -1)
    return Process(np.ones((n_steps, 1, 1)), np.ones((n_steps, 1)), discount, backwards, dof)


class Sampler:
    """Draws of a process for `width` series.

    With `between_dof`, each trajectory is also shifted as a whole, by `Paths.between` times
    `between_scale` times a Student t variate.
    """

    def __init__(
        self,
        process: Process,
        start: int,
        width: int,
        n_draws: int,
        rng: np.random.Generator,
        between_dof: float | None = None,
        between_scale: float = 1.0,
    ) -> None:
        self.process, self.start = process, start
        n_batches, (n_steps, p) = -(-n_draws // BATCH), process.readout.shape
        normals = rng.standard_normal((n_batches, n_steps, p, width * BATCH), dtype=np.float32)
        eigenvalues, eigenvectors = np.linalg.eigh(process.spread)
        roots = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))[:, None] @ eigenvectors.mT
        shocks = (roots.astype(np.float32) @ normals).reshape(n_batches, n_steps, p, width, BATCH)
        if process.dof:
            # Σ = L M L' where S = L L', so that all voxels can share the draws of M.
            factors = inverse_wishart_roots(process.dof, width, (n_batches, BATCH), rng)
            shocks = np.einsum("nkab,ntpbk->ntpak", factors.astype(np.float32), shocks)
        self.shocks = _single(shocks)
        self.scatter = _NO_ARRAY[None]
        if between_dof:
            # Evenly spaced quantiles: all voxels share the draws, so their error would not average.
            levels = (np.arange(n_batches * BATCH) + 0.5) / (n_batches * BATCH)
            shifts = np.tile(between_scale * stdtrit(between_dof, levels), (width, 1))
            shifts = rng.permuted(shifts, axis=1).reshape(width, n_batches, BATCH)
            self.scatter = _single(shifts.swapaxes(0, 1))

    def evidence(self, paths: Paths, widening: float = 1.0) -> np.ndarray:
        """Equations 17 and 18, for trajectories that are `widening` times as far apart."""
        process, centre = self.process, _single(paths.centre / widening)
        covariance = _single(paths.covariance)
        if process.decay == 0 and centre.shape[1] == 1 and not paths.between.size:
            evidence = independent_evidence(centre[self.start :, 0], covariance[self.start :, 0, 0])
        else:
            evidence = simulated_evidence(
                centre,
                covariance,
                _single(paths.between / widening),
                self.shocks,
                self.scatter,
                _single(process.readout),
                np.float32(process.decay),
                process.steps,
                self.start,
            )
        # A constant voxel is never negative, but it does not respond.
        return np.where(covariance[-1, 0, 0] > 0, evidence, np.float32(0))


def inverse_wishart_roots(
    dof: float, width: int, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """Roots of draws of Σ given S = I and n = `dof`, by Bartlett's decomposition."""
    lower = np.tril(rng.standard_normal((*shape, width, width)), -1)
    diagonal = np.arange(width)
    squares = rng.chisquare(dof + width - 1 - diagonal, (*shape, width))
    lower[..., diagonal, diagonal] = np.sqrt(squares)
    return np.sqrt(dof) * np.linalg.inv(lower).mT


def _single(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32)
