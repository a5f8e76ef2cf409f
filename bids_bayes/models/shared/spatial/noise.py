"""The covariance of a map's noise within each tile, estimated from signal-free maps."""

from typing import NamedTuple

import numpy as np

from bids_bayes.jit import kernel
from bids_bayes.lanes.vectors import LANES
from bids_bayes.models.shared.spatial.algebra import multiply
from bids_bayes.models.shared.spatial.batches import Batches
from bids_bayes.models.shared.spatial.measure import BROAD_MODES, Measures, measure


class SpatialNoise(NamedTuple):
    """White noise, but for more variance in a few patterns. Each last axis is the lanes."""

    sd: np.ndarray  # (batches, 1) of the white noise
    patterns: np.ndarray  # (cells, factors) orthonormal within a tile
    powers: np.ndarray  # (batches, factors) variance over the white noise's; 0 if unused


def independent(batches: Batches) -> SpatialNoise:
    """White noise of variance 1."""
    count, cells = len(batches.used), len(batches.voxels)
    return SpatialNoise(
        np.ones((count, 1, LANES), np.float32),
        np.zeros((cells, 0, LANES), np.float32),
        np.zeros((count, 0, LANES), np.float32),
    )


def room_for_maps(n_voxels: int, count: int) -> np.ndarray:
    """The (voxels, maps) array that `estimate` takes. Spare columns stay zero."""
    return np.zeros((n_voxels, -(-max(count, 1) // 4) * 4), np.float32)


def estimate(batches: Batches, maps: np.ndarray, factors: int, personal: bool) -> SpatialNoise:
    """From independent maps whose outer products sum to the covariance.

    They are `personal` if each is one person's share of the error.
    """
    found = measure(batches, maps, factors, personal)
    variance, patterns = _white_variance(found), found.patterns
    products = np.empty((len(batches.used), *[patterns.shape[1]] * 2, LANES), np.float32)
    _inner_products(batches.starts, patterns, products)
    powers, turns = np.linalg.eigh(np.moveaxis(products, -1, 1))
    used = powers > 1e-5 * np.maximum(powers[..., -1:], 1)
    turns *= (used / np.sqrt(np.where(used, powers, 1)))[..., None, :]
    _turn(batches.starts, patterns, _in_lanes(turns))
    return SpatialNoise(
        np.sqrt(variance), patterns, _in_lanes(used) * np.maximum(_in_lanes(powers) / variance, 1)
    )


def _in_lanes(by_tile: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.moveaxis(by_tile, 1, -1), np.float32)


def _white_variance(found: Measures) -> np.ndarray:
    """The power that the patterns leave in the smoothest modes, or in all if that is more.

    Smooth noise is what a tensor takes for signal, so this decides the error rate. Each mean
    starts from one dimension of the maps' own mean square, which settles tiles of a few voxels.
    """
    level = np.where(found.squares > 0, found.squares / np.maximum(found.voxels, 1), 1)

    def mean(power: np.ndarray, dimensions: np.ndarray) -> np.ndarray:
        total, count = (np.maximum(each, 0).sum(1, keepdims=True) for each in (power, dimensions))
        return (total + level) / (count + 1)

    smooth = mean(found.powers[:, BROAD_MODES:], found.free[:, BROAD_MODES:])
    return np.maximum(smooth, mean(found.rest[:, :1], found.rest[:, 1:]))


@kernel
def _inner_products(starts: np.ndarray, patterns: np.ndarray, products: np.ndarray) -> None:
    for b in range(len(products)):
        rows = patterns[starts[b] : starts[b + 1]]
        multiply(products[b], rows, rows, True)


@kernel
def _turn(starts: np.ndarray, patterns: np.ndarray, turns: np.ndarray) -> None:
    for b in range(len(turns)):
        rows = patterns[starts[b] : starts[b + 1]]
        multiply(rows, rows.copy(), turns[b], False)
