"""The plan of a participant whose files are named one by one, made by the command's own steps."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bids_bayes.dataset.find.companions import RunFiles
from bids_bayes.dataset.find.pairing import BidsFile
from bids_bayes.dataset.io import images
from bids_bayes.dataset.io.tables import read_table
from bids_bayes.dataset.participant import designs
from bids_bayes.dataset.participant.plans import ParticipantPlan, RunPlan
from bids_bayes.dataset.participant.run_inputs import RunInputs
from bids_bayes.dataset.participant.runs import read_run
from bids_bayes.design.matrix import make_design
from bids_bayes.design.types import Contrast, RunDesign
from bids_bayes.errors import DataError, Problems, UsageError
from bids_bayes.settings import PlanSettings
from bids_bayes.standalone.files import atlas_for, check_grids, entities_of, shared_entities
from bids_bayes.standalone.meshes import Meshes, with_meshes

THESE_RUNS = "In these runs"
_LONGEST_TR = 100.0


@dataclass(frozen=True, eq=False)
class LooseRun:
    """A run without `events` gets a design of its intercept alone. `keep` lists scans to use."""

    bold: Path
    t_r: float
    start_time: float = 0.0
    events: Path | None = None
    confounds: Path | None = None
    keep: np.ndarray | None = None


def plan_runs(
    runs: Sequence[LooseRun],
    folder: Path,
    contrasts: Mapping[str, str] | None,
    meshes: Meshes | None = None,
    **options: Any,
) -> ParticipantPlan:
    """`options` are fields of `PlanSettings`.

    Empty `contrasts` test each condition, as the command does. None leaves them for later.
    """
    requests = tuple(f"{name}={expression}" for name, expression in (contrasts or {}).items())
    settings = PlanSettings(bids_dir=folder, output_dir=folder, contrasts=requests, **options)
    if settings.confounds is None and not any(run.confounds for run in runs):
        settings = replace(settings, confounds=("none",))
    bolds = [run.bold for run in runs]
    if twice := [bold for bold in bolds if bolds.count(bold) > 1]:
        raise DataError(f"{twice[0]} is given twice, and would count as two runs. Give it once.")
    check_grids(bolds, settings.mask)
    notes: list[str] = []
    read, problems = [], Problems()
    for run in runs:
        with problems.collect():
            read.append(_read(run, settings, folder, notes))
    problems.raise_any()
    inputs, headers = zip(*read, strict=True)
    tests: list[Contrast] = []
    if contrasts is None:
        spelled = designs.with_one_spelling(inputs, settings, notes)
        made = [_design(run, settings, notes) for run in spelled]
    else:
        made, tests = designs.design_runs(inputs, settings, THESE_RUNS, notes)
    planned = [RunPlan(r.entities, r.bold, None, (), d) for r, d in zip(inputs, made, strict=True)]
    entities = shared_entities(bolds)
    geometry = with_meshes(headers[0].geometry, meshes)
    return ParticipantPlan(
        entities=entities,
        geometry=geometry,
        runs=tuple(planned),
        contrasts=tuple(tests),
        recipe={},
        stats_model={},
        mask=settings.mask,
        atlas=atlas_for(settings.atlas, entities, geometry),
        smoothing=settings.smoothing,
        notes=tuple(dict.fromkeys(notes)),
    )


def check_scans(bold: Path, design: RunDesign) -> None:
    run = RunInputs({}, bold, design.frame_times, design.keep, None, None, {})
    designs.check_enough_scans(run, design)


def _read(
    run: LooseRun, settings: PlanSettings, folder: Path, notes: list[str]
) -> tuple[RunInputs, images.Header]:
    if not 0 < run.t_r <= _LONGEST_TR:
        raise UsageError(f"t_r is {run.t_r}. Give the repetition time in seconds, such as 2.5.")
    timing = folder / "timing.json"
    timing.write_text(json.dumps({"RepetitionTime": run.t_r, "StartTime": run.start_time}))
    described = run.confounds.with_suffix(".json") if run.confounds else None
    files = RunFiles(
        bold=BidsFile(run.bold, (), entities_of(run.bold), "bold", "", True),
        events=run.events,
        confounds=run.confounds,
        confounds_sidecar=described if described and described.is_file() else None,
        mask=None,
        raw_sidecars=(),
        sidecars=(timing,),
    )
    events = read_table(run.events, required=("onset", "duration")) if run.events else None
    if events is not None and not len(events):
        raise DataError(f"{run.events} has no rows. Give the run's events, or leave the run out.")
    remarks: list[str] = []
    inputs, header = read_run(files, events, settings, remarks)
    notes += [re.sub("[Tt]he sidecar('s)?", "t_r", note) for note in remarks]
    if run.keep is None:
        return inputs, header
    return replace(inputs, keep=inputs.keep & _kept(run, header.n_volumes)), header


def _kept(run: LooseRun, n_scans: int) -> np.ndarray:
    chosen, keep = np.asarray(run.keep), np.zeros(n_scans, bool)
    try:
        keep[chosen] = True
    except IndexError:
        chosen = np.empty(0)
    if chosen.ndim != 1 or not keep.any():
        raise DataError(
            f"The sample mask of {run.bold} does not fit its {n_scans} scans. "
            "Give the indices of the scans to keep, from 0."
        )
    return keep


def _design(run: RunInputs, settings: PlanSettings, notes: list[str]) -> RunDesign:
    if run.events is None:
        return make_design(run.frame_times, {}, keep=run.keep, high_pass=0)
    if run.confounds is None:
        settings = replace(settings, confounds=("none",))
    return designs.run_design(run, settings, notes)
