"""Reading the headers and volumes of images, and moving volumes between grids.

A "volume" of a CIFTI or GIFTI image is one map, with a value for each row. The path of a GIFTI
file stands also for the other hemisphere's file beside it.
"""

import itertools
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import nibabel as nib
import numpy as np
from isal import igzip, isal_zlib
from nibabel.spatialimages import HeaderDataError
from nibabel.wrapstruct import WrapStructError

from bids_bayes.dataset.io import limits
from bids_bayes.dataset.io.files import check_present
from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.dataset.surfaces import cifti, gifti
from bids_bayes.dataset.surfaces.gifti import REFETCH
from bids_bayes.dataset.surfaces.layout import SurfaceGeometry, places_among, whole_hemispheres
from bids_bayes.errors import DataError

_ROUNDING = 0.25  # voxels
_SECONDS = {8: 1.0, 16: 1e-3, 24: 1e-6}  # NIfTI's codes for time units
_SILENT = logging.Logger("nibabel repairs", logging.CRITICAL + 1)
_GZIP = b"\x1f\x8b"


@dataclass(frozen=True, eq=False)
class Header:
    """Where the volumes of an image lie in space and in its file."""

    path: Path
    geometry: Geometry
    n_volumes: int
    repetition_time: float
    dtype: np.dtype
    offset: int
    slope: float
    intercept: float

    @property
    def volume_bytes(self) -> int:
        return math.prod(self.geometry.shape) * self.dtype.itemsize


def read_header(path: Path) -> Header:
    """The header of a NIfTI, CIFTI or GIFTI image that is within the limits."""
    check_present(path)
    if gifti.is_gifti(path):
        return _gifti_header(path)
    with _opened(path) as stream:
        block = stream.read(nib.Nifti2Header.sizeof_hdr)
    try:
        header = _parse(block)
        shape, dtype = header.get_data_shape(), header.get_data_dtype()
        affine = header.get_best_affine()
        slope, intercept = header.get_slope_inter()
        offset = max(header.get_data_offset(), header.single_vox_offset)
    except (HeaderDataError, WrapStructError, KeyError, ValueError, OverflowError):
        raise DataError(f"{path} is not a NIfTI image, or is damaged. {REFETCH}") from None
    scaling = (1.0 if slope is None else slope, intercept or 0.0)
    if cifti.is_cifti(header) and len(shape) == 6 and min(shape) > 0 and dtype.kind in "iuf":
        limits.check_limit(path, shape[4], limits.RUN_SCANS, "scans", "Split it into runs.")
        matrix = read_cifti_xml(path)
        layout, seconds = cifti.read_layout(matrix, shape[5], path), cifti.repetition_time(matrix)
        return Header(path, layout, shape[4], seconds, dtype, offset, *scaling)
    x, y, z, n_volumes, *more = (*map(int, shape), 1, 1, 1, 1)
    if min(x, y, z, n_volumes) < 1:
        raise DataError(f"{path} is empty: its shape is {shape}. {REFETCH}")
    if set(more) - {1} or dtype.kind not in "iuf":
        raise DataError(
            f"{path} holds {dtype} values of shape {shape}. Give a 3D or 4D image of real numbers."
        )
    limits.check_limit(path, x * y * z, limits.VOLUME_VOXELS, "voxels", "Use a coarser grid.")
    limits.check_limit(path, max(x, y, z), limits.AXIS_VOXELS, "voxels on one axis", "Crop it.")
    limits.check_limit(path, n_volumes, limits.RUN_SCANS, "scans", "Split it into runs.")
    if not np.isfinite(affine).all() or not np.linalg.det(affine):
        raise DataError(f"{path} has no usable affine. Correct the sform in its header.")
    code = int(header["sform_code"]) or int(header["qform_code"])
    seconds = _SECONDS.get(int(header["xyzt_units"]) & 56, 1.0)
    return Header(
        path=path,
        geometry=Geometry((x, y, z), affine, code if 1 <= code <= 5 else 2),
        n_volumes=n_volumes,
        repetition_time=float(header["pixdim"][4]) * seconds,
        dtype=dtype,
        offset=offset,
        slope=scaling[0],
        intercept=scaling[1],
    )


def read_cifti_xml(path: Path) -> Any:
    with _opened(path) as stream:
        return cifti.read_xml(stream, _parse(stream.read(nib.Nifti2Header.sizeof_hdr)), path)


def files_of(path: Path) -> list[Path]:
    """The files that `path` stands for: itself, or both hemispheres."""
    paired = gifti.is_gifti(path) or path.suffix == ".annot"
    return list(gifti.hemisphere_files(path).values()) if paired else [path]


def _gifti_header(path: Path) -> Header:
    files = gifti.hemisphere_files(path)
    heads = {hemi: gifti.read_head(each, hemi) for hemi, each in files.items()}
    first, *others = heads.values()
    if not first.n_maps:
        raise DataError(f"{path} is a mesh. Give a file of values on the mesh (func.gii).")
    if others and others[0].n_maps != first.n_maps:
        raise DataError(
            f"{files['L']} has {first.n_maps} scans or maps, and {files['R']} has "
            f"{others[0].n_maps}. {REFETCH}"
        )
    limits.check_limit(path, first.n_maps, limits.RUN_SCANS, "scans", "Split it into runs.")
    layout = whole_hemispheres({hemi: head.n_vertices for hemi, head in heads.items()}, path)
    return Header(path, layout, first.n_maps, first.repetition_time, np.dtype("f4"), 0, 1.0, 0.0)


def read_geometry(path: Path) -> Geometry:
    return read_header(path).geometry


def check_complete(header: Header) -> None:
    """Refuse a truncated image. A whole one shows it by its size, without being read."""
    if gifti.is_gifti(header.path):
        return  # Reading its header looked at its end.
    expected = header.offset + header.n_volumes * header.volume_bytes
    with header.path.open("rb") as stream:
        compressed = stream.read(2) == _GZIP
        size = stream.seek(-4, 2) + 4
        recorded = int.from_bytes(stream.read(4), "little")
    if recorded != expected % 2**32 if compressed else size < expected:
        # A gzip file of several members records only the size of the last, so look.
        for _ in stream_volumes(header):
            pass


def stream_volumes(header: Header) -> Iterator[np.ndarray]:
    """Each volume as flat float32, in the file's order: x runs fastest."""
    for volume in _stored_volumes(header):
        if (header.slope, header.intercept) != (1, 0):
            volume = volume * np.float64(header.slope) + header.intercept
        yield volume.astype(np.float32, copy=False)


def _stored_volumes(header: Header) -> Iterator[np.ndarray]:
    if gifti.is_gifti(header.path):
        hemispheres = map(gifti.read_maps, files_of(header.path))
        yield from map(np.concatenate, zip(*hemispheres, strict=True))
        return
    with _opened(header.path) as stream:
        if header.geometry.on_surface:
            size = header.n_volumes, header.geometry.shape[0]
            yield from cifti.stream_maps(stream, header.offset, header.dtype, *size, header.path)
            return
        stream.seek(header.offset)
        for done in range(header.n_volumes):
            content = stream.read(header.volume_bytes)
            if len(content) < header.volume_bytes:
                raise DataError(
                    f"{header.path} is truncated: it holds {done} of its {header.n_volumes} "
                    f"volumes. {REFETCH}"
                )
            yield np.frombuffer(content, header.dtype)
        stream.read(1)  # The checksum is compared at the end.


def read_volume(path: Path, geometry: Geometry | None = None, nearest: bool = False) -> np.ndarray:
    """A 3D image as float32, on `geometry` if that is given. See `resample`."""
    header = read_header(path)
    check_one_volume(header)
    check_comparable(path, header.geometry, geometry or header.geometry)
    (flat,) = stream_volumes(header)
    volume = flat.reshape(header.geometry.shape, order="F").copy()
    return resample(volume, header.geometry, geometry or header.geometry, nearest)


def check_one_volume(header: Header) -> None:
    if header.n_volumes > 1 and header.geometry.on_surface:
        raise DataError(f"{header.path} has {header.n_volumes} maps. Give a file of one map.")
    if header.n_volumes > 1:
        raise DataError(f"{header.path} has {header.n_volumes} volumes. Give a 3D image.")


def check_comparable(path: Path, own: Geometry, target: Geometry) -> None:
    """Refuse an image, of the geometry `own`, that cannot be moved to `target`."""
    if isinstance(own, SurfaceGeometry) and isinstance(target, SurfaceGeometry):
        target.check_matches(own)
    elif own.on_surface:
        raise DataError(
            f"{path} is a surface image, and the data are volumes. Give a NIfTI image, or choose "
            "a surface with --space."
        )
    elif target.on_surface:
        raise DataError(
            f"{path} is a volume, and the data lie on a surface. Give a CIFTI or GIFTI file of "
            "the data's space and density."
        )


def same_grid(a: Geometry, b: Geometry) -> bool:
    """Whether the grids differ at most by rounding: no voxel moves by a quarter of itself."""
    if a.shape != b.shape:
        return False
    shape = a.shape
    if isinstance(a, SurfaceGeometry) and isinstance(b, SurfaceGeometry):
        if not np.array_equal(a.keys(), b.keys()):
            return False
        shape = a.box or (1, 1, 1)
    corners = np.array(list(itertools.product(*((0, n) for n in shape), [1]))).T
    return bool(np.abs(np.linalg.solve(a.affine, b.affine) @ corners - corners).max() < _ROUNDING)


def resample(
    volume: np.ndarray, source: Geometry, target: Geometry, nearest: bool = False
) -> np.ndarray:
    """`volume` on another grid. Outside its field of view, labels are 0 and other values NaN."""
    if same_grid(source, target):
        return volume
    if isinstance(source, SurfaceGeometry) and isinstance(target, SurfaceGeometry):
        rows = places_among(target.keys(), source.keys())
        return np.where(rows >= 0, volume[rows], 0 if nearest else np.nan).astype(volume.dtype)
    from scipy.ndimage import affine_transform  # Slow to import, and most runs do without it.

    mapping = np.linalg.solve(source.affine, target.affine).round(6)

    def moved(values: np.ndarray, order: int, mode: str) -> np.ndarray:
        return affine_transform(values, mapping, output_shape=target.shape, order=order, mode=mode)

    if nearest:
        return moved(volume, 0, "grid-constant")
    known = np.isfinite(volume).astype(np.float32)
    weight = moved(known, 1, "grid-constant")
    total = moved(np.where(known, volume, 0), 1, "grid-constant")
    return np.divide(total, weight, out=np.full_like(total, np.nan), where=weight >= 0.5)


def _parse(block: bytes) -> Any:
    header: Any
    if block[4:7] == b"n+2":
        header = nib.Nifti2Header(block, check=False)
    elif block[344:347] == b"n+1":
        header = nib.Nifti1Header(block[: nib.Nifti1Header.sizeof_hdr], check=False)
    else:
        raise HeaderDataError
    # The repairs of nibabel.load, without its messages. What it refuses may still be readable.
    header.check_fix(logger=_SILENT, error_level=100)
    return header


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    try:
        with path.open("rb") as stream:
            compressed = stream.read(2) == _GZIP
        with igzip.open(path, "rb") if compressed else path.open("rb") as stream:
            yield stream
    except (OSError, EOFError, OverflowError, isal_zlib.error) as error:  # type: ignore[misc]
        raise DataError(f"{path} is truncated or damaged ({error}). {REFETCH}") from None
