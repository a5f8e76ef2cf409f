"""Surface images in memory (CIFTI, GIFTI and nilearn's) and their meshes."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from bids_bayes.dataset.io.images import read_geometry
from bids_bayes.dataset.surfaces import gifti
from bids_bayes.dataset.surfaces.gifti import Surface
from bids_bayes.dataset.surfaces.layout import SurfaceGeometry
from bids_bayes.derivatives import formats
from bids_bayes.errors import BidsBayesError, DataError, UsageError

_HEMISPHERES = {"left": "L", "right": "R"}
_SIDES = {hemi: side for side, hemi in _HEMISPHERES.items()}
_MESH = "mesh"  # the entry of a result's `extra`, by which it brings its mesh to the group level


def is_surface(image: Any) -> bool:
    return isinstance(image, nib.Cifti2Image | nib.GiftiImage | Mapping) or _is_nilearns(image)


def _is_nilearns(image: Any) -> bool:
    """Without importing nilearn, which is slow."""
    return hasattr(getattr(image, "mesh", None), "parts")


def surface_file(image: Any, stem: Path) -> Path:
    if isinstance(image, nib.Cifti2Image):
        if nib.is_proxy(image.dataobj) and (name := image.get_filename()):
            return Path(name).absolute()
        values = np.asanyarray(image.dataobj).astype(np.float32, copy=False)
        stem.write_bytes(nib.Cifti2Image(values, image.header, dtype=np.float32).to_bytes())
        return stem
    paths = []
    for side, part in _parts(image, stem.name).items():
        paths.append(stem.with_name(f"{stem.name}_hemi-{_HEMISPHERES[side]}.func.gii"))
        maps = _maps(part, stem.name)
        paths[-1].write_bytes(gifti.metric(maps, [""] * len(maps), _HEMISPHERES[side]))
    return min(paths)


def _parts(image: Any, name: str) -> Mapping[str, Any]:
    if isinstance(image, nib.GiftiImage):
        metadata = [image.meta, *(each.meta for each in image.darrays[:1])]
        stated = {each.get("AnatomicalStructurePrimary") for each in metadata}
        for side in _HEMISPHERES:
            if f"Cortex{side.title()}" in stated:
                return {side: image}
        raise DataError(f"{name} does not say its hemisphere. Give it as {{'left': image}}.")
    parts = image.data.parts if _is_nilearns(image) else image
    if not parts or set(parts) - set(_HEMISPHERES):
        raise UsageError(f"{name} has the keys {list(parts)}. Give left, right or both.")
    return parts


def _maps(part: Any, name: str) -> np.ndarray:
    """(maps, vertices)."""
    if isinstance(part, str | os.PathLike):
        return np.array(gifti.read_maps(Path(part)))
    arrays = [each.data for each in part.darrays] if isinstance(part, nib.GiftiImage) else [part]
    if len({np.shape(each) for each in arrays}) != 1 or np.ndim(arrays[0]) not in (1, 2):
        raise DataError(f"{name} does not hold a value for each vertex. Give a map or a series.")
    return np.vstack([np.reshape(each, (len(each), -1)).T for each in arrays])


def meshes_of(image: Any) -> dict[str, Surface]:
    """Those that an image brings along, or that lie by the files that it names."""
    if _is_nilearns(image):
        return read_meshes(image.mesh)
    if isinstance(image, nib.GiftiImage | Mapping):
        found: dict[str, Surface] = {}
        for side, part in _parts(image, "The image").items():
            hemi, own = _HEMISPHERES[side], getattr(part, "extra", {}).get(_MESH, {})
            if isinstance(part, str | os.PathLike):
                with suppress(BidsBayesError):
                    own = getattr(read_geometry(Path(part).absolute()), "midthickness", {})
            found |= {hemi: own[hemi]} if hemi in own else {}
        return found
    return dict(image.extra.get(_MESH, {})) if isinstance(image, nib.Cifti2Image) else {}


def read_meshes(mesh: Any) -> dict[str, Surface]:
    from nilearn.surface import load_surf_mesh

    parts, found = getattr(mesh, "parts", mesh), {}
    if not isinstance(parts, Mapping) or not parts or set(parts) - set(_HEMISPHERES):
        raise UsageError("Give mesh as {'left': ..., 'right': ...}, or as nilearn's PolyMesh.")
    for side, part in parts.items():
        try:
            loaded = load_surf_mesh(part)
        except (OSError, ValueError, TypeError) as error:
            raise DataError(f"The {side} mesh cannot be read: {error}") from None
        arrays = np.asarray(loaded.coordinates), np.asarray(loaded.faces)
        found[_HEMISPHERES[side]] = gifti.checked_surface(*arrays, f"The {side} mesh")
    return found


def surface_image(values: np.ndarray, geometry: SurfaceGeometry, nilearn_mesh: Any) -> Any:
    if nilearn_mesh is not None:
        from nilearn.surface import SurfaceImage

        data = values.astype(np.uint8 if values.dtype == bool else np.float32).T
        parts = {_SIDES[str(each.hemisphere)]: data[rows] for each, rows in geometry.spans()}
        return SurfaceImage(nilearn_mesh, parts)
    kind = nib.Cifti2Image if geometry.cifti else nib.GiftiImage
    images = [kind.from_bytes(each) for each in formats.image_bytes("map.nii.gz", values, geometry)]
    for image in images:
        image.extra[_MESH] = geometry.midthickness
    sides = map(_SIDES.get, geometry.hemispheres)
    return images[0] if len(images) == 1 else dict(zip(sides, images, strict=True))


def nilearn_mesh(image: Any) -> Any:
    return image.mesh if _is_nilearns(image) else None
