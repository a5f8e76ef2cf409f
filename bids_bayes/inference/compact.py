"""Draws kept at one byte a value."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class CompactDraws:
    """A voxel's draws are `lowest + step * codes`, so rounding is 1/510 of their range at most.

    Rows are in the order of `voxels`, whose runs between `bounds` are the blocks.
    """

    codes: np.ndarray  # (voxels, draws) uint8
    lowest: np.ndarray
    step: np.ndarray
    voxels: np.ndarray
    bounds: np.ndarray

    @classmethod
    def empty(cls, blocks: Sequence[np.ndarray], draws: int) -> "CompactDraws":
        voxels, bounds = np.concatenate(blocks), np.cumsum([0, *map(len, blocks)])
        lowest, step = np.empty((2, len(voxels)), np.float32)
        return cls(np.empty((len(voxels), draws), np.uint8), lowest, step, voxels, bounds)

    def rows(self, rows: slice) -> np.ndarray:
        """(rows, draws) float32."""
        values = self.codes[rows].astype(np.float32)
        values *= self.step[rows, None]
        values += self.lowest[rows, None]
        return values

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for rows in map(slice, self.bounds[:-1], self.bounds[1:]):
            yield self.voxels[rows], self.rows(rows).T[None]
