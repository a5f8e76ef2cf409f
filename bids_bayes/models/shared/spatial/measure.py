"""What the noise maps show in each tile: leading patterns, and the power that these leave.

Patterns fit the maps that they came from too well, so what they leave is measured on other maps.
"""

from typing import NamedTuple

import numpy as np

from bids_bayes.jit import kernel, step
from bids_bayes.lanes.vectors import LANES, each, get, if_less, put, sqrt
from bids_bayes.models.shared.spatial.algebra import add, multiply, orthonormalise
from bids_bayes.models.shared.spatial.batches import Batches

# Of a box's smoothest cosine modes, the first are patterns in their own right, and the others show
# how much smooth noise the patterns leave.
BROAD_MODES, _MODES = 8, 20
_HALF_WAVES = np.array(list(np.ndindex(6, 6, 6)))
_FOLDS = 3
_POWER_ITERATIONS = 4


class Measures(NamedTuple):
    """Sums over the maps, for each batch and lane."""

    wanted: int  # how many patterns to take from the maps
    personal: float  # 1 if the estimate is a sum of the sources of the maps, else 0
    patterns: np.ndarray  # (cells, factors) whose outer products sum to the patterns' covariance
    voxels: np.ndarray  # (batches,) how many the tile has
    squares: np.ndarray  # (batches,) of the maps as they are
    free: np.ndarray  # (batches, modes) each mode's squared length outside the patterns
    powers: np.ndarray  # (batches, modes) that the patterns leave in each mode
    rest: np.ndarray  # (batches, 2) all that they leave, and its number of dimensions


def measure(batches: Batches, maps: np.ndarray, factors: int, personal: bool) -> Measures:
    """`maps` is (voxels, a multiple of 4) float32."""
    count, longest = len(batches.used), batches.shapes.max()
    sizes = (1, 1, _MODES, _MODES, 2)
    found = Measures(
        factors,
        float(personal),
        np.zeros(
            (len(batches.voxels), -(-max(factors, 1) // 4) * 4 + BROAD_MODES, LANES), np.float32
        ),
        *(np.zeros((count, size, LANES), np.float32) for size in sizes),
    )
    _measure(batches, maps, _cosines(longest), _smoothest_modes(batches.shapes), found)
    return found


def _smoothest_modes(shapes: np.ndarray) -> np.ndarray:
    """(batches, modes, 3) half-waves along each axis."""
    frequency = np.sum((_HALF_WAVES / shapes[:, None]) ** 2, axis=2)
    frequency[(shapes[:, None] <= _HALF_WAVES).any(axis=2)] = np.inf
    return _HALF_WAVES[np.argsort(frequency, axis=1, kind="stable")[:, :_MODES]]


def _cosines(longest: int) -> np.ndarray:
    """(length, half-waves, position): orthonormal, and zero where a line is too short."""
    length, waves, position = np.ogrid[: longest + 1, : _HALF_WAVES.max() + 1, :longest]
    size = np.maximum(length, 1)
    values = np.cos(np.pi * waves * (position + 0.5) / size) * np.sqrt((1 + (waves > 0)) / size)
    return (values * (waves < length) * (position < length)).astype(np.float32)


@kernel
def _measure(
    batches: Batches, maps: np.ndarray, waves: np.ndarray, modes: np.ndarray, found: Measures
) -> None:
    count, factors = maps.shape[1], found.patterns.shape[1] - BROAD_MODES
    most = 0
    for b in range(len(batches.used)):
        most = max(most, batches.starts[b + 1] - batches.starts[b])
    all_noise, all_modes = _matrix(most, count), _matrix(most, _MODES)
    gram, by_mode, loadings = (
        _matrix(count, count),
        _matrix(count, _MODES),
        _matrix(most, factors),
    )
    weights, scores = _matrix(count, factors), _matrix(count, factors)
    shared, explained = _matrix(factors, _MODES), _matrix(count, _MODES)
    for b in range(len(batches.used)):
        held_out = _matrix(1, factors)
        cells = slice(batches.starts[b], batches.starts[b + 1])
        voxels, shape = batches.voxels[cells], batches.shapes[b]
        noise, basis = all_noise[: len(voxels)], all_modes[: len(voxels)]
        _gather(noise, basis, maps, voxels, shape, waves, modes[b])
        for cell in range(len(voxels)):
            add(found.voxels, b, if_less(0.0, get(basis, cell * _MODES), 1.0, 0.0))
        orthonormalise(basis, basis, BROAD_MODES, each(1e-4))
        multiply(gram, noise, noise, True)
        multiply(by_mode, noise, basis, True)
        _take_out_broad_modes(found, b, gram, by_mode, basis)
        for fold in range(_FOLDS):
            _find_patterns(weights, scores, gram, found, b, fold)
            multiply(shared, weights, by_mode, True)
            multiply(explained, scores, shared, False)
            _add_held_out(found, b, fold, held_out, scores, shared, by_mode, explained)
        _find_patterns(weights, scores, gram, found, b, -1)
        _weigh_scores(scores, weights, held_out, found, b)
        multiply(loadings[: len(voxels)], noise, scores, False)
        _join(found.patterns[cells], loadings, basis, found.powers[b])


@kernel
def _matrix(rows: int, columns: int) -> np.ndarray:
    return np.zeros((rows, columns, LANES), np.float32)


@step
def _gather(
    noise: np.ndarray,
    basis: np.ndarray,
    maps: np.ndarray,
    voxels: np.ndarray,
    shape: np.ndarray,
    waves: np.ndarray,
    modes: np.ndarray,
) -> None:
    """The maps and the modes, as zero where there is no voxel."""
    cell = 0
    for i in range(shape[0]):
        for j in range(shape[1]):
            for k in range(shape[2]):
                for lane in range(LANES):
                    voxel = voxels[cell, lane]
                    basis[cell, 0, lane] = voxel >= 0
                    for n in range(maps.shape[1]):
                        noise[cell, n, lane] = maps[voxel, n] if voxel >= 0 else 0.0
                observed = get(basis, cell * len(modes))
                for m in range(len(modes)):
                    value = waves[shape[0], modes[m, 0], i] * waves[shape[1], modes[m, 1], j]
                    value *= waves[shape[2], modes[m, 2], k]
                    put(basis, cell * len(modes) + m, observed * value)
                cell += 1


@step
def _take_out_broad_modes(
    found: Measures, b: int, gram: np.ndarray, by_mode: np.ndarray, basis: np.ndarray
) -> None:
    count, modes = by_mode.shape[0], by_mode.shape[1]
    for cell in range(len(basis)):
        for m in range(modes):
            value = get(basis, cell * modes + m)
            add(found.free, b * modes + m, value * value)
    put(found.rest, 2 * b + 1, get(found.voxels, b))
    for i in range(count):
        add(found.squares, b, get(gram, i * count + i))
    for m in range(BROAD_MODES):
        add(found.rest, 2 * b + 1, 0.0 - get(found.free, b * modes + m))
        for i in range(count):
            for j in range(count):
                product = get(by_mode, i * modes + m) * get(by_mode, j * modes + m)
                add(gram, i * count + j, 0.0 - product)
    for i in range(count):
        add(found.rest, 2 * b, get(gram, i * count + i))


@step
def _find_patterns(
    weights: np.ndarray, scores: np.ndarray, gram: np.ndarray, found: Measures, b: int, fold: int
) -> None:
    """Power iteration without the maps of `fold`.

    The patterns are the maps summed by `weights`, and are orthonormal. `scores` are their
    products with every map. They take at most a third of the maps' dimensions, and a quarter of
    the tile's.
    """
    count, factors = scores.shape[0], scores.shape[1]
    for i in range(count):
        for k in range(factors):
            start = (
                np.cos(2.4 * (i + 1) * (k + 1) ** 1.5) if k < min(count / 3, found.wanted) else 0.0
            )
            put(
                scores,
                i * factors + k,
                if_less(4.0 * k + 4, get(found.rest, 2 * b + 1), start, 0.0),
            )
    least = 1e-6 * get(found.squares, b)
    for iteration in range(_POWER_ITERATIONS):
        for i in range(count):
            for k in range(factors):
                held_out = i % _FOLDS == fold
                put(
                    weights,
                    i * factors + k,
                    each(0.0) if held_out else get(scores, i * factors + k),
                )
        orthonormalise(weights, weights, factors, least if iteration else each(1e-6))
        multiply(scores, gram, weights, False)
        orthonormalise(weights, scores, factors, least)


@step
def _add_held_out(
    found: Measures,
    b: int,
    fold: int,
    held_out: np.ndarray,
    scores: np.ndarray,
    shared: np.ndarray,
    by_mode: np.ndarray,
    explained: np.ndarray,
) -> None:
    factors, modes = shared.shape[0], shared.shape[1]
    for i in range(fold, len(scores), _FOLDS):
        for k in range(factors):
            square = get(scores, i * factors + k) * get(scores, i * factors + k)
            add(held_out, k, square)
            add(found.rest, 2 * b, 0.0 - square)
        for m in range(modes):
            left = get(by_mode, i * modes + m) - get(explained, i * modes + m)
            add(found.powers, b * modes + m, left * left)
    for k in range(factors):
        for m in range(BROAD_MODES, modes):
            inside = get(shared, k * modes + m)
            add(found.free, b * modes + m, inside * inside / -_FOLDS)


@step
def _weigh_scores(
    scores: np.ndarray, weights: np.ndarray, held_out: np.ndarray, found: Measures, b: int
) -> None:
    """Scale the scores so that, summing the maps by them, each pattern has its proper variance.

    That is its variance in held-out maps, unless the pattern belongs to a single map, such as one
    person's. No other map shows that pattern, yet the estimate carries it in full.
    """
    count, factors = scores.shape[0], scores.shape[1]
    for k in range(factors):
        squares = fourths = each(1e-18)
        for i in range(count):
            square = get(scores, i * factors + k) * get(scores, i * factors + k)
            squares, fourths = squares + square, fourths + square * square
        used = if_less(1e-17, squares, 1.0, 0.0)
        add(found.rest, 2 * b + 1, 0.0 - used)
        share, single = get(held_out, k) / squares, found.personal * fourths / (squares * squares)
        share = if_less(share, 1.0, share + (1.0 - share) * if_less(single, 1.0, single, 1.0), 1.0)
        put(weights, k, used * sqrt(share))
    orthonormalise(scores, scores, factors, 1e-8 * get(found.squares, b))
    for i in range(count):
        for k in range(factors):
            put(scores, i * factors + k, get(scores, i * factors + k) * get(weights, k))


@step
def _join(
    patterns: np.ndarray, loadings: np.ndarray, basis: np.ndarray, powers: np.ndarray
) -> None:
    columns, factors = patterns.shape[1], loadings.shape[1]
    for cell in range(len(patterns)):
        for k in range(factors):
            put(patterns, cell * columns + k, get(loadings, cell * factors + k))
        for m in range(BROAD_MODES):
            value = sqrt(get(powers, m)) * get(basis, cell * basis.shape[1] + m)
            put(patterns, cell * columns + factors + m, value)
