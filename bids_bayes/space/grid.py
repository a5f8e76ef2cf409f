"""The domain of a volume: the voxels of a 3D mask."""

import itertools
from dataclasses import dataclass

import numpy as np

from bids_bayes.space.domain import MaskedDomain, Tile
from bids_bayes.space.smoothing import BoxSmoother, Smoother
from bids_bayes.space.tiles import divide

_FACES = np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)])


@dataclass(frozen=True, eq=False)
class Grid(MaskedDomain):
    """Every voxel axis is in the order of `volume[mask]`. Any axis may have length 1."""

    mask: np.ndarray
    voxel_size: tuple[float, float, float] = (1.0, 1.0, 1.0)
    regions: np.ndarray | None = None
    region_names: tuple[str, ...] = ()

    @property
    def voxel_volume(self) -> float:
        return float(np.prod(self.voxel_size))

    def neighbours(self, offsets: np.ndarray) -> np.ndarray:
        """(voxels, offsets) indices of the voxels at the (n, 3) `offsets`; -1 outside the mask."""
        reach = int(np.abs(offsets).max(initial=0))
        index = self.unmask(np.arange(self.n_voxels, dtype=np.int32), fill=-1)
        padded = np.pad(index, reach, constant_values=-1)
        position = np.argwhere(self.mask) + reach
        return np.stack([padded[tuple((position + offset).T)] for offset in offsets], axis=1)

    def sizes(self) -> np.ndarray:
        return np.full(self.n_voxels, self.voxel_volume)

    def positions(self) -> np.ndarray:
        return np.argwhere(self.mask) * np.array(self.voxel_size, float)

    def adjacent(self) -> np.ndarray:
        return self.neighbours(_FACES)

    def neighbourhood(self, radius: int) -> np.ndarray:
        steps = range(-int(radius**0.5), int(radius**0.5) + 1)
        box = np.array(list(itertools.product(steps, repeat=3)))
        squares = np.sum(box**2, axis=1)
        return self.neighbours(box[np.argsort(squares, kind="stable")[: np.sum(squares <= radius)]])

    def smoother(self, fwhm: float, in_steps: bool = False) -> Smoother:
        step = np.ones(3) if in_steps else np.array(self.voxel_size)
        return BoxSmoother(self.lattice(), fwhm / step)

    def tiles(
        self, size: int, tiling: int = 0, whole_regions: bool = False, sheet_size: int | None = None
    ) -> list[Tile]:
        cells, shape = self.lattice(), self.mask.shape
        axes = tuple(length > 1 or length == max(shape) for length in shape)
        pieces = divide(cells, self.regions, size, tiling, whole_regions)
        lengths = np.array([len(each) for each in pieces])
        cells, starts = cells[np.concatenate(pieces)], np.cumsum(lengths) - lengths
        cells -= np.minimum.reduceat(cells, starts).repeat(lengths, axis=0)
        return [
            Tile(voxels, own, axes, self.voxel_size)
            for voxels, own in zip(pieces, np.split(cells, starts[1:]), strict=True)
        ]

    def lattice(self) -> np.ndarray:
        cells = np.argwhere(self.mask)
        return cells - cells.min(axis=0)

    def layers(self) -> np.ndarray:
        return np.r_[0, np.cumsum(self.mask.sum(axis=(1, 2)))]
