"""Joint draws of the errors, with the dependence between voxels that the data show.

A multivariate t has one scale for the whole brain, so its largest error is too small when each
voxel has its own estimated variance. Here each draw is the studentised effect of a resampled
regressor, with every variance estimated and pooled again.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bids_bayes.models.cpbasis.variance import Noise, Regression, Tile

_LEAST_FLIPPED = 7


def resampled_regressors(
    regressor: np.ndarray, regression: Regression, count: int, rng: np.random.Generator
) -> np.ndarray:
    """(count, observations) rows of length 1 that are orthogonal to the design's other terms.

    `regressor` has length 1. Giving it random signs allows each subject its own variance, but has
    too few patterns when a handful of subjects carry the term. Then directions are uniform.
    """
    if min(1 / np.sum(regressor**4), regression.dof + 1) >= _LEAST_FLIPPED:
        rows = regressor * rng.choice([-1, 1], (count, len(regressor)))
    else:
        rows = rng.standard_normal((count, len(regressor)))
    rows = regression.residuals(rows.T).T + np.outer(rows @ regressor, regressor)
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    # Signs can turn the regressor into another term, as in a balanced design with two groups.
    return np.where(lengths > 1e-4, rows / np.maximum(lengths, 1e-4), regressor).astype(np.float32)


@dataclass(frozen=True, eq=False)
class ResampledDraws:
    """Draws of effect + scale × t. `along` is regressor @ maps, in the units of `noise`."""

    effect: np.ndarray
    scale: np.ndarray
    noise: Noise
    regressor: np.ndarray
    along: np.ndarray
    resampled: np.ndarray

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for tile in self.noise.tiles:
            draws = self._studentised(tile)
            draws *= self.scale[tile.voxels]
            draws += self.effect[tile.voxels]
            yield tile.voxels, draws[None]

    def _studentised(self, tile: Tile) -> np.ndarray:
        # With the term's own part put back, the observed t is one of the draws where it is null.
        # Residuals alone lack that dimension, which makes the band too narrow in small groups.
        maps = tile.residuals * np.sqrt(self.noise.own[tile.voxels])
        maps += np.outer(self.regressor, self.along[tile.voxels])
        total = np.einsum("nv,nv->v", maps, maps)
        errors = self.resampled @ maps
        squares = np.square(errors)
        np.subtract(total, squares, out=squares)
        np.maximum(squares, 1e-7 * total + 1e-20, out=squares)
        variance = squares @ (self.noise.pooling(tile) / self.noise.dof)
        errors /= np.sqrt(variance, out=variance)
        return errors
