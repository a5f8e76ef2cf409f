"""The mask and the record that every analysis has, at either level."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_bayes.dataset.atlases.atlas import Atlas
from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.dataset.surfaces import gifti
from bids_bayes.dataset.surfaces.layout import SurfaceGeometry
from bids_bayes.derivatives.description import atlas_record, versions
from bids_bayes.derivatives.formats import json_bytes
from bids_bayes.derivatives.names import SOURCE_ENTITIES, Names, with_hemisphere
from bids_bayes.derivatives.records import (
    FEW_VOXELS,
    FORMAT_VERSION,
    AnalysisRecord,
    ContrastRecord,
)
from bids_bayes.derivatives.write.bundle import Bundle
from bids_bayes.design.types import Contrast
from bids_bayes.models.base.results import Key
from bids_bayes.space.domain import MaskedDomain


@dataclass(frozen=True, eq=False)
class Provenance:
    """The part of an analysis record that both levels fill in the same way."""

    entities: Mapping[str, str]
    sources: list[str]
    participants: list[str]
    recipe: Mapping[str, Any]
    units: str
    atlas: Atlas | None
    methods: str
    warnings: list[str]


def start_bundle(
    provenance: Provenance,
    keys: Sequence[Key],
    geometry: Geometry,
    grid: MaskedDomain,
    mean: np.ndarray | None,
) -> Bundle:
    entities = {n: provenance.entities[n] for n in SOURCE_ENTITIES if n in provenance.entities}
    names = Names.for_keys(entities, keys)
    record = AnalysisRecord(
        FormatVersion=FORMAT_VERSION,
        Level="participant" if "sub" in entities else "group",
        Entities=entities,
        Sources=provenance.sources,
        Participants=provenance.participants,
        Recipe=dict(provenance.recipe),
        Units=provenance.units,
        Mask=names.path("mask.nii.gz", desc="analysis"),
        Background=None if mean is None else names.path("boldref.nii.gz", desc="mean"),
        Voxels=grid.n_voxels,
        Atlas=atlas_record(provenance.atlas),
        Designs=[],
        Contrasts=[],
        Methods=provenance.methods,
        Warnings=provenance.warnings,
        Versions=versions(),
        Fingerprint="",
    )
    if grid.regions is not None and grid.n_voxels <= FEW_VOXELS:
        record["VoxelRegions"] = [(None, *grid.region_names)[region] for region in grid.regions]
    bundle = Bundle(names, geometry, grid, record)
    space = {"SpatialReference": "orig"} if "space" not in entities else {}
    if "space" in entities and provenance.sources:
        space["SpatialReference"] = provenance.sources[0]
    if "den" in entities:
        space["Density"] = str(geometry)
    if "res" in entities:
        space["Resolution"] = " x ".join(f"{size:g}" for size in geometry.voxel_size) + " mm"
    record["Mask"] = bundle.image(
        record["Mask"], grid.mask, {"Description": "The voxels analysed.", "Type": "Brain", **space}
    )
    if mean is not None and record["Background"]:
        sidecar = {"Description": "The mean BOLD image.", "SkullStripped": False, **space}
        record["Background"] = bundle.image(record["Background"], mean, sidecar)
    if isinstance(geometry, SurfaceGeometry):
        record["Surfaces"] = {h: _add_meshes(bundle, geometry, h) for h in geometry.hemispheres}
        origins = (each.origin or "the given surface" for each in geometry.midthickness.values())
        if origin := " and ".join(dict.fromkeys(origins)):
            record["Methods"] += f" Cortical distances, areas and coordinates came from {origin}."
    return bundle


def _add_meshes(bundle: Bundle, geometry: SurfaceGeometry, hemi: str) -> dict[str, str]:
    """The group level and the report need them, and so does anyone who views the maps."""
    surfaces = {"midthickness": geometry.midthickness[hemi], "inflated": geometry.inflated(hemi)}
    return {
        kind: bundle.add(
            with_hemisphere(bundle.names.path(f"{kind}.surf.gii"), hemi),
            gifti.mesh(surface, hemi, kind),
        )
        for kind, surface in surfaces.items()
    }


def finish_bundle(bundle: Bundle, contrasts: Sequence[Contrast], field: str) -> Bundle:
    record = bundle.analysis
    record["Contrasts"] = [
        ContrastRecord(
            Name=contrast.name,
            Label=bundle.names.labels[field][contrast.name],
            Test=contrast.test,
            Weights=[dict(row) for row in contrast.rows],
        )
        for contrast in contrasts
    ]
    ignored = {"Versions", "Warnings", "Methods"}
    if record["Level"] == "group":
        # Its sources depend on the estimators of the call, and its maps have their own checksum.
        ignored |= {"Sources", "Inputs", "ParticipantChecks"}
    inputs = {name: value for name, value in record.items() if name not in ignored}
    digest = hashlib.sha256(json_bytes(inputs))
    for name, content in bundle.files.items():
        if not name.endswith(".json"):
            digest.update(content)
    record["Fingerprint"] = digest.hexdigest()[:16]
    bundle.record(bundle.names.path("record.json", desc="analysis"), record)
    return bundle
