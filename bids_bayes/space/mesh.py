"""The domain of a surface: some vertices of a triangle mesh."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from bids_bayes.space.domain import MaskedDomain, Tile
from bids_bayes.space.geodesic import GeodesicSmoother, Paths, StepSmoother, path_steps
from bids_bayes.space.patches import ROW_SPACING, cut, order_rings
from bids_bayes.space.smoothing import Smoother
from bids_bayes.space.tiles import tile_shift

LATTICE_SIDE = 48
_ANY_SIZE = 2**14
_KEPT_SMOOTHERS = 6
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Mesh(MaskedDomain):
    """`points` (vertices, 3) in mm and `triangles` are the whole surface's. `mask` picks some."""

    points: np.ndarray
    triangles: np.ndarray
    mask: np.ndarray
    regions: np.ndarray | None = None
    region_names: tuple[str, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def sizes(self) -> np.ndarray:
        return self._areas[self.mask]

    def positions(self) -> np.ndarray:
        return self.points[self.mask].astype(float)

    def sheets(self) -> np.ndarray:
        return np.ones(self.n_voxels, bool)

    def without_regions(self) -> Self:
        plain = super().without_regions()
        # Nothing that is cached depends on the regions.
        vars(plain).update(vars(self) | vars(plain))
        return plain

    def adjacent(self) -> np.ndarray:
        # The spare last entry is what a neighbour of -1 reads.
        index = np.r_[np.where(self.mask, np.cumsum(self.mask) - 1, -1), -1].astype(np.int32)
        return index[self._rings[0][self.mask]]

    def neighbourhood(self, radius: int) -> np.ndarray:
        n, adjacent = self.n_voxels, self.adjacent()
        rows, columns = np.nonzero(adjacent >= 0)
        step = sparse.csr_array((np.ones(len(rows), bool), (rows, adjacent[rows, columns])), (n, n))
        reached = sparse.eye_array(n, dtype=bool, format="csr")
        for _ in range(int(radius**0.5)):
            reached = reached + reached @ step
        reached.sort_indices()
        rows, columns = reached.nonzero()
        rows, columns = rows[rows != columns], columns[rows != columns]
        places = np.arange(len(rows)) - np.searchsorted(rows, rows) + 1
        members = np.full((n, places.max(initial=0) + 1), -1, np.int32)
        members[:, 0], members[rows, places] = np.arange(n), columns
        return members

    def smoother(self, fwhm: float, in_steps: bool = False) -> Smoother:
        if (smoother := self._smoothers.get((fwhm, in_steps))) is None:
            if in_steps:
                smoother = StepSmoother(self._rings[0], self.mask, fwhm)
            else:
                smoother = GeodesicSmoother(self._paths, fwhm)
            if len(self._smoothers) >= _KEPT_SMOOTHERS:
                self._smoothers.clear()
            self._smoothers[fwhm, in_steps] = smoother
        return smoother

    def tiles(
        self, size: int, tiling: int = 0, whole_regions: bool = False, sheet_size: int | None = None
    ) -> list[Tile]:
        """Square patches. A region in several pieces gives at least one for each."""
        size = sheet_size or size
        groups = np.zeros(self.n_voxels, int) if self.regions is None else self.regions.astype(int)
        whole = []
        if groups.any():
            centre = np.full(2, _ANY_SIZE // 2)
            whole = self._cut(np.where(groups > 0, groups, -1), _ANY_SIZE, tiling, centre)
            whole = [tile for tile in whole if whole_regions or tile.cells.max() < size]
        for tile in whole:
            groups[tile.voxels] = -1
        return whole + self._cut(groups, size, tiling, tile_shift(tiling, size)[:2])

    def lattice(self) -> np.ndarray:
        """Large patches, stacked along the third axis."""
        cells = np.empty((self.n_voxels, 3), int)
        centre = np.full(2, LATTICE_SIDE // 2)
        sheets: list[np.ndarray] = []
        patches = self._cut(np.zeros(self.n_voxels, int), LATTICE_SIDE, 0, centre)
        for tile in sorted(patches, key=lambda each: -len(each.voxels)):
            cells[tile.voxels] = tile.cells + _free_corner(sheets, tile.cells)
        return cells

    def _cut(self, groups: np.ndarray, size: int, tiling: int, cell: np.ndarray) -> list[Tile]:
        vertices = np.flatnonzero(self.mask)
        first = vertices[int((tiling + 1) * _GOLDEN % 1 * len(vertices))]
        start = np.array([first, *cell, tiling % 3], np.int64)
        everywhere = self.unmask(groups.astype(np.int64), fill=-1)
        order, bounds, cells = cut(*self._rings, everywhere, size, start)
        voxels, cells = (np.cumsum(self.mask) - 1)[order], np.pad(cells, ((0, 0), (0, 1)))
        edge = float(np.sqrt(self.sizes().mean() / ROW_SPACING))
        tiles = []
        for begin, end in zip(bounds[:-1], bounds[1:], strict=True):
            ascending = begin + np.argsort(voxels[begin:end])
            spacing = (edge * ROW_SPACING, edge, edge)
            tiles.append(Tile(voxels[ascending], cells[ascending], (True, True, False), spacing))
        return tiles

    @cached_property
    def _rings(self) -> tuple[np.ndarray, np.ndarray]:
        return order_rings(np.array(self.triangles, np.int32, order="C"), len(self.points))

    @cached_property
    def _areas(self) -> np.ndarray:
        """A third of each triangle goes to each of its corners."""
        a, b, c = self.points.astype(float)[self.triangles.T]
        thirds = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 6
        areas = np.bincount(self.triangles.ravel(), np.repeat(thirds, 3), len(self.points))
        return np.maximum(areas, 1e-9)

    @cached_property
    def _paths(self) -> Paths:
        whole = path_steps(self.points, self.triangles, np.ones_like(self.mask))
        within = path_steps(self.points, self.triangles, self.mask)
        rim = np.diff(whole.indptr)[self.mask] > np.diff(within.indptr)
        return Paths(whole, within, self.mask, rim, self._areas)

    @cached_property
    def _smoothers(self) -> dict[tuple[float, bool], Smoother]:
        return {}


def _free_corner(sheets: list[np.ndarray], cells: np.ndarray) -> np.ndarray:
    """Where a patch fits on the first sheet with room. A sheet is the rows used in each column."""
    height, width = cells.max(axis=0)[:2] + 1
    for number in range(len(sheets) + 1):
        if number == len(sheets):
            sheets.append(np.zeros(LATTICE_SIDE, int))
        used = np.lib.stride_tricks.sliding_window_view(sheets[number], width).max(axis=1)
        column = int(used.argmin())
        if used[column] + height <= LATTICE_SIDE:
            break
    sheets[number][column : column + width] = used[column] + height
    return np.array([used[column], column, number])
