"""Exact posterior draws under a prior that mixes zero-mean normals.

A hyperparameter on a grid sets the mixture's weights. With the coefficients integrated out its
posterior is a sum over voxels, and given it the voxels are independent. No chain is needed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from bids_bayes.inference.posterior import Posterior
from bids_bayes.jit import kernel
from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.comparison.scores import Scores, blocks_of
from bids_bayes.space.domain import Domain

_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Mixture:
    """With prior `log_prior[h]`, coefficients have variance `variances[k]` with `weights[h, k]`."""

    variances: np.ndarray
    weights: np.ndarray
    log_prior: np.ndarray

    def likelihood(self, scores: np.ndarray) -> np.ndarray:
        """(voxels, components) densities of the scores, up to a factor for each voxel."""
        total = 1 + self.variances
        return softmax(-0.5 * (scores[:, None].astype(float) ** 2 / total + np.log(total)), axis=1)

    def hyperposterior(self, scores: np.ndarray) -> np.ndarray:
        log_posterior = self.log_prior.copy()
        for part in chunks(len(scores), 2048):
            log_posterior += np.log(self.likelihood(scores[part]) @ self.weights.T + _TINY).sum(0)
        return softmax(log_posterior)

    def expectations(
        self, scores: np.ndarray, hyperposterior: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """Each voxel's posterior mean of `values`, which has a row for each component."""
        likely = hyperposterior > 1e-12
        weights, means = self.weights[likely], []
        for part in chunks(len(scores), 2048):
            likelihood = self.likelihood(scores[part])
            ratio = hyperposterior[likely] / (likelihood @ weights.T + _TINY)
            means.append((likelihood * (ratio @ weights)) @ values)
        return np.concatenate(means)


@dataclass(frozen=True, eq=False)
class MixtureDraws:
    """`choices[g, d]` is the hyperparameter of draw d for the voxels whose `groups` entry is g."""

    mixture: Mixture
    scores: np.ndarray
    scale: np.ndarray
    groups: np.ndarray
    choices: np.ndarray
    pieces: Sequence[np.ndarray]
    seed: int

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        kept = self.mixture.variances / (1 + self.mixture.variances)
        for index, voxels in enumerate(self.pieces):
            used, choices = np.unique(self.choices[self.groups[voxels[0]]], return_inverse=True)
            scores = self.scores[voxels].astype(float)
            draws = _draw_coefficients(
                scores,
                self.mixture.likelihood(scores),
                self.mixture.weights[used],
                choices,
                kept,
                np.random.default_rng([self.seed, index]),
            )
            draws *= self.scale[voxels, None]
            yield voxels, draws.T[None]


@kernel
def _draw_coefficients(
    scores: np.ndarray,
    likelihood: np.ndarray,
    weights: np.ndarray,
    choices: np.ndarray,
    kept: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """(voxels, draws): a component, then the normal that keeps the share `kept` of the score."""
    draws = np.empty((len(scores), len(choices)), np.float32)
    cumulative, spread = np.empty(weights.shape), np.sqrt(kept)
    for voxel in range(len(scores)):
        for h in range(len(weights)):
            total = 0.0
            for k in range(len(kept)):
                total += weights[h, k] * likelihood[voxel, k]
                cumulative[h, k] = total
        for draw, h in enumerate(choices):
            target, component = rng.random() * cumulative[h, -1], 0
            for k in range(len(kept) - 1):
                component += cumulative[h, k] < target
            noise = spread[component] * rng.standard_normal()
            draws[voxel, draw] = kept[component] * scores[voxel] + noise
    return draws


def fit_mixture(
    mixture: Mixture,
    scores: Scores,
    domain: Domain,
    groups: Sequence[np.ndarray],
    n_draws: int,
    context: Context,
) -> tuple[Posterior, np.ndarray]:
    """The posterior, and each voxel's probability of any component but the first.

    The voxels of each of `groups`, which are the whole image or its regions, share a
    hyperparameter.
    """
    rng = context.rng("draws")
    kept = mixture.variances / (1 + mixture.variances)
    values = np.column_stack([kept, np.arange(len(kept)) > 0])
    means, labels = np.empty((domain.n_voxels, 2)), np.empty(domain.n_voxels, np.int32)
    choices = np.empty((len(groups), n_draws), np.int64)
    for label, voxels in enumerate(groups):
        hyperposterior = mixture.hyperposterior(scores.values[voxels])
        choices[label] = rng.choice(len(hyperposterior), n_draws, p=hyperposterior)
        means[voxels] = mixture.expectations(scores.values[voxels], hyperposterior, values)
        labels[voxels] = label
    pieces = blocks_of(domain, np.arange(domain.n_voxels))
    seed = int(rng.integers(2**63))
    draws = MixtureDraws(mixture, scores.values, scores.scale, labels, choices, pieces, seed)
    return scores.posterior(draws, means[:, 0] * scores.values), means[:, 1].astype(np.float32)
