"""A domain of separate parts, such as two hemispheres and the subcortical structures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bids_bayes.space.domain import Domain, MaskedDomain, Tile
from bids_bayes.space.grid import Grid
from bids_bayes.space.smoothing import Smoother


@dataclass(frozen=True, eq=False)
class Union(MaskedDomain):
    """No voxel has a neighbour in another part.

    `members[p]` are the union's voxels that part `p` holds, in the part's own order, and the parts
    have the union's regions. Grids among them share one box. `places` are the positions in mm.
    """

    mask: np.ndarray
    parts: tuple[Domain, ...]
    members: tuple[np.ndarray, ...]
    places: np.ndarray
    regions: np.ndarray | None = None
    region_names: tuple[str, ...] = ()

    def sizes(self) -> np.ndarray:
        return _joined([part.sizes() for part in self.parts], self.members)

    def positions(self) -> np.ndarray:
        return self.places.astype(float)

    def sheets(self) -> np.ndarray:
        return _joined([part.sheets() for part in self.parts], self.members)

    def without_regions(self) -> Self:
        parts = tuple(part.without_regions() for part in self.parts)
        return replace(self, parts=parts, regions=None, region_names=())

    def adjacent(self) -> np.ndarray:
        return self._neighbours(lambda part: part.adjacent())

    def neighbourhood(self, radius: int) -> np.ndarray:
        return self._neighbours(lambda part: part.neighbourhood(radius))

    def smoother(self, fwhm: float, in_steps: bool = False) -> Smoother:
        return _PartSmoother([part.smoother(fwhm, in_steps) for part in self.parts], self.members)

    def tiles(
        self, size: int, tiling: int = 0, whole_regions: bool = False, sheet_size: int | None = None
    ) -> list[Tile]:
        return [
            tile._replace(voxels=voxels[tile.voxels])
            for part, voxels in zip(self.parts, self.members, strict=True)
            for tile in part.tiles(size, tiling, whole_regions, sheet_size)
        ]

    def lattice(self) -> np.ndarray:
        """The grids in their box, and the other parts' lattices above it along the third axis."""
        cells = [np.argwhere(p.mask) if isinstance(p, Grid) else p.lattice() for p in self.parts]
        boxed = [c for c, part in zip(cells, self.parts, strict=True) if isinstance(part, Grid)]
        top = 0
        if boxed:
            every = np.concatenate(boxed)
            top = np.ptp(every[:, 2]) + 1
            for each in boxed:
                each -= every.min(axis=0)
        for each, part in zip(cells, self.parts, strict=True):
            if not isinstance(part, Grid):
                each[:, 2] += top
                top = each[:, 2].max() + 1
        return _joined(cells, self.members)

    def _neighbours(self, of: Callable[[Domain], np.ndarray]) -> np.ndarray:
        tables = [of(part) for part in self.parts]
        joined = np.full((self.n_voxels, max(each.shape[1] for each in tables)), -1, np.int32)
        for table, voxels in zip(tables, self.members, strict=True):
            joined[voxels, : table.shape[1]] = np.r_[voxels, -1][table]
        return joined


class _PartSmoother(Smoother):
    def __init__(self, smoothers: Sequence[Smoother], members: Sequence[np.ndarray]) -> None:
        self._members = members
        self._parts = list(zip(smoothers, members, strict=True))

    def total(self, values: np.ndarray) -> np.ndarray:
        return _joined([each.total(values[voxels]) for each, voxels in self._parts], self._members)

    def mean(self, maps: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        means = np.empty(maps.shape, np.result_type(maps, np.float32))
        for each, voxels in self._parts:
            own = None if weights is None else weights[voxels]
            means[..., voxels] = each.mean(maps.take(voxels, axis=-1), own)
        return means


def _joined(values: Sequence[np.ndarray], members: Sequence[np.ndarray]) -> np.ndarray:
    stacked = np.concatenate(values)
    joined = np.empty_like(stacked)
    joined[np.concatenate(members)] = stacked
    return joined
