"""Joint draws of the errors, with the dependence between voxels that the data show.

A multivariate t has one scale for the whole brain, so its largest error is too small when each
voxel has its own estimated variance. Here each draw is the t map of resampled participants, with
every variance estimated and pooled again. The band that results is that of a max-t test.

The estimate is put back among the residuals, so that the observed t is one of the draws where it
is null. Residuals alone lack that dimension, which makes the band too narrow in small groups.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from bids_bayes.models.base.data import Summary
from bids_bayes.models.cpbasis.variance import Pooling

_LEAST_FLIPPED = 7
_MOST_DIRECTIONS = 12


@dataclass(frozen=True, eq=False)
class Flips:
    """The wild bootstrap: a random sign for each person, who so keeps a variance of their own."""

    signs: np.ndarray  # (draws, people)
    shares: np.ndarray  # each person's expected share of the variance

    def __call__(self, t: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(draws, voxels) estimates and their variances, in the observed standard errors."""
        shares = self.shares[:, None] * (noise != 0)
        shares /= np.maximum(shares.sum(axis=0), 1e-30)
        free = np.maximum(1 - shares, 1e-3)
        parts = noise * np.sqrt(free / len(noise)) + shares * t
        estimates = self.signs @ parts
        total = np.sum(parts**2 / free, axis=0)
        variances = estimates * np.sum(shares**2 / free, axis=0)
        variances -= self.signs @ (2 * parts * shares / free)
        variances *= estimates
        variances += total
        return estimates, np.maximum(variances, 1e-6 * total + 1e-20, out=variances)


@dataclass(frozen=True, eq=False)
class Rotations:
    """For a term that too few people carry to give enough patterns of signs.

    Everybody's residuals, each over their own SD, are turned at random. One direction is taken for
    the estimate, and as many as the term has degrees of freedom for its variance.
    """

    frames: np.ndarray  # (1 + dof, draws, 1 + people): weights on the estimate and the noise maps

    def __call__(self, t: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fields = self.frames @ np.vstack([t, noise])
        return fields[0], np.mean(fields[1:] ** 2, axis=0) + 1e-20


def choose_resampling(
    summary: Summary, count: int, rng: np.random.Generator
) -> tuple[Flips | Rotations, np.ndarray]:
    """The resampling, and each voxel's widening where it has fewer dof than that allows for."""
    shares, dof = summary.noise_shares, float(np.median(summary.dof))
    assert shares is not None
    n_voxels = len(summary.effect)
    if min(1 / np.sum(shares**2), dof + 1) >= _LEAST_FLIPPED - 1e-6:
        signs = rng.choice(np.array([-1, 1], np.float32), (count, len(shares)))
        return Flips(signs, shares.astype(np.float32)), np.ones(n_voxels)

    scales = 1 / np.sqrt(len(shares) * shares)
    sampled = summary.noise_maps[:, :: -(-n_voxels // 4096)] * scales[:, None]
    values, vectors = np.linalg.eigh(sampled @ sampled.T)
    rank = max(1, int(np.sum(values > 1e-8 * values[-1])))
    # With fewer voxels than people the rank is the voxels', and says nothing of the design.
    rank = len(shares) if rank == sampled.shape[1] < len(shares) else rank
    axes = np.zeros((1 + rank, 1 + len(shares)))
    axes[0, 0], axes[1:, 1:] = 1, vectors[:, -rank:].T * scales * np.sqrt(rank / len(shares))
    directions = min(int(dof + 1e-6), rank, _MOST_DIRECTIONS)
    turns = np.linalg.qr(rng.standard_normal((count, 1 + rank, 1 + directions)))[0]
    turns *= rng.choice([-1, 1], (count, 1, 1))
    tail = 0.025 / n_voxels
    widening = special.stdtrit(summary.dof, tail) / special.stdtrit(directions, tail)
    frames = (turns.transpose(2, 0, 1) @ axes).astype(np.float32)
    return Rotations(frames), np.maximum(widening, np.ones(n_voxels))


@dataclass(frozen=True, eq=False)
class ResampledDraws:
    """Draws of effect + scale × t. `t` and `noise` are the GLM's, and `own` is its variance."""

    effect: np.ndarray
    scale: np.ndarray
    t: np.ndarray
    noise: np.ndarray  # at half precision
    own: np.ndarray
    pooling: Pooling
    resample: Flips | Rotations

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for voxels, weights in self.pooling.tiles():
            draws, variances = self.resample(self.t[voxels], self.noise[:, voxels].astype("f4"))
            own = self.own[voxels]
            variances = variances @ (weights * own[:, None] / own)
            draws /= np.sqrt(variances, out=variances)
            draws *= self.scale[voxels]
            draws += self.effect[voxels]
            yield voxels, draws[None]
