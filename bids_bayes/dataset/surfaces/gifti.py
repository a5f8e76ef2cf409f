"""GIFTI files: one hemisphere's maps or mesh, and the file of the other hemisphere."""

import base64
import math
import os
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.parsers.expat import ExpatError
from xml.sax.saxutils import escape

import nibabel as nib
import numpy as np
from isal import igzip, isal_zlib

from bids_bayes.dataset.io import limits
from bids_bayes.dataset.io.files import check_present
from bids_bayes.errors import DataError

MOST_VERTICES = 2**21
REFETCH = "Fetch it again with `datalad get`, or copy it again."
CORTEX = {"L": "CORTEX_LEFT", "R": "CORTEX_RIGHT"}
_ORIGIN = "BidsBayesOrigin"
_STRUCTURES = {"L": "CortexLeft", "R": "CortexRight"}
# As BIDS, the Human Connectome Project, FreeSurfer and nilearn name hemispheres.
_SIDES = (
    (r"(?<=hemi-)[LR](?=[_.])", "L", "R"),
    (r"(?<=[._])[LR](?=\.)|^[LR](?=\.)", "L", "R"),
    (r"(?<![a-zA-Z0-9])[lr]h(?=[._])", "lh", "rh"),
    (r"(?<=[._-])(left|right)(?=\.)", "left", "right"),
)


@dataclass(frozen=True, eq=False)
class Surface:
    """(vertices, 3) points in millimetres, and (triangles, 3) indices of them."""

    points: np.ndarray
    triangles: np.ndarray
    origin: str = ""  # in words, for the methods text


class Head(NamedTuple):
    """What the start of a file says. A mesh has no maps."""

    n_vertices: int
    n_maps: int
    hemisphere: str | None
    repetition_time: float


def is_gifti(path: Path) -> bool:
    return path.name.endswith((".gii", ".gii.gz"))


def named_hemispheres(path: Path) -> dict[str, Path]:
    """The left and the right file, whether or not they exist; none if the name has no side."""
    for pattern, *sides in _SIDES:
        if re.search(pattern, path.name):
            names = (re.sub(pattern, side, path.name, count=1) for side in sides)
            return dict(zip("LR", map(path.with_name, names), strict=True))
    return {}


def hemisphere_files(path: Path) -> dict[str, Path]:
    """`path` and, if it lies beside it, the other hemisphere's file."""
    if named := named_hemispheres(path):
        return {h: each for h, each in named.items() if each == path or os.path.lexists(each)}
    if not (is_gifti(path) and (hemi := read_head(path).hemisphere)):
        raise DataError(f"{path} does not say its hemisphere. Put hemi-L or hemi-R in its name.")
    return {hemi: path}


def read_head(path: Path, hemi: str | None = None) -> Head:
    """Only the first array is read. A file that is cut short, or is not of `hemi`, is refused."""
    check_present(path)
    with _reading(path), igzip.open(path) if path.suffix == ".gz" else path.open("rb") as stream:
        events = ElementTree.iterparse(stream, ("start", "end"))
        root = next(events)[1]
        first = next(each for event, each in events if (event, each.tag) == ("end", "DataArray"))
        if path.suffix != ".gz":
            stream.seek(max(path.stat().st_size - 256, 0))
            if b"</GIFTI>" not in stream.read():
                raise EOFError("its end is missing")
        if first.get("Intent") == "NIFTI_INTENT_TRIANGLE":
            first = next(each for _, each in events if each.tag == "DataArray")
        shape = [int(first.attrib[f"Dim{n}"]) for n in range(int(first.attrib["Dimensionality"]))]
        n_maps = int(root.attrib["NumberOfDataArrays"]) * math.prod(shape[1:])
        entries = [*root.findall("MetaData/MD"), *first.findall("MetaData/MD")]
        metadata = {each.findtext("Name"): each.findtext("Value", "").strip() for each in entries}
        if first.get("Intent") == "NIFTI_INTENT_NODE_INDEX":
            raise DataError(f"{path} holds only some vertices. Save it with a value for each.")
        limits.check_limit(path, shape[0], MOST_VERTICES, "vertices", "Use a coarser mesh.")
    structure = metadata.get("AnatomicalStructurePrimary")
    stated = next((side for side, name in _STRUCTURES.items() if name == structure), None)
    if hemi and stated and stated != hemi:
        raise DataError(
            f"{path} is named as hemisphere {hemi}, but says that it is {structure}. "
            "Check the file, and correct its name or its metadata."
        )
    is_mesh = first.get("Intent") == "NIFTI_INTENT_POINTSET"
    return Head(shape[0], 0 if is_mesh else n_maps, stated, _seconds(metadata.get("TimeStep")))


def read_maps(path: Path) -> list[np.ndarray]:
    """Series come as one array for each scan, or as one (vertices, scans) array."""
    head = read_head(path)
    with _reading(path):
        arrays = [each.data for each in nib.GiftiImage.from_filename(path).darrays]
        maps = [column for each in arrays for column in each.reshape(len(each), -1).T]
        if len(maps) != head.n_maps or {len(each) for each in maps} != {head.n_vertices}:
            raise ValueError("its arrays differ from their description")
    return maps


def label_names(path: Path) -> dict[int, str]:
    with _reading(path):
        labels = nib.GiftiImage.from_filename(path).labeltable.labels
    return {int(each.key): (getattr(each, "label", None) or "").strip() for each in labels}


def read_surface(path: Path) -> Surface:
    with _reading(path):
        image = nib.GiftiImage.from_filename(path)
        points, triangles = (
            image.get_arrays_from_intent(intent)[0].data for intent in ("pointset", "triangle")
        )
    return replace(checked_surface(points, triangles, path), origin=image.meta.get(_ORIGIN, ""))


def checked_surface(points: np.ndarray, triangles: np.ndarray, source: Path | str) -> Surface:
    shaped = points.shape[1:] == triangles.shape[1:] == (3,) and len(triangles)
    if not (
        shaped
        and np.isfinite(points).all()
        and 0 <= triangles.min() <= triangles.max() < len(points)
    ):
        raise DataError(f"{source} is not a valid triangle mesh. {REFETCH}")
    return Surface(
        np.array(points, np.float32, order="C"), np.array(triangles, np.int32, order="C")
    )


def metric(maps: np.ndarray, names: Sequence[str], hemi: str, intent: str = "NONE") -> bytes:
    """The file of (maps, vertices) values."""
    pairs = zip(maps, names, strict=True)
    return _file([_array(each, "<f4", intent, {"Name": name}) for each, name in pairs], hemi)


def mesh(surface: Surface, hemi: str, kind: str) -> bytes:
    """The file of a midthickness or an inflated surface."""
    metadata = {"AnatomicalStructurePrimary": _STRUCTURES[hemi], "GeometricType": "Inflated"}
    if kind == "midthickness":
        metadata |= {"GeometricType": "Anatomical", "AnatomicalStructureSecondary": "MidThickness"}
    points = _array(surface.points, "<f4", "POINTSET", metadata)
    triangles = _array(surface.triangles, "<i4", "TRIANGLE", {})
    return _file([points, triangles], hemi, **({_ORIGIN: surface.origin} if surface.origin else {}))


def _file(arrays: Sequence[str], hemi: str, **metadata: str) -> bytes:
    """Written here, since nibabel's compression takes most of the time of a small analysis."""
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<GIFTI Version="1.0" NumberOfDataArrays="{len(arrays)}">'
        f"{_metadata({'AnatomicalStructurePrimary': _STRUCTURES[hemi], **metadata})}<LabelTable/>"
        f"{''.join(arrays)}</GIFTI>\n"
    ).encode()


def _array(values: np.ndarray, dtype: str, intent: str, metadata: Mapping[str, str]) -> str:
    dims = " ".join(f'Dim{axis}="{length}"' for axis, length in enumerate(values.shape))
    data = base64.b64encode(isal_zlib.compress(values.astype(dtype).tobytes(), 1)).decode()
    return (
        f'<DataArray Intent="NIFTI_INTENT_{intent}" '
        f'DataType="NIFTI_TYPE_{np.dtype(dtype).name.upper()}" ArrayIndexingOrder="RowMajorOrder" '
        f'Dimensionality="{values.ndim}" {dims} Encoding="GZipBase64Binary" Endian="LittleEndian" '
        f'ExternalFileName="" ExternalFileOffset="0">{_metadata(metadata)}<Data>{data}</Data>'
        "</DataArray>"
    )


def _metadata(entries: Mapping[str, str]) -> str:
    pairs = (f"<MD><Name>{n}</Name><Value>{escape(v)}</Value></MD>" for n, v in entries.items())
    return f"<MetaData>{''.join(pairs)}</MetaData>"


def _seconds(step: str | None) -> float:
    """FreeSurfer writes milliseconds, and the standard asks for seconds."""
    try:
        value = float(step or "") or math.nan
    except ValueError:
        return math.nan
    return value / 1000 if value > 100 else value


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (
        *(OSError, EOFError, StopIteration, LookupError, ValueError, TypeError, AttributeError),
        *(ElementTree.ParseError, ExpatError, zlib.error, isal_zlib.error),
    ) as error:  # type: ignore[misc]
        raise DataError(
            f"{path} is truncated, or is not a GIFTI file of this kind ({error}). {REFETCH}"
        ) from None
