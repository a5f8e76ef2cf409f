"""The bytes of each kind of output file. The same values always give the same bytes."""

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip

from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.dataset.surfaces import cifti, gifti
from bids_bayes.dataset.surfaces.layout import SurfaceGeometry
from bids_bayes.derivatives.names import with_hemisphere
from bids_bayes.models.base.results import Stored

FORMULA_STARTS = ("=", "+", "-", "@", "'")
"""Text that starts so is written behind an apostrophe, so that a spreadsheet does not run it."""


def image_files(name: str, values: np.ndarray, geometry: Geometry) -> dict[str, bytes]:
    """The files of one map or of several along the first axis, by `image_names`."""
    return dict(zip(image_names(name, geometry), image_bytes(name, values, geometry), strict=True))


def image_names(name: str, geometry: Geometry) -> list[str]:
    """What a name that ends in .nii.gz becomes. The first stands for both hemispheres."""
    if not isinstance(geometry, SurfaceGeometry):
        return [name]
    stem = name.removesuffix(".nii.gz")
    if geometry.cifti:
        return [f"{stem}.dscalar.nii"]
    return [with_hemisphere(f"{stem}.func.gii", hemi) for hemi in geometry.hemispheres]


def image_bytes(name: str, values: np.ndarray, geometry: Geometry) -> list[bytes]:
    if not isinstance(geometry, SurfaceGeometry):
        return [nifti(values, geometry)]
    maps, title = np.atleast_2d(values), Path(name).name.removesuffix(".nii.gz")
    titles = [title] if values.ndim == 1 else [f"{title} {n + 1}" for n in range(len(maps))]
    if geometry.cifti:
        return [cifti.dscalar(maps, titles, geometry)]
    return [
        gifti.metric(maps[:, rows], titles, str(structure.hemisphere))
        for structure, rows in geometry.spans()
    ]


def nifti(volume: np.ndarray, geometry: Geometry) -> bytes:
    """A compressed image of (x, y, z) or (volumes, x, y, z) values, fastest in Fortran order."""
    values = volume.astype(np.uint8 if volume.dtype == bool else np.float32, copy=False)
    values = np.moveaxis(values, 0, -1) if values.ndim == 4 else values
    kind = nib.Nifti1Image if max(values.shape) < 2**15 else nib.Nifti2Image
    image = kind(values, geometry.affine)
    image.set_sform(geometry.affine, geometry.xform_code or "aligned")
    image.set_qform(geometry.affine, geometry.xform_code or "aligned")
    header = image.header
    header.set_xyzt_units("mm")
    header["vox_offset"], header["scl_slope"], header["scl_inter"] = header.single_vox_offset, 1, 0
    content = b"".join([header.binaryblock, bytes(4), values.ravel(order="F").data])
    return igzip.compress(content, compresslevel=1, mtime=0)


def json_bytes(content: Mapping[str, Any]) -> bytes:
    return (json.dumps(plain(content), indent=2, ensure_ascii=False) + "\n").encode()


def plain(value: Any) -> Any:
    """`value` in JSON's own types."""
    if isinstance(value, Mapping):
        return {str(name): plain(each) for name, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def tsv(header: Sequence[str], columns: Sequence[Sequence[Any] | np.ndarray]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(map(_cell, row) for row in (header, *zip(*columns, strict=True)))
    return text.getvalue().encode()


def _cell(value: Any) -> str:
    value = plain(value)
    if value is None:
        return "n/a"
    if isinstance(value, str):
        value = " ".join(value.split())
        return f"'{value}" if value.startswith(FORMULA_STARTS) else value
    return str(value).lower() if isinstance(value, int) else f"{value:.7g}"


def npz(stored: Stored, mask: np.ndarray, geometry: Geometry) -> bytes:
    """Stored statistics with their own mask and affine, so that the file stands alone."""
    arrays: dict[str, Any] = {"mask": np.argwhere(mask).astype(np.uint16)}
    if isinstance(geometry, SurfaceGeometry):
        arrays = {"mask": np.argwhere(mask).astype(np.uint32), "rows": geometry.keys()[mask]}
    arrays |= {"shape": np.array(mask.shape), "affine": geometry.affine}
    arrays |= {f"arrays/{name}": values for name, values in stored.arrays.items()}
    arrays |= {f"voxels/{name}": values for name, values in stored.voxel_arrays.items()}
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **arrays)
    return content.getvalue()
