"""The Gibbs sampler of the published group model (Spencer et al. 2020, equation 2).

The scans enter through two statistics. Within subjects they give an estimate of B. Between
subjects, person i's mean in region g is `x[i] * mean(B in g) + d[i, g]` plus noise, where `x[i]`
is the mean of the regressor. The region effects d have a common mean with a flat prior.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_bayes.jit import kernel
from bids_bayes.models.btrr.paper import sampler
from bids_bayes.models.connectivity import lasso
from bids_bayes.models.connectivity.settings import ConnectivitySettings

NOISE_SHAPE, NOISE_RATE = 1.0, -math.log(0.95)


@dataclass(frozen=True, eq=False)
class Between:
    """`regions[v]` is voxel v's column of `means`, or the number of columns if it has none.

    The graphical lasso describes d divided by each region's `spread`.
    """

    means: np.ndarray  # (people, regions)
    regressor: np.ndarray  # (people,)
    scans: np.ndarray  # (people,)
    regions: np.ndarray
    sizes: np.ndarray
    spread: np.ndarray

    def average(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.regions, values)[: len(self.sizes)] / self.sizes

    def unexplained(self, effect: np.ndarray) -> np.ndarray:
        """The means less the part that the task accounts for."""
        return self.means - np.outer(self.regressor, self.average(effect))

    def weights(self) -> np.ndarray:
        """How many values each mean averages."""
        return np.outer(self.scans, self.sizes)


@dataclass(frozen=True, eq=False)
class Statistics:
    """`estimate` has variance σ² / `information`; `squares` has `dof` degrees of freedom in all."""

    estimate: np.ndarray
    information: float
    squares: float
    dof: float
    between: Between | None = None


@dataclass(eq=False)
class State:
    pieces: Sequence[np.ndarray]
    tensors: Sequence[sampler.State]
    effect: np.ndarray
    noise_variance: float
    region_effects: np.ndarray  # d
    precision: np.ndarray


def start(
    data: Statistics, pieces: Sequence[np.ndarray], tensors: Sequence[sampler.State]
) -> State:
    region_effects = precision = np.empty((0, 0))
    if data.between:
        region_effects = data.between.unexplained(data.estimate)
        precision = lasso.start(*_scatter(region_effects, data.between))
    variance = data.squares / data.dof
    return State(pieces, tensors, data.estimate.copy(), variance, region_effects, precision)


def sweep(
    state: State, data: Statistics, settings: ConnectivitySettings, rng: np.random.Generator
) -> None:
    draw_tensors(state, data, rng)
    if data.between:
        draw_region_effects(state, data.between, rng)
        lasso.sweep(state.precision, *_scatter(state.region_effects, data.between), settings, rng)
    state.noise_variance = draw_noise_variance(state, data, rng)


def draw_tensors(state: State, data: Statistics, rng: np.random.Generator) -> None:
    """B (equation 3), one piece at a time."""
    estimate, information = complete_estimate(state, data, rng)
    for voxels, tensor in zip(state.pieces, state.tensors, strict=True):
        sampler.sweep(tensor, estimate[voxels], information / state.noise_variance, rng)
        state.effect[voxels] = tensor.effect


def complete_estimate(
    state: State, data: Statistics, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """The estimate of B given d, and its information.

    How voxels' means differ within a region is anatomy, so it is imputed as missing data. That
    leaves every voxel with the same precision, which the tensor's sampler needs.
    """
    between = data.between
    if between is None or not between.regressor.any():
        return data.estimate, data.information
    weights = between.scans * between.regressor
    extra = float(weights @ between.regressor)
    noise = math.sqrt(extra * state.noise_variance) * rng.standard_normal(len(state.effect))
    score = extra * state.effect + noise
    observed = weights @ (between.means - state.region_effects)
    score += np.append(observed - between.average(score), 0.0)[between.regions]
    information = data.information + extra
    return (data.information * data.estimate + score) / information, information


def draw_region_effects(state: State, between: Between, rng: np.random.Generator) -> None:
    """d, given B and the precision matrix (equation 4)."""
    prior = state.precision / np.outer(between.spread, between.spread)
    weights = between.weights() / state.noise_variance
    noise = rng.standard_normal(weights.shape)
    _draw_each(state.region_effects, between.unexplained(state.effect), weights, prior, noise)


@kernel
def _draw_each(
    effects: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    prior: np.ndarray,
    noise: np.ndarray,
) -> None:
    """One entry at a time. With their mean integrated out, a person is drawn towards the rest."""
    n_people, n_regions = effects.shape
    share, total = 1.0 - 1.0 / n_people, effects.sum(axis=0)
    for i in range(n_people):
        for g in range(n_regions):
            pull = weights[i, g] * (targets[i, g] - effects[i, g])
            for h in range(n_regions):
                pull -= prior[g, h] * (effects[i, h] - total[h] / n_people)
            precision = weights[i, g] + share * prior[g, g]
            step = pull / precision + noise[i, g] / math.sqrt(precision)
            effects[i, g] += step
            total[g] += step


def draw_noise_variance(state: State, data: Statistics, rng: np.random.Generator) -> float:
    """σ², inverse gamma."""
    squares, count = residual_squares(data, state.effect, state.region_effects)
    return (NOISE_RATE + squares / 2) / rng.standard_gamma(NOISE_SHAPE + count / 2)


def residual_squares(
    data: Statistics, effect: np.ndarray, region_effects: np.ndarray
) -> tuple[float, float]:
    """The sum of squared errors, and how many there are."""
    squares = data.squares + data.information * np.sum((data.estimate - effect) ** 2)
    if data.between:
        errors = data.between.unexplained(effect) - region_effects
        squares += np.sum(data.between.weights() * errors**2)
    return float(squares), data.dof + effect.size + region_effects.size


def deviance(
    data: Statistics, effect: np.ndarray, region_effects: np.ndarray, noise_variance: float
) -> float:
    squares, count = residual_squares(data, effect, region_effects)
    return count * math.log(2 * math.pi * noise_variance) + squares / noise_variance


def _scatter(region_effects: np.ndarray, between: Between) -> tuple[np.ndarray, int]:
    scores = (region_effects - region_effects.mean(axis=0)) / between.spread
    return scores.T @ scores, len(scores) - 1
