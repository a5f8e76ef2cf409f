"""Stored results on another mask, read only when they are asked for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from bids_bayes.dataset.io.files import check_present
from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.dataset.io.images import read_volume
from bids_bayes.dataset.surfaces.layout import SurfaceGeometry, places_among
from bids_bayes.errors import DataError
from bids_bayes.models.base.results import Stored
from bids_bayes.space.domain import MaskedDomain


@dataclass(frozen=True, eq=False)
class MapFiles(Mapping[str, np.ndarray]):
    """For each name the mean of its images, as values on `grid`, smoothed by `fwhm` mm."""

    paths: Mapping[str, tuple[Path, ...]]
    geometry: Geometry
    grid: MaskedDomain
    fwhm: float = 0.0

    def __getitem__(self, name: str) -> np.ndarray:
        volumes = (read_volume(path, self.geometry, nearest=True) for path in self.paths[name])
        values = np.mean([volume[self.grid.mask] for volume in volumes], axis=0)
        return self.grid.local_mean(values, self.fwhm).astype(np.float32)

    def __contains__(self, name: object) -> bool:
        return name in self.paths

    def __iter__(self) -> Iterator[str]:
        return iter(self.paths)

    def __len__(self) -> int:
        return len(self.paths)


@dataclass(frozen=True, eq=False)
class _Section(Mapping[str, np.ndarray]):
    """The arrays of one folder in a `stats.npz` file. With a mask, they are voxel arrays."""

    path: Path
    folder: str
    names: tuple[str, ...]
    geometry: Geometry
    mask: np.ndarray | None = None

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.names:
            raise KeyError(name)
        with np.load(self.path) as content:
            values = content[f"{self.folder}/{name}"]
            if self.mask is None:
                return values
            index = _voxel_index(content, self.geometry, self.mask)
        if len(index) == values.shape[-1] and np.array_equal(index, np.arange(len(index))):
            return values
        values = np.take(values, index, axis=-1)
        if index.min() < 0:
            values = values.astype(np.result_type(values, np.float16), copy=False)
            values[..., index < 0] = np.nan
        return values

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


def open_stored(path: Path, geometry: Geometry, mask: np.ndarray) -> Stored:
    """The statistics in `path` at the voxels of `mask`, with NaN where the file has none."""
    check_present(path)
    try:
        with np.load(path) as content:
            entries = [entry.partition("/") for entry in content.files]
            shift = np.abs(content["affine"] - geometry.affine).max()
            elsewhere = ("rows" in content) != geometry.on_surface
            if not elsewhere and isinstance(geometry, SurfaceGeometry):
                elsewhere, shift = not np.isin(content["rows"], geometry.keys()).any(), 0
    except (ValueError, KeyError, TypeError, BadZipFile):
        raise DataError(
            f"{path} is not a complete *_stats.npz file of bids-bayes. "
            "Run the participant level again to write it."
        ) from None
    if elsewhere or shift > min(geometry.voxel_size) / 2:
        raise DataError(f"{path} is on another grid. Make it from data in the same space.")
    arrays, voxels = (tuple(n for f, _, n in entries if f == each) for each in ("arrays", "voxels"))
    return Stored(
        _Section(path, "arrays", arrays, geometry), _Section(path, "voxels", voxels, geometry, mask)
    )


def _voxel_index(
    content: Mapping[str, np.ndarray], geometry: Geometry, mask: np.ndarray
) -> np.ndarray:
    """For each voxel of `mask`, the nearest stored voxel, or -1."""
    if isinstance(geometry, SurfaceGeometry):
        return places_among(geometry.keys()[mask], content["rows"])
    shape, stored = content["shape"], content["mask"]
    index = np.full(shape + 2, -1)
    index[tuple(stored.T + 1)] = np.arange(len(stored))
    transform = np.linalg.inv(content["affine"]) @ geometry.affine
    position = np.rint(np.argwhere(mask) @ transform[:3, :3].T + transform[:3, 3]).astype(int)
    return index[tuple(np.clip(position + 1, 0, shape + 1).T)]
