"""What went into an analysis, as files: its mask, its designs and its record."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bids_bayes.dataset.plans import Atlas, Geometry, LoadedRuns, ParticipantPlan
from bids_bayes.derivatives.bundle import Bundle
from bids_bayes.derivatives.description import atlas_record, source_uri, versions
from bids_bayes.derivatives.formats import json_bytes
from bids_bayes.derivatives.group_loading import LoadedGroup
from bids_bayes.derivatives.group_plans import GroupPlan
from bids_bayes.derivatives.names import SOURCE_ENTITIES, Names
from bids_bayes.derivatives.records import (
    FEW_VOXELS,
    FORMAT_VERSION,
    AnalysisRecord,
    ContrastRecord,
    DesignRecord,
)
from bids_bayes.design.grid import Grid
from bids_bayes.design.types import Contrast
from bids_bayes.models.results import Key

PERCENT = "percent signal change"
OWN_UNITS = "the data's own units"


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


def describe_participant(
    plan: ParticipantPlan, loaded: LoadedRuns, links: Mapping[str, Path]
) -> Bundle:
    sources = dict.fromkeys(path for run in plan.runs for path in (run.bold, *run.sources))
    provenance = Provenance(
        plan.entities,
        [source_uri(path, links) for path in sources],
        [f"sub-{plan.entities['sub']}"],
        plan.recipe,
        PERCENT if loaded.percent_change else OWN_UNITS,
        plan.atlas,
        _participant_methods(plan, loaded),
        [*plan.notes, *loaded.notes],
    )
    keys = [Key(contrast.name) for contrast in plan.contrasts]
    bundle = _start_bundle(provenance, keys, plan.geometry, loaded.grid, loaded.mean_image)
    for number, run in enumerate(plan.runs, start=1):
        design = run.design
        columns = dict(zip(design.task_names, design.task.T, strict=True))
        others = [
            *zip(design.nuisance_names, design.nuisance.T, strict=True),
            ("censored", ~design.keep),
        ]
        for name, column in others:
            columns[f"{name} (nuisance)" if name in columns else name] = column * 1
        label = "_".join(
            f"{name}-{value}"
            for name, value in run.entities.items()
            if name in ("ses", "acq", "ce", "rec", "dir", "run", "echo")
            and name not in plan.entities
        )
        name = bundle.names.path("design.tsv", desc=f"run{number}")
        sidecar = {
            "Description": f"The design of {run.bold.name}.",
            "FrameTimes": design.frame_times,
        }
        bundle.analysis["Designs"].append(
            DesignRecord(
                Label=label or f"run {number}",
                File=bundle.table(name, columns, sidecar),
                TaskColumns=list(design.task_names),
                Rows=len(design.keep),
                Censored=int(np.sum(~design.keep)),
            )
        )
    return _finish(bundle, plan.contrasts, "contrast")


def describe_group(plan: GroupPlan, loaded: LoadedGroup, links: Mapping[str, Path]) -> Bundle:
    """Among the `links`, the output folder has the empty name, as in BIDS URIs."""
    samples, members = plan.samples, plan.members
    people = list(dict.fromkeys(f"sub-{member.entities['sub']}" for member in members))
    provenance = Provenance(
        plan.entities,
        [source_uri(path, links) for member in members for path in member.sources],
        people,
        plan.recipe,
        plan.units,
        plan.atlas,
        f"The group analysis took {len(people)} participants, in the "
        f"{loaded.data.grid.n_voxels:,} voxels that all of them had. {plan.methods}",
        [*plan.notes, *loaded.notes],
    )
    keys = [sample.term_key(term) for sample in samples for term in sample.design.terms]
    bundle = _start_bundle(provenance, keys, plan.geometry, loaded.data.grid, loaded.background)
    bundle.analysis["Fingerprint"] = loaded.checksum
    bundle.analysis["Coverage"] = bundle.image(
        bundle.names.path("probseg.nii.gz", desc="coverage"),
        loaded.coverage,
        {"Description": "The share of participants whose mask holds each voxel."},
    )
    for sample in samples:
        design = sample.design
        rows = [
            " ".join(dict.fromkeys(p.subject.split("_")[0] for p in row))
            for row in sample.observations
        ]
        sidecar = {
            "Description": "The group design. Each observation is a weighted sum of its parts.",
            "Observations": [[part._asdict() for part in row] for row in sample.observations],
            "Terms": {term.name: term.rows for term in design.terms},
        }
        # Samples may share a key, as the mean and the difference of paired sessions do.
        twins = [other for other in samples if other.key == sample.key]
        desc = f"part{twins.index(sample) + 1}" if len(twins) > 1 else ""
        columns = {
            "participant_id": rows,
            **dict(zip(design.column_names, design.matrix.T, strict=True)),
        }
        bundle.analysis["Designs"].append(
            DesignRecord(
                Label=" ".join(filter(None, (*sample.key, desc))),
                File=bundle.table(
                    bundle.names.path("design.tsv", sample.key, desc=desc), columns, sidecar
                ),
                TaskColumns=list(design.column_names),
                Rows=len(rows),
                Censored=0,
            )
        )
    terms = {term.name: term for sample in samples for term in sample.design.terms}
    return _finish(bundle, list(terms.values()), "term")


def _start_bundle(
    provenance: Provenance,
    keys: Sequence[Key],
    geometry: Geometry,
    grid: Grid,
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
    if "res" in entities:
        space["Resolution"] = " x ".join(f"{size:g}" for size in geometry.voxel_size) + " mm"
    bundle.image(
        record["Mask"], grid.mask, {"Description": "The voxels analysed.", "Type": "Brain", **space}
    )
    if mean is not None and record["Background"]:
        sidecar = {"Description": "The mean BOLD image.", "SkullStripped": False, **space}
        bundle.image(record["Background"], mean, sidecar)
    return bundle


def _finish(bundle: Bundle, contrasts: Sequence[Contrast], field: str) -> Bundle:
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
        ignored.add("Sources")
    inputs = {name: value for name, value in record.items() if name not in ignored}
    digest = hashlib.sha256(json_bytes(inputs))
    for name, content in bundle.files.items():
        if not name.endswith(".json"):
            digest.update(content)
    record["Fingerprint"] = digest.hexdigest()[:16]
    bundle.record(bundle.names.path("record.json", desc="analysis"), record)
    return bundle


def _participant_methods(plan: ParticipantPlan, loaded: LoadedRuns) -> str:
    designs = [run.design for run in plan.runs]
    nuisance = dict.fromkeys(name for design in designs for name in design.nuisance_names)
    confounds = [name for name in nuisance if name != "intercept" and not name.startswith("drift_")]
    scans = sum(len(design.keep) for design in designs)
    censored = scans - sum(int(design.keep.sum()) for design in designs)
    sentences = [
        f"{len(designs)} run{'s' * (len(designs) > 1)} with {scans} scans in all "
        f"{'were' if len(designs) > 1 else 'was'} analysed in {loaded.grid.n_voxels:,} voxels.",
        f"Images were smoothed with a Gaussian kernel of {plan.smoothing:g} mm FWHM."
        if plan.smoothing
        else "No smoothing was added.",
        "Each voxel was scaled to percent change from its mean in the run."
        if loaded.percent_change
        else "The data have no positive baseline and keep their own units.",
        _design_sentence(plan.recipe),
        f"The confounds were {', '.join(confounds)}." if confounds else "No confounds were used.",
        f"{censored} scans were left out as dummy scans or by censoring." if censored else "",
    ]
    return " ".join(filter(None, sentences))


def _design_sentence(recipe: Mapping[str, Any]) -> str:
    if "StatsModel" in recipe:
        return "The design followed the BIDS Stats Model that is saved with the logs."
    drift = f"discrete cosines removed drifts slower than {recipe['HighPass']:g} s"
    return (
        f"Events were convolved with the {recipe['HRF']} haemodynamic response, and "
        f"{drift if recipe['HighPass'] else 'no drift was modelled'}."
    )
