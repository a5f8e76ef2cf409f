"""The full conditionals of the noise's factors, and of the effects that look like noise.

Those are the echoes, which lie in the noise's patterns, and the speckle, which is white.
"""

import numpy as np

from bids_bayes.jit import inlined, step
from bids_bayes.lanes.random import gumbel, normal
from bids_bayes.lanes.vectors import Lanes, each, get, if_less, log, put, sqrt
from bids_bayes.models.btrr.default.residual import find_variances
from bids_bayes.models.btrr.default.state import ECHOES, SPECKLE, Batch, Prior, Work


@step
def draw_sizes(batch: Batch, work: Work, prior: Prior, log_shares: np.ndarray) -> None:
    """Of the echoes, then of the speckle, with both and the factors integrated out."""
    rest = free = each(0.0)
    for cell in range(len(batch.scores)):
        rest += get(work.residual, cell) * get(work.residual, cell)
        free += get(batch.observed, cell)
    for k in range(len(batch.powers)):
        rest -= get(work.matches, k) * get(work.matches, k)
        free -= if_less(0.0, get(batch.powers, k), 1.0, 0.0)
    for kind in range(ECHOES, SPECKLE + 1 if prior.gain_scale else SPECKLE):
        best, chosen = each(-np.inf), each(prior.sizes[0])
        for level, size in enumerate(prior.sizes):
            put(batch.diffuse_sizes, kind, each(size))
            score = _evidence(batch, work, rest, free) + log_shares[kind, level]
            score += gumbel(batch.stream)
            best, chosen = if_less(best, score, score, best), if_less(best, score, size, chosen)
        put(batch.diffuse_sizes, kind, chosen)
    old = get(work.sd, 0)
    find_variances(batch, work)
    change = old / get(work.sd, 0)
    for cell in range(len(batch.scores)):
        put(work.residual, cell, change * get(work.residual, cell))
    for k in range(len(batch.powers)):
        put(work.matches, k, change * get(work.matches, k))


@inlined
def _evidence(batch: Batch, work: Work, rest: Lanes, free: Lanes) -> Lanes:
    """The log likelihood, given the residual's squares and dimensions outside the patterns."""
    echo, speckle = get(batch.diffuse_sizes, ECHOES), get(batch.diffuse_sizes, SPECKLE)
    unit = get(work.sd, 0) / get(batch.sd, 0)
    white = 1.0 + speckle * speckle
    deviance = free * log(white) + unit * unit * rest / white
    for k in range(len(batch.powers)):
        power, match = get(batch.powers, k), unit * get(work.matches, k)
        variance = power * (1.0 + echo * echo) + speckle * speckle
        deviance += if_less(0.0, power, log(variance) + match * match / variance, 0.0)
    return -0.5 * deviance


@step
def draw_patterns(batch: Batch, work: Work) -> None:
    """The sum of echo and factor, which is left in `matches`, and then the echo's part of it."""
    unit, size = get(batch.sd, 0) / get(work.sd, 0), get(batch.diffuse_sizes, ECHOES)
    for k in range(len(batch.powers)):
        absorbed, power = get(work.absorbed, k), get(batch.powers, k)
        both = absorbed * get(work.matches, k) + sqrt(absorbed) * normal(batch.stream)
        echo, factor = size * size * power, if_less(1.0, power, power - 1.0, 0.0)
        share = echo / (echo + factor + 1e-20)
        put(work.matches, k, both)
        put(work.echoes, k, share * both + unit * sqrt(share * factor) * normal(batch.stream))


@step
def take_out_patterns(batch: Batch, work: Work) -> None:
    """Leave in `residual` the scores less echoes and factors, and in `slope` the echoes."""
    factors, unit = len(batch.powers), 1.0 / get(work.sd, 0)
    for cell in range(len(batch.scores)):
        both = echo = each(0.0)
        for k in range(factors):
            pattern = get(batch.patterns, cell * factors + k)
            both += pattern * get(work.matches, k)
            echo += pattern * get(work.echoes, k)
        put(work.residual, cell, unit * get(batch.scores, cell) - both)
        put(work.slope, cell, echo)


@step
def draw_effect(batch: Batch, work: Work) -> None:
    """The speckle given all else. Leaves the whole effect in `slope`."""
    sd, size = get(work.sd, 0), get(batch.diffuse_sizes, SPECKLE)
    share = size * size / (1.0 + size * size)
    spread = get(batch.sd, 0) * sqrt(share)
    for cell in range(len(batch.scores)):
        focal = get(batch.gains, cell) * get(work.tensor, cell)
        speckle = share * (sd * get(work.residual, cell) - focal) + spread * normal(batch.stream)
        put(work.slope, cell, focal + sd * get(work.slope, cell) + speckle)
