"""What each row of a surface image stands for."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.dataset.surfaces import meshes
from bids_bayes.dataset.surfaces.gifti import CORTEX, Surface
from bids_bayes.errors import DataError
from bids_bayes.space.domain import Domain, MaskedDomain
from bids_bayes.space.grid import Grid
from bids_bayes.space.union import Union


@dataclass(frozen=True, eq=False)
class Structure:
    """`indices` are vertices of a mesh of `n_vertices`, or with 0 of those, (rows, 3) voxels."""

    name: str  # CIFTI's, without its prefix
    indices: np.ndarray
    n_vertices: int

    @property
    def hemisphere(self) -> str | None:
        """L or R, if this is a cortical surface."""
        found = (hemi for hemi, name in CORTEX.items() if name == self.name and self.n_vertices)
        return next(found, None)


@dataclass(frozen=True, eq=False)
class SurfaceGeometry(Geometry):
    """Rows of one structure after another. Voxels among them lie in `box`, at `affine`.

    Meshes are those `given` by hemisphere, else the mean of those that go with the `sources`.
    """

    structures: tuple[Structure, ...] = ()
    box: tuple[int, ...] = ()
    cifti: bool = True
    sources: tuple[Path, ...] = ()
    given: Mapping[str, Surface] = field(default_factory=dict)
    on_surface: ClassVar[bool] = True

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def __str__(self) -> str:
        sizes = [f"{n:,} vertices ({hemi})" for hemi, n in self.hemispheres.items()]
        voxels = sum(len(each.indices) for each in self.structures if not each.n_vertices)
        return ", ".join(sizes + [f"{voxels:,} voxels"] * (voxels > 0))

    @property
    def hemispheres(self) -> dict[str, int]:
        """The number of vertices of each hemisphere's mesh."""
        return {s.hemisphere: s.n_vertices for s in self.structures if s.hemisphere}

    def spans(self) -> Iterator[tuple[Structure, slice]]:
        start = 0
        for structure in self.structures:
            yield structure, slice(start, start := start + len(structure.indices))

    def keys(self) -> np.ndarray:
        """A number for each row, equal in two images only where they mean the same place."""
        keys = []
        for each in self.structures:
            code = zlib.crc32(f"{each.name} {each.n_vertices or list(self.box)}".encode()) >> 1
            flat = each.indices
            if not each.n_vertices:
                flat = np.ravel_multi_index(tuple(flat.T), self.box)
            keys.append(flat.astype(np.int64) + (code << 32))
        return np.concatenate(keys)

    def check_meshes(self) -> None:
        """Refuse a missing or unfitting mesh, without reading it."""
        if others := [s.name for s in self.structures if s.n_vertices and not s.hemisphere]:
            raise DataError(
                f"{self.sources[0]} has a surface of the structure {others[0]}, and only the "
                "cortex can be a surface. Remove it with `wb_command -cifti-restrict-dense-map`."
            )
        for hemi, n_vertices in self.hemispheres.items():
            if hemi not in self.given:
                for source in self.sources:
                    meshes.locate(source, hemi, n_vertices)
            elif (size := len(self.given[hemi].points)) != n_vertices:
                raise DataError(
                    f"The mesh of hemisphere {hemi} has {size:,} vertices, and the data have "
                    f"{n_vertices:,}. Give the mesh that the data were sampled on."
                )

    @cached_property
    def midthickness(self) -> dict[str, Surface]:
        self.check_meshes()
        return {
            hemi: self.given.get(hemi) or meshes.midthickness(self.sources, hemi, n_vertices)
            for hemi, n_vertices in self.hemispheres.items()
        }

    def inflated(self, hemi: str) -> Surface:
        return meshes.inflated(self.sources[:1], hemi, self.midthickness[hemi])

    def coordinates(self, mask: np.ndarray) -> np.ndarray:
        places = [
            self.midthickness[each.hemisphere].points[each.indices]
            if each.hemisphere
            else each.indices @ self.affine[:3, :3].T + self.affine[:3, 3]
            for each in self.structures
        ]
        return np.concatenate(places, dtype=float)[mask]

    def addresses(self, mask: np.ndarray) -> dict[str, np.ndarray]:
        names, vertices = np.empty((2, *self.shape), object)
        for structure, rows in self.spans():
            names[rows] = structure.name
            vertices[rows] = structure.indices if structure.n_vertices else None
        return {"structure": names[mask], "vertex": vertices[mask]}

    def domain(
        self, mask: np.ndarray, regions: np.ndarray | None = None, names: tuple[str, ...] = ()
    ) -> MaskedDomain:
        from bids_bayes.space.mesh import Mesh  # Imports numba, which planning does without.

        places, number = self.coordinates(mask), np.cumsum(mask) - 1
        corner, shape = self.voxel_bounds()
        parts: list[Domain] = []
        members = []
        for structure, rows in self.spans():
            if not mask[rows].any():
                continue
            indices = structure.indices[mask[rows]]
            if not structure.hemisphere:
                indices = np.ravel_multi_index(tuple((indices - corner).T), shape)
            inside = np.zeros(structure.n_vertices or shape, bool)
            inside.ravel()[indices] = True
            members.append(number[rows][mask[rows]][np.argsort(indices)])
            own = None if regions is None else regions[members[-1]]
            if structure.hemisphere:
                surface = self.midthickness[structure.hemisphere]
                parts.append(Mesh(surface.points, surface.triangles, inside, own, names))
            else:
                parts.append(Grid(inside, self.voxel_size, own, names))
        return Union(mask, tuple(parts), tuple(members), places, regions, names)

    def voxel_bounds(self) -> tuple[np.ndarray, tuple[int, ...]]:
        """The corner and the shape of the least box that holds the voxels."""
        voxels = [each.indices for each in self.structures if not each.n_vertices]
        every = np.concatenate(voxels) if voxels else np.zeros((1, 3), int)
        return every.min(axis=0), tuple(np.ptp(every, axis=0) + 1)

    def check_matches(self, other: "SurfaceGeometry") -> None:
        """Refuse rows of `other` that cannot be matched with these."""
        mine, theirs = self.hemispheres, other.hemispheres
        differ = any(theirs.get(hemi, size) != size for hemi, size in mine.items())
        if self.box and other.box:
            differ |= self.box != other.box or not np.allclose(self.affine, other.affine, atol=1e-2)
        if differ or not {s.name for s in self.structures} & {s.name for s in other.structures}:
            raise DataError(
                f"{other.sources[0]} has {other}, and {self.sources[0]} has {self}, so they lie "
                "on different meshes or grids. Give files of one space and density."
            )


def surface_geometry(
    structures: Sequence[Structure],
    source: Path,
    cifti: bool = True,
    box: tuple[int, ...] = (),
    affine: np.ndarray | None = None,
) -> SurfaceGeometry:
    return SurfaceGeometry(
        (sum(len(each.indices) for each in structures),),
        np.eye(4) if affine is None else affine,
        structures=tuple(structures),
        box=box,
        cifti=cifti,
        sources=(source,),
    )


def whole_hemispheres(sizes: Mapping[str, int], source: Path) -> SurfaceGeometry:
    """The layout of GIFTI files, which have every vertex."""
    structures = [Structure(CORTEX[hemi], np.arange(n), n) for hemi, n in sizes.items()]
    return surface_geometry(structures, source, cifti=False)


def places_among(wanted: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """For each of the `wanted` keys its place in `keys`, or -1."""
    order = np.argsort(keys, kind="stable")
    places = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
    return np.where(keys[places] == wanted, places, -1)
