"""From the files of one participant's runs of one task to a plan."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import fields, replace
from itertools import chain, starmap
from pathlib import Path
from typing import Any

from bids_bayes.dataset.atlases.atlas import Atlas
from bids_bayes.dataset.atlases.labels import check_overlap, find_atlas
from bids_bayes.dataset.find.companions import RunFiles
from bids_bayes.dataset.find.pairing import GRID_ENTITIES, BidsFile
from bids_bayes.dataset.find.sources import Sources
from bids_bayes.dataset.io import images
from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.dataset.io.images import files_of
from bids_bayes.dataset.io.tables import Table, read_table
from bids_bayes.dataset.participant import designs
from bids_bayes.dataset.participant.alignment import are_aligned
from bids_bayes.dataset.participant.bad_runs import RunFaults, skip_note, with_remedy
from bids_bayes.dataset.participant.confounds import known_displacement
from bids_bayes.dataset.participant.events import condition_names
from bids_bayes.dataset.participant.plans import ParticipantPlan, RunPlan
from bids_bayes.dataset.participant.recipe import make_recipe, merge_recipe
from bids_bayes.dataset.participant.run_inputs import RunInputs
from bids_bayes.dataset.participant.runs import common_geometry, read_run
from bids_bayes.dataset.surfaces.common import check_inputs
from bids_bayes.design.matrix import task_names
from bids_bayes.design.types import Contrast, RunDesign
from bids_bayes.errors import BidsBayesError, MissingInputError
from bids_bayes.settings import PlanSettings
from bids_bayes.settings.group import GroupSettings

_RAW_WARNING = (
    "These images are unprocessed (--raw): they are not corrected for motion, slice timing or "
    "distortion, and lie in scanner space. Use the result only as a first look."
)


class NoEventsError(MissingInputError):
    def __init__(self, message: str, task: str = "") -> None:
        super().__init__(message)
        self.task = task


class Planner:
    """Holds what the plans of a survey share."""

    def __init__(self, settings: PlanSettings, model: Any, sources: Sources) -> None:
        self.settings = settings
        self.model = model
        self.sources = sources
        self.task_conditions: dict[str, set[str]] = defaultdict(set)
        self._atlases: dict[str | None, Atlas | BidsBayesError] = {}
        self._recipe = make_recipe(settings, model)
        self._seen: set[str] = set()
        self._unread = self._all_events()

    def plan(
        self,
        task: str,
        files: Sequence[RunFiles],
        skipped: Mapping[Path, str],
        survey_notes: list[str],
    ) -> list[ParticipantPlan]:
        """One plan, or none if these runs have the conditions of no contrast.

        `skipped` are the other runs of this result, which are already known to be bad.
        """
        entities, skipped = _shared_entities(files, task), dict(skipped)
        while True:
            sound, faults = [f for f in files if f.bold.path not in skipped], RunFaults()
            try:
                return self._plan(entities, sound, skipped, faults, survey_notes)
            except BidsBayesError as error:
                if not 0 < len(faults.by_run) < len(sound):
                    survey_notes += starmap(skip_note, skipped.items())
                    raise
                if not self.settings.skip_bad_runs:
                    raise with_remedy(error, len(sound) - len(faults.by_run)) from None
                skipped |= faults.reasons()

    def tasks_with_events(self) -> set[str | None]:
        """The tasks that have events among the first participants, whoever is being analysed."""
        tasks: set[str | None] = set()
        for file in self._all_events(participants=10):
            with suppress(BidsBayesError):
                if file.value("task") not in tasks and _read_events(file.path):
                    tasks.add(file.value("task"))
        return tasks

    def _plan(
        self,
        entities: dict[str, str],
        files: Sequence[RunFiles],
        skipped: Mapping[Path, str],
        faults: RunFaults,
        survey_notes: list[str],
    ) -> list[ParticipantPlan]:
        settings, task = self.settings, entities["task"]
        name = "_".join(f"{k}-{entities[k]}" for k in ("sub", "ses", "task") if k in entities)
        skipped = {bold: self._without_roots(reason) for bold, reason in skipped.items()}
        notes = [_RAW_WARNING] * settings.raw + list(starmap(skip_note, skipped.items()))
        runs, headers = self._read_runs(files, faults, notes)
        if self.model is None:
            run_designs, contrasts = designs.design_runs(
                runs, settings, name, notes, self._conditions, faults
            )
        else:
            run_designs, contrasts = self._checked_model_designs(runs, name, faults, notes)
        geometry = common_geometry(headers, are_aligned([each.bold for each in files]), notes)
        check_inputs(geometry, self.settings.mask)
        self.task_conditions[task].update(task_names(run_designs))
        if not contrasts:
            survey_notes += [f"{name}: {note}" for note in notes if "skip" in note]
            return []
        merge = merge_recipe(settings, task)
        if absent := sorted({*merge.get("MergedTasks", ())} - {r.entities["task"] for r in runs}):
            notes.append(
                f"The merged task {task} has no run of {', '.join(absent)} here. "
                "Check that none was lost in preprocessing or to a filter."
            )
        plan = ParticipantPlan(
            entities=entities,
            geometry=geometry,
            runs=tuple(map(self._run_plan, files, runs, run_designs)),
            contrasts=tuple(contrasts),
            recipe=self._recipe | merge,
            stats_model=self._stats_model(task, runs, run_designs, contrasts),
            mask=settings.mask,
            atlas=self._atlas(entities.get("space"), geometry),
            smoothing=settings.smoothing,
            notes=tuple(dict.fromkeys(notes)),
            skipped=skipped,
            replan_with=_for_one(settings, entities["sub"]) if settings.skip_bad_runs else None,
        )
        return [plan]

    def _without_roots(self, text: str) -> str:
        """Sidecars are published, so their paths start at the dataset."""
        roots = (f"{tree.root}{os.sep}" for tree in (*self.sources.images, *self.sources.raw))
        for root in sorted(roots, key=len, reverse=True):
            text = text.replace(root, "")
        return text

    def _read_runs(
        self, files: Sequence[RunFiles], faults: RunFaults, notes: list[str]
    ) -> tuple[list[RunInputs], list[images.Header]]:
        events: dict[RunFiles, Table | None] = {}
        for each in files:
            with faults.of(each.bold.path):
                events[each] = _read_events(each.events) if each.events else None
        if not faults.errors and not any(events.values()):
            raise NoEventsError(_no_events(files[0]), files[0].bold.entities["task"])
        runs, headers = [], []
        for each in files:
            if each in events and not events[each]:
                faults.blame(each.bold.path, MissingInputError(_no_events(each)))
            with faults.of(each.bold.path):
                run, header = read_run(each, events.get(each), self.settings, notes)
                runs.append(run)
                headers.append(header)
            with faults.of(each.bold.path):
                if each.mask and not self.settings.mask:
                    images.check_one_volume(mask := images.read_header(each.mask))
                    images.check_complete(mask)
        if faults.errors and self.model is None:
            # Faults in the other runs' conditions and confounds belong in the same list.
            for run in runs:
                with faults.of(run.bold):
                    if run.events:
                        design = designs.run_design(run, self.settings, notes)
                        designs.check_enough_scans(run, design, self.settings)
        faults.raise_any()
        return runs, headers

    def _checked_model_designs(
        self, runs: Sequence[RunInputs], name: str, faults: RunFaults, notes: list[str]
    ) -> tuple[list[RunDesign], list[Contrast]]:
        from bids_bayes.dataset.statsmodel import model_settings

        runs = designs.with_one_spelling(runs, self.settings, notes)
        try:
            run_designs, contrasts = self._model_designs(runs, notes)
        except BidsBayesError as error:
            # A run is to blame if it gives a part of this error when it is modelled alone.
            for run in runs if len(runs) > 1 else ():
                try:
                    self._model_designs([run], [])
                except BidsBayesError as own:
                    if str(own) in str(error):
                        faults.blame(run.bold, own)
            raise
        wanted = model_settings(self.model, self.settings)
        for run, design in zip(runs, run_designs, strict=True):
            with faults.of(run.bold):
                designs.check_enough_scans(run, design, wanted)
        faults.raise_any()
        designs.check_contrasts(contrasts, run_designs, name, notes)
        return run_designs, contrasts

    def _model_designs(
        self, runs: Sequence[RunInputs], notes: list[str]
    ) -> tuple[list[RunDesign], list[Contrast]]:
        from bids_bayes.dataset.statsmodel import model_designs

        # A model can take its onsets from any column, so the scans are moved instead.
        shift = self.settings.onset_shift or 0.0
        moved = [replace(run, frame_times=run.frame_times - shift) for run in runs]
        made, contrasts, remarks = model_designs(self.model, moved, self.settings)
        notes += remarks
        moved_back = [
            replace(
                design,
                frame_times=run.frame_times,
                events={name: each.shifted(shift) for name, each in design.events.items()},
                onset_shift=shift,
            )
            for run, design in zip(runs, made, strict=True)
        ]
        return moved_back, list(contrasts)

    def _run_plan(self, files: RunFiles, run: RunInputs, design: RunDesign) -> RunPlan:
        mask = self.settings.mask or files.mask
        tables = (files.events, files.confounds, files.confounds_sidecar)
        images_used = (*files_of(files.bold.path), *(files_of(mask) if mask else ()))
        used = (*images_used, *tables, *files.raw_sidecars, *files.sidecars)
        own_mask = None if self.settings.mask else mask
        sources, moved = tuple(filter(None, used)), known_displacement(run.confounds)
        return RunPlan(files.bold.entities, files.bold.path, own_mask, sources, design, moved)

    def _stats_model(
        self,
        task: str,
        runs: Sequence[RunInputs],
        run_designs: Sequence[RunDesign],
        contrasts: Sequence[Contrast],
    ) -> dict[str, Any]:
        from bids_bayes.dataset.statsmodel.export import export_model, with_flags

        if self.model:
            return with_flags(deepcopy(dict(self.model.document)), task, self.settings)
        return export_model(task, runs, run_designs, contrasts, self.settings)

    def _atlas(self, space: str | None, geometry: Geometry) -> Atlas | None:
        if self.settings.atlas is None:
            return None
        if space not in self._atlases:
            try:
                self._atlases[space] = find_atlas(self.settings.atlas, space)
            except BidsBayesError as error:
                self._atlases[space] = error  # A download is tried once, not once per participant.
        atlas = self._atlases[space]
        if isinstance(atlas, BidsBayesError):
            raise atlas
        check_overlap(atlas, geometry)
        return atlas

    def _conditions(self) -> Iterator[set[str]]:
        """Ever more of the dataset's conditions: tables are read only while a name is unknown."""
        yield self._seen
        for file in self._unread:
            with suppress(BidsBayesError):
                names = condition_names(_read_events(file.path), self.settings.condition_column)
                if new := set(filter(None, names)) - self._seen:
                    self._seen |= new
                    yield self._seen

    def _all_events(self, participants: int | None = None) -> Iterator[BidsFile]:
        for tree in (*self.sources.raw, *self.sources.images):
            for files in chain(
                [tree.top_files], map(tree.glance, tree.participants[:participants])
            ):
                yield from (f for f in files if (f.suffix, f.extension) == ("events", ".tsv"))


def _for_one(settings: PlanSettings, label: str) -> PlanSettings:
    """Only what decides one participant's plans, so that other options cause no rerun."""
    ignored = {"mem_mb", *(field.name for field in fields(GroupSettings))}
    used = {
        f.name: getattr(settings, f.name) for f in fields(PlanSettings) if f.name not in ignored
    }
    return replace(PlanSettings(**used), participant_labels=(label,))


def _read_events(path: Path) -> Table:
    return read_table(path, required=("onset", "duration"))


def _no_events(files: RunFiles) -> str:
    if files.events:
        return (
            f"{files.bold.path} has no events: {files.events} has a header and no rows. "
            "Fill it in, or leave the run out with --task-id or --bids-filter-file."
        )
    return (
        f"{files.bold.path} has no events: no _events.tsv fits its name. Events are in the raw "
        "dataset, so give that as BIDS_DIR. Add them, or leave the run out with --task-id or "
        "--bids-filter-file."
    )


def _shared_entities(files: Sequence[RunFiles], task: str) -> dict[str, str]:
    first = files[0].bold
    return {
        name: task if name == "task" else first.entities[name]
        for name in ("sub", "ses", "task", *GRID_ENTITIES)
        if name in first.entities
        and (name == "task" or all(f.bold.value(name) == first.value(name) for f in files))
    }
