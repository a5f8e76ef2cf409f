"""What went into a participant's analysis, as files: its designs and its methods."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bids_bayes.dataset.participant.plans import LoadedRuns, ParticipantPlan
from bids_bayes.derivatives.description import source_uri
from bids_bayes.derivatives.records import (
    DesignRecord,
)
from bids_bayes.derivatives.write.analysis import Provenance, finish_bundle, start_bundle
from bids_bayes.derivatives.write.bundle import Bundle
from bids_bayes.models.base.results import Key

PERCENT = "percent signal change"
OWN_UNITS = "the data's own units"
_RUN_ENTITIES = ("ses", "acq", "ce", "rec", "dir", "run", "echo")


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
    bundle = start_bundle(provenance, keys, plan.geometry, loaded.grid, loaded.mean_image)
    skipped = [{"Source": source_uri(p, links), "Reason": why} for p, why in plan.skipped.items()]
    if skipped:
        bundle.analysis["SkippedRuns"] = skipped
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
            if (name in _RUN_ENTITIES and name not in plan.entities)
            or (name == "task" and "MergedTasks" in plan.recipe)
        )
        name = bundle.names.path("design.tsv", desc=f"run{number}")
        sidecar = {
            "Description": f"The design of {run.bold.name}.",
            "FrameTimes": design.frame_times,
            **({"SkippedRuns": skipped} if skipped else {}),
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
        if run.displacement is not None:
            moved = [None if np.isnan(mm) else mm for mm in run.displacement.round(3).tolist()]
            bundle.analysis["Designs"][-1]["Displacement"] = moved
    return finish_bundle(bundle, plan.contrasts, "contrast")


def _participant_methods(plan: ParticipantPlan, loaded: LoadedRuns) -> str:
    designs = [run.design for run in plan.runs]
    nuisance = dict.fromkeys(name for design in designs for name in design.nuisance_names)
    confounds = [name for name in nuisance if name != "intercept" and not name.startswith("drift_")]
    scans = sum(len(design.keep) for design in designs)
    censored = scans - sum(int(design.keep.sum()) for design in designs)
    place = "grayordinate" if plan.geometry.on_surface else "voxel"
    along = ", along the surface on the cortex" if plan.geometry.on_surface else ""
    sentences = [
        f"{len(designs)} run{'s' * (len(designs) > 1)} with {scans} scans in all "
        f"{'were' if len(designs) > 1 else 'was'} analysed in {loaded.grid.n_voxels:,} {place}s.",
        f"Images were smoothed with a Gaussian kernel of {plan.smoothing:g} mm FWHM{along}."
        if plan.smoothing
        else "No smoothing was added.",
        f"Each {place} was scaled to percent change from its mean in the run."
        if loaded.percent_change
        else "The data have no positive baseline and keep their own units.",
        _design_sentence(plan.recipe),
        *_option_sentences(plan),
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


def _option_sentences(plan: ParticipantPlan) -> Iterator[str]:
    recipe = plan.recipe
    if tasks := recipe.get("MergedTasks"):
        yield f"The runs of the tasks {', '.join(tasks)} were fitted together."
    if shift := recipe.get("OnsetShift"):
        yield f"Every onset was moved {abs(shift):g} s {'later' if shift > 0 else 'earlier'}."
    if column := recipe.get("AmplitudeColumn"):
        yield f"Each event's height was its value of `{column}`."
    if modulators := recipe.get("Modulators"):
        yield (
            f"Parametric modulators ({', '.join(f'`{each}`' for each in modulators)}) were centred "
            "within each condition and run, and were neither scaled nor orthogonalised."
        )
    if count := len(plan.skipped):
        yield f"{count} further run{'s were' if count > 1 else ' was'} unusable and left out."
