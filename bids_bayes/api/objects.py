"""Images and tables in memory, as the files that the command's readers take, and back."""

import gzip
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel.filebasedimages import ImageFileError

from bids_bayes.api import surfaces
from bids_bayes.dataset.find.pairing import IMAGE_EXTENSIONS
from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.dataset.io.images import read_geometry
from bids_bayes.dataset.surfaces.layout import SurfaceGeometry
from bids_bayes.derivatives import formats
from bids_bayes.errors import DataError, UsageError

_OTHER_FORMATS = (".img", ".hdr", ".mgz", ".mgh")


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | pd.Series) else [value]


def table_file(table: Any, stem: Path, prefix: str = "column") -> Path | None:
    """`stem` is named after the argument, which messages about the file then name."""
    if table is None or isinstance(table, str | os.PathLike):
        return None if table is None else Path(table).expanduser().absolute()
    if isinstance(table, np.ndarray) and table.ndim in (1, 2):
        table = pd.DataFrame(table)
    if not isinstance(table, pd.DataFrame):
        raise UsageError(f"{stem.name} is a {type(table).__name__}. Give a DataFrame or a path.")
    if not len(table.columns):
        raise DataError(f"{stem.name} has no columns. Give a table with some, or None.")
    header = [name if isinstance(name, str) else f"{prefix}_{name}" for name in table.columns]
    # As float64, since the shortest text of a float32 is another number.
    kinds = {name: float for name, kind in table.dtypes.items() if kind in (bool, np.float32)}
    table.astype(kinds).to_csv(stem, sep="\t", header=header, index=False, na_rep="n/a")
    return stem


def image_file(image: Any, stem: Path, t_r: float | None = None) -> Path:
    if isinstance(image, str | os.PathLike) and not str(image).endswith(_OTHER_FORMATS):
        return Path(image).expanduser().absolute()
    if isinstance(image, str | os.PathLike | list | tuple):
        image = _through_nibabel(image, stem.name)
    if surfaces.is_surface(image):
        return surfaces.surface_file(image, stem)
    if not isinstance(image, nib.spatialimages.SpatialImage):
        raise UsageError(
            f"{stem.name} is a {type(image).__name__}. Give a path, a nibabel image or a "
            "SurfaceImage. For arrays, see bids_bayes.api.fit."
        )
    return _own_file(image) or _save_volume(image, stem, t_r)


def _through_nibabel(image: Any, name: str) -> Any:
    """A format that the command does not read, or a run that is a list of volumes."""
    try:
        return nib.concat_images(image) if isinstance(image, list | tuple) else nib.load(image)
    except (OSError, ValueError, AttributeError, ImageFileError) as error:
        raise DataError(f"{name} cannot be read as one image: {error}") from None


def _own_file(image: Any) -> Path | None:
    """The file that an image was loaded from, if it cannot have been changed since."""
    name = image.get_filename()
    if not str(name).endswith(IMAGE_EXTENSIONS) or getattr(image.dataobj, "file_like", 0) != name:
        return None
    path = Path(name).absolute()
    return path if np.allclose(read_geometry(path).affine, image.affine) else None


def _save_volume(image: Any, stem: Path, t_r: float | None) -> Path:
    if image.affine is None or not 3 <= len(image.shape) <= 4:
        raise DataError(
            f"{stem.name} has the shape {image.shape}. Give a 3D or 4D image with an affine."
        )
    values = np.asanyarray(image.dataobj)
    if values.dtype.kind not in "biuf":
        raise DataError(f"{stem.name} holds {values.dtype} values. Give real numbers.")
    copy = nib.Nifti2Image(values, image.affine, dtype=np.float32)
    if isinstance(image.header, nib.Nifti1Header) and image.header["sform_code"]:
        copy.set_sform(image.affine, int(image.header["sform_code"]))
    copy.header["pixdim"][4] = t_r or 1
    with stem.open("wb") as stream:
        copy.to_stream(stream)
    return stem


@dataclass(frozen=True, eq=False)
class ImageMaker:
    """Makes images of the kind that the user gave."""

    geometry: Geometry
    nilearn_mesh: Any = None

    def __call__(self, values: np.ndarray) -> Any:
        if isinstance(self.geometry, SurfaceGeometry):
            return surfaces.surface_image(values, self.geometry, self.nilearn_mesh)
        content = gzip.decompress(formats.nifti(values, self.geometry))
        kind = nib.Nifti2Image if content[4:7] == b"n+2" else nib.Nifti1Image
        image = kind.from_bytes(content)
        return kind(np.asarray(image.dataobj).copy(), image.affine, image.header)
