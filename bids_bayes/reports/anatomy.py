"""Anatomical names for places in a standard space, from atlases that are already on the machine."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine

from bids_bayes.dataset.atlases.template_flow import cached_atlas

ATLAS_SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")
NEAR_MM, MOST_LISTED, LEAST_SHARE = 6.0, 4, 0.05
_TISSUE = re.compile("white matter|cerebral cortex|ventric", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Anatomy:
    """`labels` indexes `names` at each voxel of the displayed grid; 0 has no name."""

    labels: np.ndarray
    names: list[str]
    affine: np.ndarray
    source: str

    def at(self, voxel: list[int]) -> str | None:
        """The region at a voxel, or else the nearest one within `NEAR_MM`."""
        if label := self.labels[tuple(voxel)]:
            return self.names[label]
        reach = np.ceil(NEAR_MM / np.linalg.norm(self.affine[:3, :3], axis=0)).astype(int)
        corner = np.maximum(voxel - reach, 0)
        box = tuple(map(slice, corner, voxel + reach + 1))
        named = np.argwhere(self.labels[box]) + corner
        distances = np.linalg.norm((named - voxel) @ self.affine[:3, :3].T, axis=1)
        if not (distances <= NEAR_MM).any():
            return None
        return f"near {self.names[self.labels[tuple(named[distances.argmin()])]]}"

    def extent(self, cluster: np.ndarray) -> str:
        """The regions that hold most of a cluster, with their shares of its voxels."""
        shares = np.bincount(self.labels[cluster]) / np.count_nonzero(cluster)
        largest = [label for label in np.argsort(-shares, kind="stable") if label][:MOST_LISTED]
        listed = (label for label in largest if shares[label] >= LEAST_SHARE)
        return "; ".join(f"{self.names[label]} {shares[label]:.0%}" for label in listed)


def _readable(name: str) -> str:
    """Schaefer's "7Networks_LH_Vis_3" as "Left Vis 3"."""
    if not (parcel := re.fullmatch(r"\d+Networks_([LR])H_(.+)", name)):
        return name.strip()
    return f"{'Left' if parcel[1] == 'L' else 'Right'} {parcel[2].replace('_', ' ')}"


def _atlases(space: str) -> tuple[str, list[tuple[Path, Mapping[int, str]]]]:
    """Harvard-Oxford where it is at hand, since its names are anatomy, and else Schaefer."""
    spaces = sorted(ATLAS_SPACES, key=lambda each: each != space)
    for name, title in (("HarvardOxford", "Harvard-Oxford"), ("Schaefer200", "Schaefer 200")):
        for own in spaces:
            if not (cortex := cached_atlas(name, own)):
                continue
            atlases, title = [cortex[1:]], f"the {title} cortical atlas"
            if deep := cached_atlas("HOSPA", own):
                nuclei = {i: text for i, text in deep[2].items() if not _TISSUE.search(text)}
                atlases.append((deep[1], nuclei))
                title += " and the Harvard-Oxford subcortical atlas"
            return f"{title} in {own}" + f", which is close to {space}" * (own != space), atlases
    return "", []


def load_anatomy(space: str, shape: tuple[int, ...], affine: np.ndarray) -> Anatomy | None:
    """Labels by nearest neighbour. A later atlas is laid over an earlier one."""
    source, atlases = _atlases(space) if space.startswith("MNI152") else ("", [])
    if not atlases:
        return None
    labels, names = np.zeros(shape, np.uint16), [""]
    voxels = np.indices(shape, np.float32).reshape(3, -1).T
    for path, regions in atlases:
        image = nib.Nifti1Image.from_filename(path)
        # The border of zeros stands for everything outside the atlas's field of view.
        values = np.pad(np.asarray(image.dataobj).reshape(image.shape[:3]), 1)
        to_atlas = np.linalg.solve(image.affine, affine).astype(np.float32)
        index = np.floor(apply_affine(to_atlas, voxels) + 1.5).astype(np.int32)
        flat = np.ravel_multi_index(tuple(index.T), values.shape, mode="clip")
        found = np.rint(values.ravel()[flat]).astype(int).reshape(shape)
        places = np.zeros(max(found.max(), *regions) + 1, np.uint16)
        places[list(regions)] = len(names) + np.arange(len(regions))
        labels = np.where(places[found], places[found], labels)
        names += map(_readable, regions.values())
    return Anatomy(labels, names, affine, source)


def naming_note(space: str, anatomy: Anatomy | None) -> str | None:
    """Where the names come from, or how to get some. None outside the standard spaces."""
    if not space.startswith("MNI152"):
        return None
    own = space if space in ATLAS_SPACES else ATLAS_SPACES[1]
    fetch = (
        f"fetch Harvard-Oxford with `python -c \"from templateflow import api; api.get('{own}', "
        "atlas=['HOCPAL', 'HOSPA'], desc='th25', resolution=2)\"`, and run again with "
        "`--reports-only`."
    )
    if not anatomy:
        return f"No atlas of this space is on this machine. To name the clusters, {fetch}"
    return (
        f"Names are from {anatomy.source}. An atlas describes an average brain, and “near” means "
        f"within {NEAR_MM:g} mm."
        + f" For the names of gyri, {fetch}"
        * ("Schaefer" in anatomy.source)
    )
