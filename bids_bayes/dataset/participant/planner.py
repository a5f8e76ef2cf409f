"""From the files of one participant's runs of one task to a plan."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from bids_bayes.dataset.atlases.atlas import Atlas
from bids_bayes.dataset.atlases.labels import check_overlap, find_atlas
from bids_bayes.dataset.find.companions import RunFiles
from bids_bayes.dataset.find.pairing import GRID_ENTITIES, BidsFile
from bids_bayes.dataset.find.sources import Sources
from bids_bayes.dataset.io import images
from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.dataset.io.tables import Table, read_json, read_table
from bids_bayes.dataset.participant import confounds, designs
from bids_bayes.dataset.participant.events import DEFAULT_COLUMN, condition_names
from bids_bayes.dataset.participant.plans import ParticipantPlan, RunPlan
from bids_bayes.dataset.participant.run_inputs import RunInputs
from bids_bayes.dataset.participant.runs import common_geometry, read_run
from bids_bayes.design.types import Contrast, RunDesign
from bids_bayes.errors import BidsBayesError, MissingInputError, Problems
from bids_bayes.settings import PlanSettings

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
        self._atlases: dict[str | None, Atlas | BidsBayesError] = {}
        self._recipe = _recipe(settings, model)
        self._seen: set[str] = set()
        self._unread = self._all_events()

    def plan(self, files: Sequence[RunFiles], survey_notes: list[str]) -> list[ParticipantPlan]:
        """One plan, or none if these runs have the conditions of no contrast."""
        settings, entities = self.settings, _shared_entities(files)
        name = "_".join(
            f"{key}-{entities[key]}" for key in ("sub", "ses", "task") if key in entities
        )
        notes = [_RAW_WARNING] if settings.raw else []
        runs, headers = self._read_runs(files, notes)
        geometry = common_geometry(headers, "space" in entities, notes)
        run_designs, contrasts = self._designs(runs, notes)
        if not contrasts:
            survey_notes += [f"{name}: {note}" for note in notes if "skipped" in note]
            return []
        designs.check_estimable(contrasts, run_designs, name)
        notes += designs.weak_contrasts(contrasts, run_designs)
        plan = ParticipantPlan(
            entities=entities,
            geometry=geometry,
            runs=tuple(map(self._run_plan, files, run_designs)),
            contrasts=tuple(contrasts),
            recipe=self._recipe,
            stats_model=self._stats_model(entities["task"], runs, run_designs, contrasts),
            mask=settings.mask,
            atlas=self._atlas(entities.get("space"), geometry),
            smoothing=settings.smoothing,
            notes=tuple(dict.fromkeys(notes)),
        )
        return [plan]

    def tasks_with_events(self) -> set[str | None]:
        """The tasks that have events among the first participants, whoever is being analysed."""
        tasks: set[str | None] = set()
        for file in self._all_events(participants=10):
            with suppress(BidsBayesError):
                if file.value("task") not in tasks and _read_events(file.path):
                    tasks.add(file.value("task"))
        return tasks

    def _read_runs(
        self, files: Sequence[RunFiles], notes: list[str]
    ) -> tuple[list[RunInputs], list[images.Header]]:
        problems = Problems()
        events: dict[RunFiles, Table | None] = {}
        for each in files:
            with problems.collect():
                events[each] = _read_events(each.events) if each.events else None
        if not problems.errors and not any(events.values()):
            raise _no_events(files[0])
        runs, headers = [], []
        for each in files:
            if each in events and not events[each]:
                problems.add(_no_events(each))
            with problems.collect():
                run, header = read_run(each, events.get(each), self.settings, notes)
                runs.append(run)
                headers.append(header)
            with problems.collect():
                if each.mask and not self.settings.mask:
                    images.check_one_volume(mask := images.read_header(each.mask))
                    images.check_complete(mask)
        if problems.errors and self.model is None:
            # Faults in the other runs' conditions and confounds belong in the same list.
            for run in runs:
                with problems.collect():
                    if run.events:
                        designs.run_design(run, self.settings, notes)
        problems.raise_any()
        return runs, headers

    def _designs(
        self, runs: Sequence[RunInputs], notes: list[str]
    ) -> tuple[Sequence[RunDesign], Sequence[Contrast]]:
        problems = Problems()
        run_designs: list[RunDesign] = []
        if self.model is None:
            for run in runs:
                with problems.collect():
                    run_designs.append(designs.run_design(run, self.settings, notes))
            problems.raise_any()
            requests = self.settings.contrasts
            contrasts = designs.make_contrasts(run_designs, requests, self._conditions, notes)
        else:
            run_designs, contrasts = self._model_designs(runs, notes)
        for run, design in zip(runs, run_designs, strict=True):
            with problems.collect():
                designs.check_enough_scans(run, design)
        problems.raise_any()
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

    def _run_plan(self, files: RunFiles, design: RunDesign) -> RunPlan:
        mask = self.settings.mask or files.mask
        tables = (files.events, files.confounds, files.confounds_sidecar)
        used = (files.bold.path, mask, *tables, *files.raw_sidecars, *files.sidecars)
        own_mask = None if self.settings.mask else mask
        return RunPlan(
            files.bold.entities, files.bold.path, own_mask, tuple(filter(None, used)), design
        )

    def _stats_model(
        self,
        task: str,
        runs: Sequence[RunInputs],
        run_designs: Sequence[RunDesign],
        contrasts: Sequence[Contrast],
    ) -> dict[str, Any]:
        from bids_bayes.dataset.statsmodel.export import export_model, with_flags

        if self.settings.model:
            return with_flags(read_json(self.settings.model), self.settings)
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


def _recipe(settings: PlanSettings, model: Any) -> dict[str, Any]:
    own = {"ConditionColumn": settings.condition_column or DEFAULT_COLUMN}
    if model is not None:
        from bids_bayes.dataset.statsmodel import model_settings, participant_digest

        settings = model_settings(model, settings)
        own = {"StatsModel": participant_digest(model)}
    # Absent unless used, so that results from before these options agree with later ones.
    optional = {"OnsetShift": settings.onset_shift}
    request = confounds.DEFAULT_REQUEST if settings.confounds is None else settings.confounds
    return {
        "HRF": settings.hrf or designs.DEFAULT_HRF,
        "HighPass": designs.high_pass_of(settings),
        "Confounds": list(request),
        "DummyScans": "auto" if settings.dummy_scans is None else settings.dummy_scans,
        "FramewiseDisplacementThreshold": confounds.scrub_threshold(settings),
        "Smoothing": settings.smoothing,
        "Raw": settings.raw,
        **own,
        **{key: value for key, value in optional.items() if value},
    }


def _read_events(path: Path) -> Table:
    return read_table(path, required=("onset", "duration"))


def _no_events(files: RunFiles) -> NoEventsError:
    cause = f"{files.events} has no rows" if files.events else "no _events.tsv fits its name"
    return NoEventsError(
        f"{files.bold.path} has no events: {cause}. Events are in the raw dataset, so give that "
        "as BIDS_DIR. Add them, or leave the run out with --task-id or --bids-filter-file.",
        files.bold.entities["task"],
    )


def _shared_entities(files: Sequence[RunFiles]) -> dict[str, str]:
    first = files[0].bold
    return {
        name: first.entities[name]
        for name in ("sub", "ses", "task", *GRID_ENTITIES)
        if name in first.entities and all(f.bold.value(name) == first.value(name) for f in files)
    }
