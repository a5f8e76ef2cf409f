"""The tensor and the residual that a batch's parameters imply."""

import numpy as np

from bids_bayes.jit import inlined, step
from bids_bayes.lanes.vectors import Lanes, each, get, if_less, log, put, sqrt
from bids_bayes.models.btrr.default.state import ECHOES, SPECKLE, Batch, Work
from bids_bayes.models.shared.spatial.algebra import project


@inlined
def extent(shape: np.ndarray, axis: int) -> tuple[int, int, int]:
    """The length of a box's lines along `axis`, the step between their cells, and their number."""
    stride = shape[1] * shape[2] if axis == 0 else shape[2] if axis == 1 else 1
    return shape[axis], stride, shape[0] * shape[1] * shape[2] // shape[axis]


@step
def evaluate(batch: Batch, tensor: np.ndarray) -> None:
    """The CP sum at every cell."""
    margins, longest, shape = batch.margins, batch.margins.shape[2], batch.shape
    for r in range(len(margins)):
        cell, first = 0, 3 * r * longest
        for i in range(shape[0]):
            for j in range(shape[1]):
                weight = get(margins, first + i) * get(margins, first + longest + j)
                weight *= get(batch.sizes, r)
                for k in range(shape[2]):
                    value = weight * get(margins, first + 2 * longest + k)
                    put(tensor, cell, value + get(tensor, cell) if r else value)
                    cell += 1


@step
def find_variances(batch: Batch, work: Work) -> None:
    echo, speckle = get(batch.diffuse_sizes, ECHOES), get(batch.diffuse_sizes, SPECKLE)
    put(work.sd, 0, get(batch.sd, 0) * sqrt(1.0 + speckle * speckle))
    for k in range(len(batch.powers)):
        power = get(batch.powers, k) * (1.0 + echo * echo)
        absorbed = (power - 1.0) / (power + speckle * speckle)
        put(work.absorbed, k, if_less(0.0, power, absorbed, 0.0))


@step
def take_up(batch: Batch, work: Work) -> Lanes:
    """Fill `work` from the parameters. Returns the deviance, less a constant."""
    for axis in range(3):
        length, stride, count = extent(batch.shape, axis)
        for outer in range(count // stride):
            for inner in range(stride):
                work.lines[axis, outer * stride + inner] = outer * length * stride + inner
    evaluate(batch, work.tensor)
    find_variances(batch, work)
    deviance, unit, cells = each(0.0), 1.0 / get(work.sd, 0), len(batch.scores)
    widening = 2.0 * log(get(work.sd, 0) / get(batch.sd, 0))
    for cell in range(cells):
        residual = unit * (
            get(batch.scores, cell) - get(batch.gains, cell) * get(work.tensor, cell)
        )
        put(work.residual, cell, residual)
        deviance += residual * residual + widening * get(batch.observed, cell)
    project(work.matches, 0, work.residual, batch.patterns, range(cells), 0)
    for k in range(len(batch.powers)):
        absorbed, match = get(work.absorbed, k), get(work.matches, k)
        deviance -= absorbed * match * match + log(1.0 - absorbed + 1e-12)
    return deviance
