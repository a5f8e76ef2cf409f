"""The full conditionals of what lies in the noise's patterns: echoes, and the noise's factors."""

import numpy as np

from bids_bayes.jit import step
from bids_bayes.lanes.random import gumbel, normal
from bids_bayes.lanes.vectors import each, get, if_less, put, sqrt
from bids_bayes.models.btrr.default.residual import find_absorbed
from bids_bayes.models.btrr.default.state import Batch, Work


@step
def draw_echo_size(batch: Batch, work: Work, sizes: np.ndarray, log_shares: np.ndarray) -> None:
    """With the echoes and the factors integrated out."""
    count = energy = each(0.0)
    for k in range(len(batch.powers)):
        power, match = get(batch.powers, k), get(work.matches, k)
        count += if_less(0.0, power, 1.0, 0.0)
        energy += if_less(0.0, power, match * match / power, 0.0)
    best, chosen = each(-np.inf), each(sizes[0])
    for level in range(len(sizes)):
        widening = 1.0 + sizes[level] ** 2
        score = log_shares[level] - 0.5 * (count * np.log(widening) + energy / widening)
        score += gumbel(batch.stream)
        best, chosen = if_less(best, score, score, best), if_less(best, score, sizes[level], chosen)
    put(batch.echo_size, 0, chosen)
    find_absorbed(batch, work)


@step
def draw_patterns(batch: Batch, work: Work) -> None:
    """The sum of echo and factor, which is left in `matches`, and then the echo's part of it."""
    for k in range(len(batch.powers)):
        absorbed, power = get(work.absorbed, k), get(batch.powers, k)
        both = absorbed * get(work.matches, k) + sqrt(absorbed) * normal(batch.stream)
        echo = get(batch.echo_size, 0) * get(batch.echo_size, 0) * power
        factor = if_less(1.0, power, power - 1.0, 0.0)
        share = echo / (echo + factor + 1e-20)
        put(work.matches, k, both)
        put(work.echoes, k, share * both + sqrt(share * factor) * normal(batch.stream))
