"""What models, rules and checks may ask about where their values lie."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bids_bayes.space.smoothing import Smoother


class Tile(NamedTuple):
    """Voxels laid one to one on the cells of a small box. Cells without a voxel are missing."""

    voxels: np.ndarray
    cells: np.ndarray  # (voxels, 3), from 0 along each axis
    axes: tuple[bool, ...]  # which of the three the domain extends along here; two for a sheet
    spacing: tuple[float, ...]  # mm between cells along each axis


class Domain(ABC):
    """The places that have values. They are called voxels, also where they are vertices.

    With an atlas, `regions[v]` is `g + 1` for the region named `region_names[g]`, and 0 outside
    the atlas. A region may have no voxels.
    """

    regions: np.ndarray | None
    region_names: tuple[str, ...]

    @property
    @abstractmethod
    def n_voxels(self) -> int: ...

    @abstractmethod
    def sizes(self) -> np.ndarray:
        """Each voxel's volume in mm³, or each vertex's area in mm²."""

    @abstractmethod
    def positions(self) -> np.ndarray:
        """(voxels, 3) in millimetres, from any origin."""

    @abstractmethod
    def adjacent(self) -> np.ndarray:
        """(voxels, any number) int32: those that share a face or an edge, with -1 for none."""

    @abstractmethod
    def neighbourhood(self, radius: int) -> np.ndarray:
        """(voxels, any number) int32 within a squared distance of `radius` steps; itself first."""

    @abstractmethod
    def smoother(self, fwhm: float, in_steps: bool = False) -> Smoother:
        """A Gaussian kernel of `fwhm` mm, or of so many steps between neighbours."""

    @abstractmethod
    def tiles(
        self, size: int, tiling: int = 0, whole_regions: bool = False, sheet_size: int | None = None
    ) -> list[Tile]:
        """Tiles of at most `size` cells a side that hold each voxel once, and cross no region.

        Each `tiling` puts the borders elsewhere. With `whole_regions`, each atlas region is one
        tile, of any size, and only the other voxels are tiled. `sheet_size` takes the place of
        `size` on a surface.
        """

    @abstractmethod
    def lattice(self) -> np.ndarray:
        """(voxels, 3) cells of one box for the whole domain, one to one and from 0."""

    def without_regions(self) -> Self:
        """The same voxels with no atlas. Every domain is a dataclass."""
        if self.regions is None:
            return self
        return replace(self, regions=None, region_names=())  # type: ignore[type-var]

    def sheets(self) -> np.ndarray:
        """Whether each voxel is a vertex of a surface."""
        return np.zeros(self.n_voxels, bool)

    def layers(self) -> np.ndarray:
        """Bounds of runs of voxels, such that adjacent voxels lie in one run or in successive."""
        return np.array([0, self.n_voxels])

    def local_mean(self, values: np.ndarray, fwhm: float, in_steps: bool = False) -> np.ndarray:
        """Gaussian smoothing that takes nothing from outside the domain."""
        return self.smoother(fwhm, in_steps).mean(values) if fwhm else values

    def clusters(self, flagged: np.ndarray) -> list[np.ndarray]:
        """The connected sets of flagged voxels, in the order of their first voxels."""
        members = np.flatnonzero(flagged)
        if not len(members):
            return []
        # The spare last entry is what a neighbour of -1 reads.
        index = np.full(self.n_voxels + 1, -1)
        index[members] = np.arange(len(members))
        near = index[self.adjacent()[members]]
        rows, columns = np.nonzero(near >= 0)
        edges = (np.ones(len(rows), bool), (rows, near[rows, columns]))
        labels = connected_components(sparse.csr_array(edges, shape=(len(members),) * 2))[1]
        ends = np.cumsum(np.bincount(labels))
        return np.split(members[np.argsort(labels, kind="stable")], ends[:-1])


class MaskedDomain(Domain):
    """A domain that knows its place in an image: its voxels are `image[mask]`, in that order."""

    mask: np.ndarray

    @property
    def n_voxels(self) -> int:
        return int(np.count_nonzero(self.mask))

    def unmask(self, values: np.ndarray, fill: float = 0) -> np.ndarray:
        """(..., voxels) to (..., *mask.shape)."""
        image = np.full(values.shape[:-1] + self.mask.shape, fill, dtype=values.dtype)
        image[..., self.mask] = values
        return image
