"""The full conditionals of the gains, by which each voxel takes more, less or none of the tensor.

Gains of 0 give a strong effect a sharp edge of any shape, which a tensor of low rank lacks.
"""

import numpy as np

from bids_bayes.jit import step
from bids_bayes.lanes.random import gumbel, normal, uniform
from bids_bayes.lanes.vectors import Lanes, each, exp, get, if_less, log, put, sqrt
from bids_bayes.models.btrr.default.state import Batch, Work
from bids_bayes.models.shared.spatial.algebra import add, project


@step
def draw_gain_sd(batch: Batch, work: Work, scale: float) -> None:
    """Stretch the normal gains' departures from 1 at once. The fit is linear in that SD."""
    old, cells = get(batch.gain_sd, 0), len(batch.scores)
    unit, information, pull = 1.0 / (old * get(work.sd, 0)), each(0.0), each(0.0)
    for cell in range(cells):
        gain = get(batch.gains, cell)
        slope = unit * if_less(0.0, gain * gain, gain - 1.0, 0.0) * get(work.tensor, cell)
        put(work.slope, cell, slope)
        information += slope * slope
        pull += slope * get(work.residual, cell)
    project(work.cross, 0, work.slope, batch.patterns, range(cells), 0)
    for k in range(len(batch.powers)):
        shared = get(work.absorbed, k) * get(work.cross, k)
        information -= shared * get(work.cross, k)
        pull -= shared * get(work.matches, k)
    variance = 1.0 / (if_less(0.0, information, information, 0.0) + scale**-2)
    new = (pull + information * old) * variance + sqrt(variance) * normal(batch.stream)
    new = if_less(new * new, 1e-8, old, new)  # so small a spread would be lost in rounding
    for cell in range(cells):
        gain = get(batch.gains, cell)
        put(batch.gains, cell, if_less(0.0, gain * gain, 1.0 + (gain - 1.0) * (new / old), 0.0))
        add(work.residual, cell, (old - new) * get(work.slope, cell))
    for k in range(len(batch.powers)):
        add(work.matches, k, (old - new) * get(work.cross, k))
    put(batch.gain_sd, 0, new)


@step
def find_odds(batch: Batch, work: Work) -> None:
    """`residual` must be free of the patterns, so that the voxels are independent."""
    spread, unit = get(batch.gain_sd, 0), 1.0 / get(work.sd, 0)
    for cell in range(len(batch.scores)):
        tensor = unit * get(work.tensor, cell) * get(batch.observed, cell)
        left, variance = get(work.residual, cell), 1.0 + spread * spread * tensor * tensor
        gain = 0.5 * ((left - tensor) * (left - tensor) / variance - left * left)
        gain = if_less(gain, -60.0, -60.0, if_less(60.0, gain, 60.0, gain))
        put(work.odds, cell, exp(gain) * sqrt(variance))


@step
def draw_exclusion(batch: Batch, work: Work, exclusions: np.ndarray) -> Lanes:
    """The chance of a gain of 0, with the gains integrated out."""
    best, chosen = gumbel(batch.stream), each(0.0)
    for share in exclusions:
        score = gumbel(batch.stream)
        for cell in range(len(batch.scores)):
            score += log(1.0 - share + share * get(work.odds, cell))
        best, chosen = if_less(best, score, score, best), if_less(best, score, share, chosen)
    return chosen


@step
def draw_gains(batch: Batch, work: Work, exclusion: Lanes) -> None:
    spread, unit, inclusion = get(batch.gain_sd, 0), 1.0 / get(work.sd, 0), 1.0 - exclusion
    for cell in range(len(batch.scores)):
        tensor = unit * get(work.tensor, cell)
        slope, left = spread * tensor, get(work.residual, cell) - tensor
        deviation = 1.0 / sqrt(1.0 + slope * slope)
        departure = deviation * (deviation * slope * left + normal(batch.stream))
        gain = get(batch.observed, cell) * (1.0 + spread * departure)
        chance = uniform(batch.stream) * (inclusion + exclusion * get(work.odds, cell))
        put(batch.gains, cell, if_less(chance, inclusion, gain, 0.0))
