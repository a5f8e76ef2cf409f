"""Atlases: label images with the names of their regions."""

import itertools
import re
from collections import Counter
from pathlib import Path

import numpy as np

from bids_bayes.dataset.atlases import surface_labels, template_flow
from bids_bayes.dataset.atlases.atlas import Atlas
from bids_bayes.dataset.atlases.template_flow import cached_template
from bids_bayes.dataset.find.pairing import IMAGE_EXTENSIONS
from bids_bayes.dataset.io import images, limits
from bids_bayes.dataset.io.files import check_present
from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.dataset.io.tables import Table, read_table
from bids_bayes.dataset.surfaces.templates import family
from bids_bayes.errors import DataError, UsageError

__all__ = ["cached_template", "check_overlap", "coverage_notes", "find_atlas", "region_indices"]

MIN_COVERAGE = 0.1
_BACKGROUND = {"background", "unknown", "none", "bg", "outside", "unlabeled", "unlabelled", "???"}
_INDEX_COLUMNS = ("index", "id", "label_id", "roi_id", "value", "number", "label")
_NAME_COLUMNS = ("name", "label", "region", "label_name", "roi_name", "region_name")


def find_atlas(name_or_path: str | Path, space: str | None) -> Atlas:
    """A label image, with names from the `.tsv` beside it, or a TemplateFlow atlas in `space`."""
    text = str(name_or_path)
    if text.endswith(surface_labels.EXTENSIONS):
        return _surface_atlas(Path(text).expanduser().absolute())
    if family(space) in ("fsLR", "fsaverage", "fsnative", "grayordinates"):
        raise UsageError(
            f"The data lie on the surface {space}, and --atlas {text} is not a surface atlas. "
            "Give a .dlabel.nii, .label.gii or .annot file of the data's mesh."
        )
    if text.endswith(IMAGE_EXTENSIONS) or "/" in text:
        image = Path(text).expanduser().absolute()
        title = image.name.removesuffix(".gz").removesuffix(".nii")
        beside = image.with_name(f"{title}.tsv")
        table = beside if beside.is_symlink() or beside.exists() else None
        _check_space(image, space)
        names = None if table else template_flow.derived_names(image)
    else:
        title, image, table = template_flow.atlas_files(text, space)
        names = template_flow.derived_names(image)
    labels = _labels(image)
    names = names or (_names(table, labels) if table else dict.fromkeys(labels))
    return Atlas(title, image, _unique(names))


def region_indices(atlas: Atlas, geometry: Geometry, mask: np.ndarray) -> np.ndarray:
    """For each voxel of the mask, its region's place in `atlas.names` from 1, or else 0.

    A region that the mask barely covers gets no voxels: their mean would not stand for it.
    """
    if atlas.on_surface:
        source, values, _ = surface_labels.read_labels(atlas.path)
        images.check_comparable(atlas.path, source, geometry)
        volume = images.resample(values, source, geometry, nearest=True)
    else:
        volume = np.rint(np.nan_to_num(images.read_volume(atlas.path, geometry, nearest=True)))
    places = np.searchsorted([0, *atlas.names], volume)
    size = len(atlas.names) + 1
    inside, whole = (np.bincount(each.ravel(), minlength=size) for each in (places[mask], places))
    regions = np.where((inside >= MIN_COVERAGE * whole)[places[mask]], places[mask], 0)
    if not regions.any():
        raise DataError(
            f"No region of {atlas.path} lies in the analysis mask. "
            "Give an atlas in the space of the data."
        )
    return regions.astype(np.int32)


def coverage_notes(atlas: Atlas, geometry: Geometry, regions: np.ndarray) -> list[str]:
    notes = []
    if not atlas.on_surface and not images.same_grid(images.read_geometry(atlas.path), geometry):
        notes.append(f"The atlas {atlas.title} was resampled to the data by nearest neighbour.")
    counts = np.bincount(regions, minlength=len(atlas.names) + 1)[1:]
    if empty := list(itertools.compress(atlas.names.values(), counts == 0)):
        notes.append(
            f"{len(empty)} of {len(counts)} regions have under {MIN_COVERAGE:.0%} of their voxels "
            f"in the mask, and are n/a: {', '.join(empty[:10])}{', ...' * (len(empty) > 10)}."
        )
    return notes


def check_overlap(atlas: Atlas, geometry: Geometry) -> None:
    """Refuse an atlas whose field of view lies wholly outside the data's."""
    source = atlas.geometry or images.read_geometry(atlas.path)
    images.check_comparable(atlas.path, source, geometry)
    if atlas.on_surface:
        return
    corners = np.array(list(itertools.product(*((-0.5, n - 0.5) for n in source.shape), [1]))).T
    reach = (np.linalg.solve(geometry.affine, source.affine) @ corners)[:3]
    if (reach.max(axis=1) < 0).any() or (reach.min(axis=1) > np.subtract(geometry.shape, 1)).any():
        raise DataError(f"{atlas.path} does not overlap the data. Give an atlas in their space.")


def _surface_atlas(path: Path) -> Atlas:
    check_present(path)
    geometry, _, names = surface_labels.read_labels(path)
    limits.check_limit(path, len(names), limits.ATLAS_REGIONS, "regions", "Use a coarser atlas.")
    first = images.files_of(path)[0]
    title = re.sub(
        r"^[lr]h\.|_?hemi-[LR]|\.[LR](?=\.)|\.(dlabel\.nii|label\.gii|annot)$", "", first.name
    )
    return Atlas(title.strip("_") or "atlas", first, _unique(names), geometry)


def _check_space(image: Path, space: str | None) -> None:
    entities = dict(part.partition("-")[::2] for part in image.name.split("_"))
    own = entities.get("space") or entities.get("tpl")
    # The MNI templates agree to a few millimetres, and atlases are commonly shared among them.
    if own and own.startswith("MNI") and not (space or "").startswith("MNI"):
        raise UsageError(
            f"{image} is in the space {own}, and the data are in {space or 'scanner'} space. "
            "Choose another --space or --atlas."
        )


def _labels(image: Path) -> list[int]:
    values = np.unique(np.nan_to_num(images.read_volume(image)))
    if values[0] < 0 or values[-1] >= 2**24 or np.abs(values - np.rint(values)).max() > 1e-2:
        raise DataError(
            f"{image} is not a label image: its values must be whole numbers from 0 to "
            f"{2**24 - 1:,}. Resample labels by nearest neighbour only."
        )
    labels = sorted({round(float(value)) for value in values} - {0})
    if not labels:
        raise DataError(f"{image} is 0 everywhere. Give an image with a label for each region.")
    limits.check_limit(image, len(labels), limits.ATLAS_REGIONS, "regions", "Use a coarser atlas.")
    return labels


def _names(path: Path, labels: list[int]) -> dict[int, str | None]:
    table = read_table(path)
    index = _column(table, _INDEX_COLUMNS, "")
    names = table.text(_column(table, _NAME_COLUMNS, index))
    listed: dict[int, str | None] = {}
    for row, (number, name) in enumerate(zip(table.numbers(index), names, strict=True)):
        if not (number >= 0 and number.is_integer()) or int(number) in listed:
            raise DataError(f"{table.where(row, index)}: give each region its own whole number.")
        listed[int(number)] = name
    first = (listed.pop(0, None) or "background").lower()
    if first not in _BACKGROUND and labels[-1] not in listed and labels[-1] - 1 in listed:
        raise DataError(
            f"{path} seems to count regions from 0, while the image counts them from 1. "
            "Give each name the value that its region has in the image."
        )
    if not set(labels) & set(listed):
        raise DataError(f"{path} names none of the labels in its image. Check its {index} column.")
    # A table much longer than the atlas is a general look-up table, like FreeSurfer's.
    kept = {*labels, *listed} if len(listed) <= 2 * len(labels) else set(labels)
    return {label: listed.get(label) for label in sorted(kept)}


def _column(table: Table, options: tuple[str, ...], taken: str) -> str:
    for name in options:
        if name in table and name != taken:
            return name
    raise DataError(
        f"{table.path} has no column {options[0]!r}. It needs the columns index and name, "
        f"and has: {', '.join(table.names)}."
    )


def _unique(names: dict[int, str | None]) -> dict[int, str]:
    counts = Counter(names.values())
    unique = {
        label: name if name and counts[name] == 1 else f"{name or 'region'}_{label}"
        for label, name in names.items()
    }
    return unique if len(set(unique.values())) == len(unique) else _unique(dict(unique))
