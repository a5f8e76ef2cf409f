"""The Gibbs sampler for one coefficient tensor, given its estimate and that estimate's precision.

The estimate is the tensor plus white noise. Cells of the box without a voxel are missing data.

    state = start(positions, estimate, precision, rank, rng)
    for draw in range(draws):
        sweep(state, estimate, precision, rng)  # both may change between sweeps
        state.effect                            # the tensor at the voxels
        record(state, kept, draw)               # its margins, for `draws.gather`

`sweep` and `record` are kernels, so other kernels may call them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bids_bayes.jit import kernel
from bids_bayes.models.btrr.paper import boxes, prior


class State(NamedTuple):
    """One chain on one box. Boxes are stored as (x, y * z), and margins padded to one length."""

    margins: np.ndarray  # (rank, 3, length)
    local: np.ndarray  # (rank, 3, length) omega
    variances: np.ndarray  # (rank,) phi * tau
    effect: np.ndarray  # (voxels,)
    completed: np.ndarray  # the box of estimates, imputed where missing
    residual: np.ndarray  # completed - tensor
    cells: np.ndarray  # (voxels, 2) where the voxels lie in the box
    missing: np.ndarray  # (cells, 2) the same for the other cells
    shape: np.ndarray  # (3,)
    lengths: np.ndarray  # (3,) the shape, but 0 for an axis whose margin is fixed at one
    smoothness: float
    inverse_tau: bool


def start(
    positions: np.ndarray,
    estimate: np.ndarray,
    precision: float,
    rank: int,
    rng: np.random.Generator,
    axes: Sequence[bool] = (True, True, True),
    smoothness: float = 0.0,
    inverse_tau: bool = False,
) -> State:
    """A chain on the bounding box of the (voxels, 3) `positions`, begun near the estimate.

    `axes` are those that have margins, and `smoothness` is the correlation of neighbours in them.
    """
    positions = positions - positions.min(axis=0)
    shape = positions.max(axis=0).astype(np.int64) + 1
    absent = np.ones(shape, bool)
    absent[tuple(positions.T)] = False
    margins = np.ones((rank, 3, shape.max()))
    margins[:, list(axes)] = rng.normal(0.3, 0.3, (rank, sum(axes), shape.max()))
    state = State(
        margins=margins,
        local=np.ones_like(margins),
        variances=np.full(rank, 1.0 / rank),
        effect=np.zeros(len(positions)),
        completed=np.zeros((shape[0], shape[1] * shape[2])),
        residual=np.zeros((shape[0], shape[1] * shape[2])),
        cells=np.column_stack([positions[:, 0], positions[:, 1:] @ [shape[2], 1]]).astype(np.int64),
        missing=np.ascontiguousarray(np.argwhere(absent.reshape(shape[0], -1))),
        shape=shape,
        lengths=shape * np.array(axes),
        smoothness=float(smoothness),
        inverse_tau=inverse_tau,
    )
    margins[:, list(axes).index(True)] = 0.0
    _approach(state, np.ascontiguousarray(estimate, np.float64), float(precision), rng)
    return state


@kernel
def _approach(
    state: State, estimate: np.ndarray, precision: float, rng: np.random.Generator
) -> None:
    """With a sharpened likelihood, the draws are the alternating least squares of a CP fit."""
    observe(state, estimate)
    for _ in range(4):
        draw_missing(state, 1e4 * precision, rng)
        draw_margins(state, 10.0 * precision, 1.0, rng)


@kernel
def sweep(state: State, estimate: np.ndarray, precision: float, rng: np.random.Generator) -> None:
    """One Gibbs sweep given the float64 (voxels,) `estimate`. Leaves the draw in `state.effect`."""
    observe(state, estimate)
    advance(state, precision, rng)
    evaluate(state)


@kernel
def advance(state: State, precision: float, rng: np.random.Generator) -> None:
    """One Gibbs sweep given the estimate that was last observed."""
    alpha = draw_scales(state, rng)
    draw_missing(state, precision, rng)
    draw_margins(state, precision, alpha, rng)


@kernel
def record(state: State, kept: np.ndarray, draw: int) -> None:
    """Copy the margins, end to end, into the float32 (sum of shape, rank, draws) array `kept`."""
    row = 0
    for axis in range(3):
        for i in range(state.shape[axis]):
            for r in range(len(state.variances)):
                kept[row, r, draw] = state.margins[r, axis, i]
            row += 1


@kernel
def observe(state: State, estimate: np.ndarray) -> None:
    """Take in a new estimate, and bring the residual up to date."""
    completed, residual, cells = state.completed, state.residual, state.cells
    for voxel in range(len(cells)):
        completed[cells[voxel, 0], cells[voxel, 1]] = estimate[voxel]
    for i in range(len(residual)):
        for cell in range(residual.shape[1]):
            residual[i, cell] = completed[i, cell]
    plane = np.empty(residual.shape[1])
    for margins in state.margins:
        boxes.add_outer(residual, -1.0, margins, state.shape, plane)


@kernel
def evaluate(state: State) -> None:
    """The CP sum of equation 3 at the voxels."""
    box, plane = np.zeros(state.residual.shape), np.empty(state.residual.shape[1])
    for margins in state.margins:
        boxes.add_outer(box, 1.0, margins, state.shape, plane)
    for voxel in range(len(state.cells)):
        state.effect[voxel] = box[state.cells[voxel, 0], state.cells[voxel, 1]]


@kernel
def draw_scales(state: State, rng: np.random.Generator) -> float:
    """alpha, phi and tau, lambda, omega: the prior's parameters, given the margins.

    The prior shrinks a margin's AR(1) innovations, which at smoothness zero are its elements.
    """
    margins, local, variances, lengths = state.margins, state.local, state.variances, state.lengths
    order, stretch = int(np.count_nonzero(lengths)), 1.0 / math.sqrt(1.0 - state.smoothness**2)
    sizes, norms = np.empty(margins.shape), np.zeros((len(variances), 3))
    for r in range(len(variances)):
        for axis in range(3):
            for i in range(lengths[axis]):
                size = margins[r, axis, i]
                if i:
                    size = stretch * (size - state.smoothness * margins[r, axis, i - 1])
                sizes[r, axis, i] = abs(size)
                norms[r, axis] += abs(size)
    alpha = prior.draw_alpha(variances, order, rng)
    prior.draw_variances(variances, norms, lengths, alpha, order, state.inverse_tau, rng)
    for r in range(len(variances)):
        unit = 1.0 / math.sqrt(variances[r])
        for axis in range(3):
            rate = prior.draw_rate(unit * norms[r, axis], lengths[axis], order, rng)
            for i in range(lengths[axis]):
                local[r, axis, i] = prior.draw_local(unit * sizes[r, axis, i], rate, rng)
    return alpha


@kernel
def draw_missing(state: State, precision: float, rng: np.random.Generator) -> None:
    """The estimate at each cell without a voxel, given the tensor."""
    for row in range(len(state.missing)):
        i, cell = state.missing[row, 0], state.missing[row, 1]
        noise = rng.standard_normal() / math.sqrt(precision)
        state.completed[i, cell] += noise - state.residual[i, cell]
        state.residual[i, cell] = noise


@kernel
def draw_margins(state: State, precision: float, alpha: float, rng: np.random.Generator) -> None:
    """Each margin of each component, given all the others; then the component's overall size."""
    residual, shape, lengths = state.residual, state.shape, state.lengths
    pull, work = np.empty(state.margins.shape[2]), np.empty((2, state.margins.shape[2]))
    energy, plane = np.empty(3), np.empty(residual.shape[1])
    order = int(np.count_nonzero(lengths))
    for r in range(len(state.variances)):
        margins, local = state.margins[r], state.local[r]
        for axis in range(3):
            energy[axis] = boxes.squared_norm(margins, axis, shape[axis])
        boxes.add_outer(residual, 1.0, margins, shape, plane)
        for axis in range(3):
            boxes.contract(pull, residual, margins, axis, shape, plane)
            if lengths[axis]:
                others = energy[(axis + 1) % 3] * energy[(axis + 2) % 3]
                prior_terms = (local, state.variances[r], state.smoothness)
                likelihood_terms = (pull, precision, others)
                _draw_margin(margins, axis, shape[axis], prior_terms, likelihood_terms, work, rng)
                energy[axis] = boxes.squared_norm(margins, axis, shape[axis])
        match = 0.0
        for k in range(shape[2]):
            match += precision * pull[k] * margins[2, k]
        square = precision * energy[0] * energy[1] * energy[2]
        factor = _draw_size(state, r, match, square, alpha, order, rng)
        for axis in range(3):
            for i in range(lengths[axis]):
                margins[axis, i] *= factor
        boxes.add_outer(residual, -1.0, margins, shape, plane)


@kernel
def _draw_margin(
    margins: np.ndarray,
    axis: int,
    length: int,
    prior_terms: tuple[np.ndarray, float, float],
    likelihood_terms: tuple[np.ndarray, float, float],
    work: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """A normal vector whose precision is tridiagonal, by an LDL' factorisation."""
    local, variance, smoothness = prior_terms
    pull, precision, others = likelihood_terms
    gain, innovation = precision * others, variance * (1.0 - smoothness**2)
    weight = 1.0 / (variance * local[axis, 0])
    below = ratio = forward = 0.0
    for i in range(length):
        following = 1.0 / (innovation * local[axis, i + 1]) if i + 1 < length else 0.0
        pivot = gain + weight + smoothness**2 * following - ratio * below
        forward = precision * pull[i] - ratio * forward
        below = -smoothness * following
        inverse = 1.0 / pivot
        ratio, weight = below * inverse, following
        work[0, i] = forward * inverse + math.sqrt(inverse) * rng.standard_normal()
        work[1, i] = ratio
    value = 0.0
    for i in range(length - 1, -1, -1):
        value = work[0, i] - work[1, i] * value
        margins[axis, i] = value


@kernel
def _draw_size(
    state: State,
    r: int,
    match: float,
    square: float,
    alpha: float,
    order: int,
    rng: np.random.Generator,
) -> float:
    """A Metropolis step that scales a component's margins and their SD by one factor.

    Without it, a component that has shrunk takes hundreds of sweeps to grow again.
    """
    variances = state.variances
    old, factor = variances[r], math.exp(0.7 * rng.standard_normal())
    gain = -prior.log_variance_prior(variances, alpha, order, state.inverse_tau)
    variances[r] = old * factor**2
    gain += prior.log_variance_prior(variances, alpha, order, state.inverse_tau)
    size = factor**order
    gain += (size - 1.0) * match - 0.5 * (size**2 - 1.0) * square
    if variances[r] > prior.LEAST_VARIANCE and gain > -rng.standard_exponential():
        return factor
    variances[r] = old
    return 1.0
