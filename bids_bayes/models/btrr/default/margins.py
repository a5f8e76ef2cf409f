"""The full conditional of one margin and its component's size, echoes and factors summed out.

Were those held fixed, a tensor that imitates a pattern could take hundreds of sweeps to let go.
"""

import numpy as np

from bids_bayes.jit import step
from bids_bayes.lanes.random import gumbel, normal, uniform
from bids_bayes.lanes.vectors import Lanes, each, get, if_less, log, put, sqrt
from bids_bayes.models.btrr.default.residual import extent
from bids_bayes.models.btrr.default.state import Batch, Work
from bids_bayes.models.shared.spatial.algebra import add, project


@step
def find_slope(batch: Batch, work: Work, r: int, axis: int) -> None:
    """How the fit at each cell changes with its element of the margin times the size."""
    length, stride, _ = extent(batch.shape, axis)
    first, second = (1 if axis == 0 else 0), (1 if axis == 2 else 2)
    margins, longest, line = batch.margins, batch.margins.shape[2], 0
    unit = 1.0 / get(work.sd, 0)
    for i in range(batch.shape[first]):
        for j in range(batch.shape[second]):
            others = unit * get(margins, (3 * r + first) * longest + i)
            others *= get(margins, (3 * r + second) * longest + j)
            cell = work.lines[axis, line]
            for _ in range(length):
                put(work.slope, cell, others * get(batch.gains, cell))
                cell += stride
            line += 1


@step
def find_likelihood(batch: Batch, work: Work, r: int, axis: int) -> None:
    """The information and the linear term of the margin times the size."""
    length, stride, count = extent(batch.shape, axis)
    factors, starts = len(batch.powers), work.lines[axis, :count]
    for i in range(length):
        own = pull = each(0.0)
        for start in starts:
            slope = get(work.slope, start + i * stride)
            own += slope * slope
            pull += slope * get(work.residual, start + i * stride)
        project(work.cross, i * factors, work.slope, batch.patterns, starts, i * stride)
        for j in range(i + 1):
            entry = own if j == i else each(0.0)
            for k in range(factors):
                product = get(work.cross, i * factors + k) * get(work.cross, j * factors + k)
                entry -= get(work.absorbed, k) * product
            put(work.information, i * length + j, entry)
            put(work.information, j * length + i, entry)
        for k in range(factors):
            pull -= get(work.absorbed, k) * get(work.cross, i * factors + k) * get(work.matches, k)
        put(work.pull, i, pull)
    first = (3 * r + axis) * batch.margins.shape[2]
    for i in range(length):
        explained = each(0.0)
        for j in range(length):
            explained += get(work.information, i * length + j) * get(batch.margins, first + j)
        put(work.pull, i, get(work.pull, i) + get(batch.sizes, r) * explained)


@step
def draw_local_scales(batch: Batch, work: Work, r: int, axis: int, smoothness: float) -> None:
    """The precision of each AR(1) innovation of the margin, which makes it Student's t on 3 dof."""
    first = (3 * r + axis) * batch.margins.shape[2]
    for i in range(batch.shape[axis]):
        innovation, variance = get(batch.margins, first + i), 1.0
        if i:
            innovation -= smoothness * get(batch.margins, first + i - 1)
            variance -= smoothness**2
        chi_square = -2.0 * log(uniform(batch.stream) * uniform(batch.stream))
        weight = chi_square / (variance + innovation * innovation)
        put(work.prior, 2 * i, weight)
        put(work.prior, 2 * i + 1, -smoothness * weight)
        if i:
            add(work.prior, 2 * i - 2, smoothness**2 * weight)


@step
def factorise(work: Work, length: int, size: Lanes) -> Lanes:
    """Cholesky of the margin's posterior precision. Returns the log likelihood of `size`."""
    root, evidence = work.root, each(0.0)
    for i in range(length):
        solved = size * get(work.pull, i)
        for j in range(i + 1):
            entry = size * size * get(work.information, i * length + j)
            if j >= i - 1:
                entry += get(work.prior, 2 * i + i - j)
            for k in range(j):
                entry -= get(root, i * length + k) * get(root, j * length + k)
            if j < i:
                entry *= get(root, j * length + j)
                solved -= entry * get(work.solved, j)
            else:
                # Rounding may take from a pivot what the factors left of it.
                least = 1e-6 * size * size * get(work.information, i * length + i) + 1e-12
                entry = 1.0 / sqrt(if_less(least, entry, entry, if_less(0.0, least, least, 1.0)))
                solved *= entry
                evidence += log(entry) + 0.5 * solved * solved
            put(root, i * length + j, entry)
        put(work.solved, i, solved)
    return evidence


@step
def draw_size(
    batch: Batch, work: Work, length: int, sizes: np.ndarray, log_shares: np.ndarray
) -> Lanes:
    """With the margin integrated out, by the Gumbel maximum."""
    best, chosen = each(-np.inf), each(sizes[0])
    for level in range(len(sizes)):
        score = factorise(work, length, each(sizes[level])) + log_shares[level]
        score += gumbel(batch.stream)
        best, chosen = if_less(best, score, score, best), if_less(best, score, sizes[level], chosen)
    return chosen


@step
def draw_margin(batch: Batch, work: Work, r: int, axis: int, size: Lanes, spread: float) -> None:
    """A normal vector, or with a `spread` of 0 its mean. Leaves the change in `work.pull`."""
    length, first = batch.shape[axis], (3 * r + axis) * batch.margins.shape[2]
    factorise(work, length, size)
    for i in range(length - 1, -1, -1):
        value = get(work.solved, i) + spread * normal(batch.stream)
        for j in range(i + 1, length):
            value -= get(work.root, j * length + i) * get(batch.margins, first + j)
        value *= get(work.root, i * length + i)
        put(work.pull, i, size * value - get(batch.sizes, r) * get(batch.margins, first + i))
        put(batch.margins, first + i, value)
    put(batch.sizes, r, size)


@step
def update_residual(batch: Batch, work: Work, axis: int) -> None:
    length, stride, count = extent(batch.shape, axis)
    factors = len(batch.powers)
    for i in range(length):
        change = 0.0 - get(work.pull, i)
        for line in range(count):
            cell = work.lines[axis, line] + i * stride
            add(work.residual, cell, change * get(work.slope, cell))
        for k in range(factors):
            add(work.matches, k, change * get(work.cross, i * factors + k))
