"""The multiway stick-breaking prior (Spencer et al. 2020, sections 2.3 and 2.5).

Component r has the variance `phi[r] * tau`. The sampler holds these products, from which tau and
the sticks follow. `order` is the paper's D, the number of axes that have margins. Tau is gamma in
the group model, and `inverse` gamma in the participant model (Guhaniyogi and Spencer 2021).
"""

import math

import numpy as np

from bids_bayes.jit import kernel

RATE_SHAPE = 3.0  # a_lambda
ALPHA_GRID = 10
# A small alpha drives the last stick towards underflow, so the prior is truncated here.
LEAST_VARIANCE = 1e-10
LEAST_LOCAL = 1e-10


@kernel
def log_variance_prior(variances: np.ndarray, alpha: float, order: int, inverse: bool) -> float:
    """The density of the log variances that the prior of tau and sticks ~ Beta(1, alpha) imply."""
    rank = len(variances)
    total = last = variances[rank - 1]
    sticks = 1.0
    for r in range(rank - 2, -1, -1):
        total += variances[r]
        sticks *= variances[r] / total
    shape, rate = max(order - 1.0, 1.0), rank ** (1.0 / order - 1.0)
    gamma = 1.0 / total if inverse else total
    return (
        shape * math.log(gamma) - rate * gamma + alpha * math.log(last / total) + math.log(sticks)
    )


@kernel
def draw_alpha(variances: np.ndarray, order: int, rng: np.random.Generator) -> float:
    """Griddy Gibbs on ten values from R^-D to R^-0.1."""
    rank = len(variances)
    low, high = float(rank) ** -order, float(rank) ** -0.1
    log_last = math.log(variances[rank - 1] / variances.sum())
    chosen, mass = low, 0.0
    for point in range(ALPHA_GRID):
        alpha = low + (high - low) * point / (ALPHA_GRID - 1)
        weight = alpha ** (rank - 1) * math.exp(alpha * log_last)
        mass += weight
        if rng.random() * mass < weight:
            chosen = alpha
    return chosen


@kernel
def draw_variances(
    variances: np.ndarray,
    norms: np.ndarray,
    lengths: np.ndarray,
    alpha: float,
    order: int,
    inverse: bool,
    rng: np.random.Generator,
) -> None:
    """A Metropolis step on each log variance, with omega and lambda integrated out.

    The margins are then generalised double Pareto, and enter through their L1 `norms` alone.
    """
    rate = RATE_SHAPE ** (0.5 / order)
    prior = log_variance_prior(variances, alpha, order, inverse)
    for r in range(len(variances)):
        old, step = variances[r], 1.5 * rng.standard_normal()
        variances[r] = old * math.exp(step)
        proposed = log_variance_prior(variances, alpha, order, inverse)
        gain = proposed - prior
        for axis in range(3):
            before = rate + norms[r, axis] / math.sqrt(old)
            after = rate + norms[r, axis] / math.sqrt(variances[r])
            gain -= 0.5 * lengths[axis] * step
            gain -= (RATE_SHAPE + lengths[axis]) * math.log(after / before)
        if variances[r] > LEAST_VARIANCE and gain > -rng.standard_exponential():
            prior = proposed
        else:
            variances[r] = old


@kernel
def draw_rate(norm: float, length: int, order: int, rng: np.random.Generator) -> float:
    """lambda, given the L1 norm of a standardised margin, with omega integrated out."""
    return rng.standard_gamma(RATE_SHAPE + length) / (RATE_SHAPE ** (0.5 / order) + norm)


@kernel
def draw_local(size: float, rate: float, rng: np.random.Generator) -> float:
    """omega, given one standardised element. Its reciprocal is inverse Gaussian.

    This is the method of Michael, Schucany and Haas, in a form that is stable at size zero.
    """
    centre = size / rate
    spread = 0.5 * (rng.standard_normal() / rate) ** 2
    root = centre + spread + math.sqrt(spread * (spread + 2.0 * centre))
    local = root if rng.random() * (root + centre) <= root else centre * centre / root
    return max(local, LEAST_LOCAL)
