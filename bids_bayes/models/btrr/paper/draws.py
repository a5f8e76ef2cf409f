"""Posterior draws of voxel effects, rebuilt from the tensors' margins."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bids_bayes.jit import kernel
from bids_bayes.space.domain import Tile


class Factors(NamedTuple):
    """One chain over the whole grid. `rows[v]` are the three rows of `margins` at voxel v."""

    margins: np.ndarray  # (rows, rank, draws) float32
    rows: np.ndarray  # (voxels, 3) int32


def empty_record(shape: np.ndarray, rank: int, draws: int) -> np.ndarray:
    """Room for what `sampler.record` keeps of a box of this shape."""
    return np.zeros((int(shape.sum()), rank, draws), np.float32)


def gather(tiles: Sequence[Tile], records: Sequence[np.ndarray]) -> Factors:
    """Join the records of tiles that cover the domain. Their ranks may differ."""
    starts = np.cumsum([0, *map(len, records)])
    rank = max(record.shape[1] for record in records)
    margins = np.zeros((starts[-1], rank, records[0].shape[2]), np.float32)
    rows = np.empty((sum(len(tile.voxels) for tile in tiles), 3), np.int32)
    for tile, record, first in zip(tiles, records, starts, strict=False):
        margins[first : first + len(record), : record.shape[1]] = record
        shape = tile.cells.max(axis=0) + 1
        rows[tile.voxels] = first + tile.cells + np.cumsum(shape) - shape
    return Factors(margins, rows)


@dataclass(frozen=True, eq=False)
class TensorDraws:
    """Each chain is a weighted sum of tensors, times `scale`. `regions` are the blocks' voxels."""

    chains: Sequence[Sequence[tuple[float, Factors]]]
    scale: np.ndarray
    regions: Sequence[np.ndarray]

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for voxels in self.regions:
            yield voxels, self.at(voxels)

    def at(self, voxels: np.ndarray) -> np.ndarray:
        """(chain, draw, len(voxels)) float32."""
        n_draws = self.chains[0][0][1].margins.shape[2]
        draws = np.zeros((len(voxels), len(self.chains), n_draws), np.float32)
        scale = self.scale[voxels]
        for chain, terms in enumerate(self.chains):
            for weight, factors in terms:
                weights = (weight * scale).astype(np.float32)
                _add_tensor(draws, chain, weights, factors.margins, factors.rows[voxels])
        return draws.transpose(1, 2, 0)


@kernel
def _add_tensor(
    out: np.ndarray, chain: int, weights: np.ndarray, margins: np.ndarray, rows: np.ndarray
) -> None:
    for voxel in range(len(rows)):
        i, j, k, weight = rows[voxel, 0], rows[voxel, 1], rows[voxel, 2], weights[voxel]
        for r in range(margins.shape[1]):
            for s in range(margins.shape[2]):
                out[voxel, chain, s] += (
                    weight * margins[i, r, s] * margins[j, r, s] * margins[k, r, s]
                )
