"""Atlases on a surface: CIFTI dlabel, GIFTI label and FreeSurfer annot files."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bids_bayes.dataset.io import images
from bids_bayes.dataset.io.files import check_present
from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.dataset.surfaces import cifti, gifti
from bids_bayes.dataset.surfaces.layout import whole_hemispheres
from bids_bayes.errors import DataError

EXTENSIONS = (".dlabel.nii", ".label.gii", ".annot")
_NO_REGION = re.compile(r"\?\?\?|.*(unknown|background|medial.?wall).*|none", re.IGNORECASE)


class SurfaceLabels(NamedTuple):
    """`values` has each row's label, or 0. `names` has those that occur, in ascending order."""

    geometry: Geometry
    values: np.ndarray
    names: dict[int, str | None]


def read_labels(path: Path) -> SurfaceLabels:
    if not path.name.endswith((".label.gii", ".annot")):
        names = cifti.label_names(images.read_cifti_xml(path))
        return SurfaceLabels(
            images.read_geometry(path), *_regions(images.read_volume(path), names, path)
        )
    sides = {h: _hemisphere(each, h) for h, each in gifti.hemisphere_files(path).items()}
    geometry = whole_hemispheres({hemi: len(side[0]) for hemi, side in sides.items()}, path)
    if len(sides) == 1:
        return SurfaceLabels(geometry, *next(iter(sides.values())))
    (left, left_names), (right, right_names) = sides.values()
    # A label or a name that both hemispheres use stands for two regions.
    shift = max(left_names) if set(left_names) & set(right_names) else 0
    if set(left_names.values()) & set(right_names.values()) - {None}:
        left_names = {label: name and f"L_{name}" for label, name in left_names.items()}
        right_names = {label: name and f"R_{name}" for label, name in right_names.items()}
    joined = left_names | {label + shift: name for label, name in right_names.items()}
    values = np.r_[left, np.where(right > 0, right + shift, 0)]
    return SurfaceLabels(geometry, values, dict(sorted(joined.items())))


def _hemisphere(path: Path, hemi: str) -> tuple[np.ndarray, dict[int, str | None]]:
    if gifti.is_gifti(path):
        if (n_maps := gifti.read_head(path, hemi).n_maps) != 1:
            raise DataError(f"{path} has {n_maps} maps. Give a file of one map.")
        values, names = gifti.read_maps(path)[0], gifti.label_names(path)
    else:
        values, names = _annotation(path)
    if names.get(0) and not _NO_REGION.fullmatch(names[0]):  # Its regions count from 0.
        values, names = values + 1, {label + 1: name for label, name in names.items()}
    return _regions(values, names, path)


def _annotation(path: Path) -> tuple[np.ndarray, dict[int, str]]:
    from nibabel.freesurfer import read_annot

    check_present(path)
    try:
        # The colours are matched here, as nibabel gives an unlisted one to another region.
        colours, table, names = read_annot(path, orig_ids=True)
    except Exception:  # nibabel raises the bare class.
        raise DataError(
            f"{path} is truncated, or is not a FreeSurfer annotation. {gifti.REFETCH}"
        ) from None
    rows = {colour: row for row, colour in enumerate(table[:, 4].tolist()) if colour}
    values = np.array([rows.get(colour, -1) for colour in colours.tolist()])
    return values, {row: name.decode(errors="replace") for row, name in enumerate(names)}


def _regions(
    values: np.ndarray, names: dict[int, str], path: Path
) -> tuple[np.ndarray, dict[int, str | None]]:
    values = np.nan_to_num(values.astype(float))
    if values.max() >= 2**24 or np.abs(values - np.rint(values)).max() > 1e-2:
        raise DataError(f"{path} is not a label file: its values must be whole numbers.")
    labels = np.rint(values).astype(np.int64)
    kept = [
        label
        for label in np.unique(labels[labels > 0]).tolist()
        if not _NO_REGION.fullmatch(names.get(label, ""))
    ]
    if not kept:
        raise DataError(f"{path} has no region. Give a file with a label for each region.")
    return np.where(np.isin(labels, kept), labels, 0), {k: names.get(k) or None for k in kept}
