"""Draws in the basis, mapped back to the voxels one region at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bids_bayes.models.base.context import chunks
from bids_bayes.models.hybrid.spatial import Region


class Remainder(NamedTuple):
    """Student t errors outside the basis: a normal for each voxel over one scale for each draw."""

    deviation: np.ndarray  # (voxels,) standard deviations
    stretch: np.ndarray  # (draws, 1), with a mean square of 1
    seed: int


@dataclass(frozen=True, eq=False)
class HybridDraws:
    effect: np.ndarray
    errors: np.ndarray  # (draws, components)
    regions: Sequence[Region]
    remainder: Remainder | None
    widening: np.ndarray  # (voxels,) a factor on every error

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        rest = self.remainder
        rng = np.random.Generator(np.random.SFC64(rest.seed if rest else 0))
        for region in self.regions:
            local = self.errors @ region.across
            for part in chunks(len(region.voxels), 512):
                voxels = region.voxels[part]
                draws = local @ (region.within[:, part] * self.widening[voxels])
                draws += self.effect[voxels]
                if rest:
                    noise = rng.standard_normal(draws.shape, np.float32)
                    noise *= rest.stretch
                    noise *= rest.deviation[voxels] * self.widening[voxels]
                    draws += noise
                yield voxels, draws[None]
