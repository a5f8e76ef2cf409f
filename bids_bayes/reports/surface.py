"""A surface analysis for the page: inflated hemispheres, and slices through any voxels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from nibabel.affines import from_matvec, voxel_sizes
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation

from bids_bayes.dataset.io import images
from bids_bayes.dataset.surfaces import gifti
from bids_bayes.dataset.surfaces.gifti import Surface
from bids_bayes.dataset.surfaces.layout import SurfaceGeometry
from bids_bayes.dataset.surfaces.meshes import smoothed
from bids_bayes.derivatives.records import AnalysisRecord
from bids_bayes.reports.page import Page
from bids_bayes.reports.space import Position, Space

_STRIP_SLICES = 3
_SULCUS_MM = 5.0
_MARGIN = 2  # voxels around the subcortex


@dataclass(eq=False)
class Cortex(Space):
    """A position is a row. A cut is a hemisphere and a side, or an axis and an index."""

    page: Page
    geometry: SurfaceGeometry
    mask: np.ndarray
    meshes: Mapping[str, Mapping[str, Surface]]
    background_name: str = "the inflated cortex, with its sulci darker"
    help = "Click or drag to move; the arrow keys move within a picture."
    naming_note = "To name the clusters, run with --atlas and a dlabel, label.gii or annot file."

    def __post_init__(self) -> None:
        self.noun = "grayordinate" if self.geometry.box else "vertex"

    def read(self, name: str) -> np.ndarray:
        return self.read_series(name, 1)[0][0]

    def read_series(self, name: str, most: int) -> tuple[np.ndarray, int]:
        header = images.read_header(self.page.output_dir / name)
        if not images.same_grid(header.geometry, self.geometry):
            raise ValueError(f"{header.path} is not on the surface of the analysis mask")
        return np.array(list(islice(images.stream_volumes(header), most))), header.n_volumes

    def cuts(self, interest: np.ndarray) -> Sequence[Any]:
        order = [("L", "lateral"), ("L", "medial"), ("R", "medial"), ("R", "lateral")]
        views: list[Any] = [view for view in order if view[0] in self.meshes]
        if self.geometry.box:
            rows = self._voxels[0]
            shown = np.r_[0, interest + 1e-6 * self.mask][rows].sum(axis=(0, 1))
            bands = np.array_split(np.flatnonzero(rows.any(axis=(0, 1))), _STRIP_SLICES)
            views += [(2, int(band[shown[band].argmax()])) for band in bands if len(band)]
        return views

    def cuts_through(self, size: np.ndarray) -> Sequence[Any]:
        return self.cuts_at([int(size.argmax())])

    def cuts_at(self, position: Position) -> Sequence[Any]:
        (row,) = position
        structure = next(each for each, rows in self.geometry.spans() if row < rows.stop)
        if structure.hemisphere:
            return [(structure.hemisphere, side) for side in ("lateral", "medial")]
        return list(enumerate(np.argwhere(self._voxels[0] == row + 1)[0].tolist()))

    def locate(self, cluster: Mapping[str, Any]) -> Position:
        spans = self.geometry.spans()
        structure, rows = next(span for span in spans if span[0].name == cluster["structure"])
        if structure.hemisphere:
            distance = np.abs(structure.indices - int(cluster["vertex"]))
        else:
            distance = np.abs(self._places[rows] - [cluster[axis] for axis in "xyz"]).sum(axis=1)
        return [rows.start + int(distance.argmin())]

    def centre(self) -> Position:
        """The most lateral place, which a lateral view shows."""
        return [int(np.argmax(np.where(self.mask, np.abs(self._places[:, 0]), -1)))]

    def describe(self) -> dict[str, Any]:
        return self._description

    @cached_property
    def _description(self) -> dict[str, Any]:
        spans = list(self.geometry.spans())
        described: dict[str, Any] = {
            "kind": "surface",
            "rows": len(self.mask),
            "mask": self.page.embed(self.mask),
            "places": self._embed(np.rint(10 * self._places), "<i2"),
            "structures": [
                (rows.stop, each.name.lower().replace("_", " ")) for each, rows in spans
            ],
            "hemispheres": {},
        }
        for structure, rows in spans:
            if hemi := structure.hemisphere:
                inflated = self.meshes[hemi]["inflated"]
                numbers = np.zeros(structure.n_vertices, int)
                numbers[structure.indices] = np.arange(rows.start, rows.stop) + 1
                points = inflated.points - inflated.points.min(axis=0)
                described["hemispheres"][hemi] = {
                    "extent": points.max(axis=0).astype(float).round(2).tolist(),
                    "points": self._embed(points / points.max() * 4095, "<i2"),
                    "triangles": self._embed(np.diff(inflated.triangles.ravel(), prepend=0), "<i4"),
                    "rows": self._embed(np.diff(numbers, prepend=0), "<i4"),
                    "sulci": self.page.embed(_in_sulcus(self.meshes[hemi]["midthickness"])),
                }
        if self.geometry.box:
            numbers, affine = self._voxels
            described["voxels"] = {
                "shape": numbers.shape,
                "sizes": voxel_sizes(affine).round(4).tolist(),
                "affine": affine[:3].round(5).tolist(),
                "rows": self._embed(np.diff(numbers.ravel(), prepend=0), "<i4"),
            }
        return described

    def _embed(self, values: np.ndarray, dtype: str) -> str:
        return self.page.embed(np.ascontiguousarray(values, dtype).view(np.uint8))

    @cached_property
    def _places(self) -> np.ndarray:
        return self.geometry.coordinates(np.ones_like(self.mask))

    @cached_property
    def _voxels(self) -> tuple[np.ndarray, np.ndarray]:
        """A box on RAS axes that holds each voxel's row from 1, and its affine."""
        corner, shape = self.geometry.voxel_bounds()
        corner, numbers = corner - _MARGIN, np.zeros(np.add(shape, 2 * _MARGIN), int)
        for structure, rows in self.geometry.spans():
            if not structure.n_vertices:
                numbers[tuple((structure.indices - corner).T)] = (
                    np.arange(rows.start, rows.stop) + 1
                )
        affine = self.geometry.affine @ from_matvec(np.eye(3), corner)
        turn = io_orientation(affine)
        return apply_orientation(numbers, turn), affine @ inv_ornt_aff(turn, numbers.shape)


def load_surface(page: Page, record: AnalysisRecord) -> Cortex:
    meshes = {
        hemi: {kind: gifti.read_surface(page.output_dir / name) for kind, name in files.items()}
        for hemi, files in record["Surfaces"].items()
    }
    path = page.output_dir / record["Mask"]
    geometry = images.read_geometry(path)
    assert isinstance(geometry, SurfaceGeometry)
    given = {hemi: each["midthickness"] for hemi, each in meshes.items()}
    cortex = Cortex(page, replace(geometry, given=given), images.read_volume(path) != 0, meshes)
    if record["Atlas"]:
        cortex.naming_note = ""
    return cortex


def _in_sulcus(surface: Surface) -> np.ndarray:
    """Whether smoothing moves a vertex outwards."""
    points = surface.points.astype(float)
    a, b, c = points[surface.triangles.T]
    faces = np.cross(b - a, c - a)
    faces *= np.sign(np.sum(faces * (a - points.mean(axis=0))))  # outwards, however they turn
    corners = surface.triangles.ravel()
    normals = [np.bincount(corners, np.repeat(axis, 3), len(points)) for axis in faces.T]
    return np.sum((smoothed(surface, _SULCUS_MM) - points) * np.transpose(normals), axis=1) > 0
