"""Joint draws of Student t errors, with the dependence between voxels that the residuals show.

A multivariate t has one scale for the whole brain, so its largest error is too small when each
voxel has its own estimated variance. Here each draw is the studentised error of resampled
residuals, with the variance estimated again.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bids_bayes.models.context import chunks

_LEAST_FLIPPED = 7


def multipliers(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """(count, observations) rows of length 1: `weights` with random signs, or random directions.

    Signs allow each subject its own variance, but give too few patterns when a handful of
    subjects carry the term.
    """
    unit = weights / np.linalg.norm(weights)
    if 1 / np.sum(unit**4) >= _LEAST_FLIPPED:
        rows = unit * rng.choice([-1, 1], (count, len(unit)))
    else:
        rows = rng.standard_normal((count, len(unit)))
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)


@dataclass(frozen=True, eq=False)
class ResampledDraws:
    """Draws of effect + error, where the error is that of a mean over its posterior scale.

    `own_scale` is the standard error from the voxel's variance alone. `follows` is the part of the
    posterior variance that rises and falls with that estimate.
    """

    effect: np.ndarray
    own_scale: np.ndarray
    follows: np.ndarray
    directions: np.ndarray
    multipliers: np.ndarray
    dof: int

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for part in chunks(len(self.effect), 256):
            yield np.arange(part.start, part.stop), (self.effect[part] + self._errors(part))[None]

    def _errors(self, part: slice) -> np.ndarray:
        cosines = self.multipliers @ self.directions[:, part].astype(np.float32)
        unexplained = np.maximum(1 - cosines**2, np.float32(1e-7))
        if len(self.directions) > self.dof + 1:
            # Takes a squared cosine to the fewer dimensions that the covariates leave.
            unexplained **= np.float32((len(self.directions) - 1.5) / (self.dof - 0.5))
            np.maximum(unexplained, np.float32(1e-14), out=unexplained)
            cosines = np.copysign(np.sqrt(1 - unexplained), cosines)
        follows = self.follows[part]
        unexplained *= follows / self.dof
        unexplained += (1 - follows) / (self.dof + 1)
        cosines *= self.own_scale[part]
        cosines /= np.sqrt(unexplained, out=unexplained)
        return cosines
