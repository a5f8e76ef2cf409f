"""What the sampler holds. Each array's last axis has a lane for each of eight tiles.

Within a tile, with the tensor B and the noise's orthonormal `patterns` U and white SD s:

    effect = gains * B + s U echoes + s speckle
    scores = effect + s U factors + s white
"""

from typing import NamedTuple

import numpy as np

from bids_bayes.jit import kernel
from bids_bayes.lanes.random import new_streams
from bids_bayes.lanes.vectors import LANES
from bids_bayes.models.shared.spatial.batches import Batches
from bids_bayes.models.shared.spatial.noise import SpatialNoise

# What has a size. These are the rows of the shares, and the first two those of `diffuse_sizes`.
ECHOES, SPECKLE, COMPONENTS = KINDS = range(3)


class Prior(NamedTuple):
    sizes: np.ndarray  # (levels,) float32, ascending: the values that a size can take
    concentration: float  # of each level, in the Dirichlet prior on how common it is
    smoothness: float  # the correlation of neighbours in a margin
    gain_scale: float  # of the half-normal prior on `gain_sd`; 0 leaves out gains and speckle
    exclusions: np.ndarray  # float32: the shares of a tile's gains that may be 0, besides none


class Batch(NamedTuple):
    """Eight tiles in boxes of one shape, flat and in C order."""

    shape: np.ndarray  # (3,)
    observed: np.ndarray  # (cells,) 1 at a voxel, else 0
    scores: np.ndarray  # (cells,)
    sd: np.ndarray  # (1,)
    patterns: np.ndarray  # (cells, factors)
    powers: np.ndarray  # (factors,)
    margins: np.ndarray  # (rank, 3, length), 1 along an axis of length 1
    sizes: np.ndarray  # (rank,) each component's factor
    gains: np.ndarray  # (cells,) normal around 1, or 0; always 0 where there is no voxel
    gain_sd: np.ndarray  # (1,)
    diffuse_sizes: np.ndarray  # (2,) the SDs of echoes and speckle, over those of the noise there
    stream: np.ndarray


class Tiling(NamedTuple):
    """Every batch, with the fields of `Batch`. Those of cells lie end to end."""

    batches: Batches
    noise: SpatialNoise
    observed: np.ndarray
    scores: np.ndarray
    margins: np.ndarray
    sizes: np.ndarray
    gains: np.ndarray
    gain_sd: np.ndarray
    diffuse_sizes: np.ndarray
    streams: np.ndarray


class Work(NamedTuple):
    """Room for what follows from one batch. `residual` and `matches` are kept up to date."""

    tensor: np.ndarray  # (cells,)
    residual: np.ndarray  # (cells,) (scores - gains * B) / sd
    matches: np.ndarray  # (factors,) the patterns' products with the residual
    absorbed: np.ndarray  # (factors,) the share of each match that echo and factor would take
    echoes: np.ndarray  # (factors,)
    slope: np.ndarray  # (cells,) of the fit, in the parameter that is being drawn
    lines: np.ndarray  # (3, cells) int64: where the lines along each axis start
    cross: np.ndarray  # (length, factors) the patterns' products with each plane of the slope
    information: np.ndarray  # (length, length) of a margin's likelihood
    pull: np.ndarray  # (length,) its linear term
    prior: np.ndarray  # (length, 2) the margin's prior precision, on and below the diagonal
    root: np.ndarray  # (length, length) Cholesky factor, with reciprocals on the diagonal
    solved: np.ndarray  # (length,)
    sd: np.ndarray  # (1,) of the white noise and the speckle together
    odds: np.ndarray  # (cells,) the likelihood of a gain of 0, over that of a normal one


def start(
    batches: Batches,
    noise: SpatialNoise,
    scores: np.ndarray,
    rank: int,
    prior: Prior,
    rng: np.random.Generator,
) -> Tiling:
    """A tensor near zero. Its first component is flat, and the others start from random shapes."""
    count, observed, long = len(batches.used), batches.observed(), batches.shapes > 1
    margins = np.ones((count, rank, 3, batches.shapes.max(), LANES), np.float32)
    margins[:, 1:] += rng.normal(0, 0.5, margins[:, 1:].shape) * long[:, None, :, None, None]
    margins[np.arange(count), :, long.argmax(axis=1)] = 0.01

    def filled(length: int, value: float) -> np.ndarray:
        return np.full((count, length, LANES), value, np.float32)

    return Tiling(
        batches,
        noise,
        observed,
        observed * scores.astype(np.float32)[batches.voxels],
        margins,
        filled(rank, 1.0),
        observed.copy(),
        filled(1, prior.gain_scale),
        np.hstack([filled(1, prior.sizes[0]), filled(1, prior.sizes[0] * bool(prior.gain_scale))]),
        new_streams(count, rng),
    )


def make_work(tiling: Tiling) -> Work:
    cells, length = tiling.batches.shapes.prod(axis=1).max(), tiling.batches.shapes.max()
    factors = tiling.noise.powers.shape[1]

    def room(*shape: int) -> np.ndarray:
        return np.zeros((*shape, LANES), np.float32)

    return Work(
        tensor=room(cells),
        residual=room(cells),
        matches=room(factors),
        absorbed=room(factors),
        echoes=room(factors),
        slope=room(cells),
        lines=np.zeros((3, cells), np.int64),
        cross=room(length, factors),
        information=room(length, length),
        pull=room(length),
        prior=room(length, 2),
        root=room(length, length),
        solved=room(length),
        sd=room(1),
        odds=room(cells),
    )


@kernel
def batch_of(tiling: Tiling, b: int) -> Batch:
    noise, cells = tiling.noise, slice(tiling.batches.starts[b], tiling.batches.starts[b + 1])
    return Batch(
        tiling.batches.shapes[b],
        tiling.observed[cells],
        tiling.scores[cells],
        noise.sd[b],
        noise.patterns[cells],
        noise.powers[b],
        tiling.margins[b],
        tiling.sizes[b],
        tiling.gains[cells],
        tiling.gain_sd[b],
        tiling.diffuse_sizes[b],
        tiling.streams[b],
    )
