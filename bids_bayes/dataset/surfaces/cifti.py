"""Dense CIFTI-2 files: a NIfTI-2 header, XML that describes the rows, and a matrix.

nibabel takes half a second to read or write the XML of 91,282 rows, which a group would pay for
every map. So it handles only the NIfTI header here.
"""

import math
import struct
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import nibabel as nib
import numpy as np

from bids_bayes.dataset.io import limits
from bids_bayes.dataset.surfaces.gifti import REFETCH
from bids_bayes.dataset.surfaces.layout import Structure, SurfaceGeometry, surface_geometry
from bids_bayes.dataset.surfaces.templates import DENSITIES
from bids_bayes.errors import DataError

_EXTENSION_CODE = 32
_PREFIX = "CIFTI_STRUCTURE_"
_HELD_BYTES = 2**28
_READ_BYTES = 2**20


def is_cifti(header: Any) -> bool:
    return header["sizeof_hdr"] == 540 and header["dim"][0] > 5 and set(header["dim"][1:5]) == {1}


def read_xml(stream: IO[bytes], header: Any, path: Path) -> ElementTree.Element:
    """The Matrix element."""
    start, end = header.single_vox_offset, header.get_data_offset()
    limits.check_limit(path, end, limits.TABLE_BYTES, "bytes of header", REFETCH)
    stream.seek(start)
    content = stream.read(end - start)
    try:
        while True:
            size, code = struct.unpack_from(f"{header.endianness}II", content)
            if code == _EXTENSION_CODE:
                root = ElementTree.fromstring(content[8:size].rstrip(b"\0"))
                break
            content = content[max(size, 8) :]
    except (struct.error, ElementTree.ParseError):
        raise DataError(f"{path} is truncated, or is not a CIFTI file. {REFETCH}") from None
    if (matrix := root.find("Matrix")) is None or not root.get("Version", "").startswith("2"):
        raise DataError(
            f"{path} is not CIFTI-2. Convert it with `wb_command -file-convert "
            "-cifti-version-convert`."
        )
    return matrix


def read_layout(matrix: ElementTree.Element, n_rows: int, path: Path) -> SurfaceGeometry:
    axis = matrix.find("MatrixIndicesMap[@AppliesToMatrixDimension='1']")
    if axis is None or axis.find("BrainModel") is None:
        raise DataError(
            f"{path} does not have a row for each vertex or voxel. Give a dense file "
            "(dtseries, dscalar or dlabel), not a parcellated or transposed one."
        )
    try:
        models = sorted(axis.findall("BrainModel"), key=lambda m: int(m.attrib["IndexOffset"]))
        structures = [_structure(model) for model in models]
        box, affine = (), None
        if voxels := [each.indices for each in structures if not each.n_vertices]:
            box, affine = _volume(axis.findall("Volume")[0])
            np.ravel_multi_index(tuple(np.concatenate(voxels).T), box)  # Raises if outside.
        geometry = surface_geometry(structures, path, True, box, affine)
        if geometry.shape != (n_rows,):
            raise ValueError
    except (LookupError, ValueError):
        raise DataError(f"{path} describes its rows inconsistently. {REFETCH}") from None
    return geometry


def repetition_time(matrix: ElementTree.Element) -> float:
    """The step of the series axis in seconds, or NaN."""
    axis = matrix.find("MatrixIndicesMap[@SeriesStep]")
    if axis is None or axis.get("SeriesUnit", "").upper() != "SECOND":
        return math.nan
    try:
        return float(axis.attrib["SeriesStep"]) * 10 ** float(axis.get("SeriesExponent", 0))
    except (ValueError, OverflowError):
        return math.nan


def label_names(matrix: ElementTree.Element) -> dict[int, str]:
    labels = matrix.findall("MatrixIndicesMap/NamedMap/LabelTable/Label[@Key]")
    return {int(each.attrib["Key"]): (each.text or "").strip() for each in labels}


def stream_maps(
    stream: IO[bytes], offset: int, dtype: np.dtype, n_maps: int, n_rows: int, path: Path
) -> Iterator[np.ndarray]:
    """Each map in turn. The file holds one row after another, so a long one is read in passes."""
    row_bytes = n_maps * dtype.itemsize
    passes = math.ceil(row_bytes * n_rows / _HELD_BYTES)
    step, rows = math.ceil(n_maps / passes), max(_READ_BYTES // row_bytes, 1)
    held = np.empty((step, n_rows), dtype)
    for first in range(0, n_maps, step):
        maps = held[: n_maps - first]
        stream.seek(offset)
        for start in range(0, n_rows, rows):
            size = min(rows, n_rows - start) * row_bytes
            if len(content := stream.read(size)) < size:
                raise DataError(f"{path} is truncated. {REFETCH}")
            block = np.frombuffer(content, dtype).reshape(-1, n_maps)
            maps[:, start : start + rows] = block[:, first : first + step].T
        yield from map(np.copy, maps)


def dscalar(maps: np.ndarray, names: Sequence[str], geometry: SurfaceGeometry) -> bytes:
    """The file of (maps, rows) values."""
    named = "".join(f"<NamedMap><MapName>{escape(name)}</MapName></NamedMap>" for name in names)
    return _file(maps, f'"CIFTI_INDEX_TYPE_SCALARS">{named}', "ConnDenseScalar", geometry)


def dtseries(scans: np.ndarray, seconds: float, geometry: SurfaceGeometry) -> bytes:
    axis = (
        f'"CIFTI_INDEX_TYPE_SERIES" NumberOfSeriesPoints="{len(scans)}" SeriesExponent="0" '
        f'SeriesStart="0" SeriesStep="{seconds}" SeriesUnit="SECOND">'
    )
    return _file(scans, axis, "ConnDenseSeries", geometry)


def _file(maps: np.ndarray, first_axis: str, intent: str, geometry: SurfaceGeometry) -> bytes:
    opening = '<MatrixIndicesMap AppliesToMatrixDimension="{}" IndicesMapToDataType='
    xml = (
        '<?xml version="1.0" encoding="UTF-8"?>\n<CIFTI Version="2"><Matrix>'
        f"{opening.format(0)}{first_axis}</MatrixIndicesMap>"
        f'{opening.format(1)}"CIFTI_INDEX_TYPE_BRAIN_MODELS">{_brain_models(geometry)}'
        "</MatrixIndicesMap></Matrix></CIFTI>"
    ).encode()
    size = -(-(len(xml) + 8) // 16) * 16
    header = nib.Nifti2Header(endianness="<")
    header.set_data_dtype("<f4")
    header["dim"] = (6, 1, 1, 1, 1, *maps.shape, 1)
    header.set_intent(intent, name=intent)
    header["vox_offset"], header["scl_slope"], header["scl_inter"] = 544 + size, 1, 0
    extension = struct.pack("<III", 1, size, _EXTENSION_CODE) + xml.ljust(size - 8, b"\0")
    return b"".join([header.binaryblock, extension, maps.astype("<f4", copy=False).tobytes("F")])


@lru_cache(maxsize=1)
def _brain_models(geometry: SurfaceGeometry) -> str:
    parts = []
    if geometry.box:
        tag, affine = "TransformationMatrixVoxelIndicesIJKtoXYZ", geometry.affine.ravel()
        parts.append(
            f'<Volume VolumeDimensions="{",".join(map(str, geometry.box))}">'
            f'<{tag} MeterExponent="-3">{" ".join(f"{x:.10f}" for x in affine)}</{tag}></Volume>'
        )
    for structure, rows in geometry.spans():
        kind, tag = 'VOXELS"', "VoxelIndicesIJK"
        if structure.n_vertices:
            kind = f'SURFACE" SurfaceNumberOfVertices="{structure.n_vertices}"'
            tag = "VertexIndices"
        parts.append(
            f'<BrainModel IndexOffset="{rows.start}" IndexCount="{len(structure.indices)}" '
            f'BrainStructure="{_PREFIX}{structure.name}" ModelType="CIFTI_MODEL_TYPE_{kind}>'
            f"<{tag}>{' '.join(map(str, structure.indices.ravel().tolist()))}</{tag}></BrainModel>"
        )
    return "".join(parts)


def _structure(model: ElementTree.Element) -> Structure:
    name = model.attrib["BrainStructure"].removeprefix(_PREFIX)
    if not name.replace("_", "").isalnum():
        raise ValueError
    if model.attrib["ModelType"] != "CIFTI_MODEL_TYPE_SURFACE":
        return Structure(name, _indices(model.findtext("VoxelIndicesIJK", ""), 3), 0)
    vertices = _indices(model.findtext("VertexIndices", ""), 1)[:, 0]
    n_vertices, highest = int(model.attrib["SurfaceNumberOfVertices"]), vertices.max()
    if n_vertices <= highest:
        # A count that leaves out the medial wall is mended if the vertices span a standard mesh.
        (n_vertices,) = (size for size in DENSITIES.values() if 0.99 * size < highest < size)
    return Structure(name, vertices, n_vertices)


@lru_cache(maxsize=64)
def _indices(text: str, width: int) -> np.ndarray:
    """Cached, so that the plans of many participants share one copy."""
    indices = np.array(text.split(), np.int64).reshape(-1, width)
    if indices.min() < 0 or len(np.unique(indices, axis=0)) < len(indices):
        raise ValueError
    indices.flags.writeable = False
    return indices


def _volume(volume: ElementTree.Element) -> tuple[Any, np.ndarray]:
    box = tuple(map(int, volume.attrib["VolumeDimensions"].split(",")))
    transform = volume.findall("TransformationMatrixVoxelIndicesIJKtoXYZ")[0]
    affine = np.array((transform.text or "").split(), float).reshape(4, 4)
    affine[:3] *= 10.0 ** (int(transform.get("MeterExponent", -3)) + 3)
    if not np.isfinite(affine).all() or not np.linalg.det(affine):
        raise ValueError
    return box, affine
