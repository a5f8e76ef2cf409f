"""The full conditionals of the voxel term: each voxel's gain, and the SD of a tile's gains."""

from bids_bayes.jit import step
from bids_bayes.lanes.random import normal
from bids_bayes.lanes.vectors import each, get, if_less, put, sqrt
from bids_bayes.models.btrr.default.state import Batch, Work
from bids_bayes.models.shared.spatial.algebra import add, project


@step
def draw_gain_sd(batch: Batch, work: Work, scale: float) -> None:
    """Stretch all the gains' departures from 1 at once. The fit is linear in that SD."""
    old, cells = get(batch.gain_sd, 0), len(batch.scores)
    unit, information, pull = 1.0 / (old * get(batch.sd, 0)), each(0.0), each(0.0)
    for cell in range(cells):
        slope = unit * (get(batch.gains, cell) - get(batch.observed, cell)) * get(work.tensor, cell)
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
        observed = get(batch.observed, cell)
        put(batch.gains, cell, observed + (get(batch.gains, cell) - observed) * (new / old))
        add(work.residual, cell, (old - new) * get(work.slope, cell))
    for k in range(len(batch.powers)):
        add(work.matches, k, (old - new) * get(work.cross, k))
    put(batch.gain_sd, 0, new)


@step
def draw_gains(batch: Batch, work: Work) -> None:
    """Given the patterns' weights in `matches`, the voxels are independent."""
    factors, spread, sd = len(batch.powers), get(batch.gain_sd, 0), get(batch.sd, 0)
    unit = 1.0 / sd
    for cell in range(len(batch.scores)):
        broad = each(0.0)
        for k in range(factors):
            broad += get(batch.patterns, cell * factors + k) * get(work.matches, k)
        tensor = unit * get(work.tensor, cell)
        slope, left = spread * tensor, unit * get(batch.scores, cell) - tensor - broad
        deviation = 1.0 / sqrt(1.0 + slope * slope)
        departure = deviation * (deviation * slope * left + normal(batch.stream))
        put(batch.gains, cell, get(batch.observed, cell) * (1.0 + spread * departure))
