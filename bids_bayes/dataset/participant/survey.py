"""From the settings to a checked plan for each participant and task, without reading image data."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bids_bayes.dataset.find import selection
from bids_bayes.dataset.find.companions import RunFiles, find_companions
from bids_bayes.dataset.find.filters import Filter, passing, read_query, user_filters
from bids_bayes.dataset.find.index import Tree
from bids_bayes.dataset.find.pairing import GRID_ENTITIES, BidsFile
from bids_bayes.dataset.find.sources import (
    Sources,
    check_dataset,
    find_sources,
    is_bold,
    of_kind,
    with_format,
)
from bids_bayes.dataset.io import images
from bids_bayes.dataset.participant import merging
from bids_bayes.dataset.participant.bad_runs import RunFaults
from bids_bayes.dataset.participant.modulators import read_modulators
from bids_bayes.dataset.participant.planner import NoEventsError, Planner
from bids_bayes.dataset.participant.plans import Survey
from bids_bayes.design.contrasts import split_contrast
from bids_bayes.errors import (
    BidsBayesError,
    DataError,
    MissingInputError,
    NoMatchError,
    UsageError,
    closest_first,
)
from bids_bayes.settings import PlanSettings


class NoContrastError(DataError):
    """The runs are sound, but have the conditions of no contrast."""


def plan_participants(settings: PlanSettings, bad_runs: Mapping[Path, str] | None = None) -> Survey:
    """Problems that concern everybody are raised. The others are collected in the survey.

    `bad_runs` gives the reason for each BOLD image that is already known to be left out.
    """
    _check_flags(settings)
    settings, model, filters = _read_request(settings)
    sources = find_sources(settings, filters)
    if not sources.images:
        raise _no_images(settings, filters)
    merges = merging.read_merges(settings)
    merging.check_merges(merges, _tasks_of_each(sources, settings))
    survey = Survey()
    planner = Planner(settings, model, sources)
    eventless: list[NoEventsError] = []
    candidates: list[BidsFile] = []
    for label in _labels(settings, sources):
        with survey.problems.collect():
            trees = (*sources.images, *sources.raw)
            files = {tree: _files(tree, label, sources, settings, survey.notes) for tree in trees}
            bolds = [
                f for tree in sources.images for f in of_kind(files[tree], filters, settings.raw)
            ]
            candidates += bolds
            chosen = _choose(bolds, filters, survey.notes)
            if not chosen:
                _note_nothing(label, bolds, filters, settings, survey)
            by_session = not (model and model.combines_sessions)
            for (_, task), runs in _results(chosen, merges, by_session).items():
                with survey.problems.collect():
                    paired, skipped = _pair_runs(runs, files, sources, settings, bad_runs or {})
                    try:
                        survey.plans += planner.plan(task, paired, skipped, survey.notes)
                    except NoEventsError as error:
                        eventless.append(error)
    if not passing(candidates, filters):
        if not all(isinstance(error, NoMatchError) for error in survey.problems.errors):
            survey.problems.raise_any()
        raise _with_notes(selection.no_match(candidates, filters, "BOLD image"), survey.notes)
    for entity, asked in (("ses", settings.session_labels), ("task", settings.task_ids)):
        unmatched = set(asked) - {file.value(entity) for file in candidates}
        survey.notes += [f"No BOLD image has {entity}-{label}." for label in sorted(unmatched)]
    survey.notes += selection.unmatched_values(candidates, filters)
    _settle_eventless(eventless, planner, settings, survey)
    survey.notes[:0] = merging.merge_hints(settings.contrasts, planner.task_conditions)
    if not survey.plans and not survey.problems.errors:
        survey.problems.add(
            _with_notes(NoContrastError("No contrast can be computed."), survey.notes)
        )
    survey.notes[:] = dict.fromkeys(survey.notes)
    return survey


def list_runs(settings: PlanSettings) -> list[BidsFile]:
    """The BOLD images that pass the filters. Nothing is indexed or read."""
    settings, _, filters = _read_request(settings)
    return [
        file
        for tree in find_sources(settings, filters).images
        for label in tree.participants
        if not settings.participant_labels or label in settings.participant_labels
        for file in passing(of_kind(list(tree.glance(label)), filters, settings.raw), filters)
        if file.entities.get("sub") == label and "task" in file.entities
    ]


def _check_flags(settings: PlanSettings) -> None:
    check_dataset(settings)
    names = Counter(split_contrast(text)[0] for text in settings.contrasts)
    if repeated := [name for name, count in names.items() if count > 1]:
        raise UsageError(f"More than one --contrast is named {repeated[0]!r}. Rename one.")
    read_modulators(settings)
    if settings.mask:
        images.check_one_volume(images.read_header(settings.mask))


def _read_request(settings: PlanSettings) -> tuple[PlanSettings, Any, list[Filter]]:
    """The settings with the model's options that act before it does, the model and the filters."""
    model, own_filters = None, []
    if settings.model is not None:
        from bids_bayes.dataset.statsmodel import load_model, model_settings  # Slow to import.

        model = load_model(settings.model)
        own_filters = read_query(model.input_filters, f"Input of {settings.model}")
        wanted = model_settings(model, settings)
        settings = replace(settings, onset_shift=wanted.onset_shift, merge_tasks=wanted.merge_tasks)
    settings = merging.with_merged_tasks(settings)
    return settings, model, with_format(settings, user_filters(settings) + own_filters)


def _tasks_of_each(sources: Sources, settings: PlanSettings) -> Iterator[set[str]]:
    for label in dict.fromkeys([*_labels(settings, sources), *sources.participants]):
        files = (file for tree in sources.images for file in tree.glance(label))
        yield {f.entities["task"] for f in files if f.suffix == "bold" and "task" in f.entities}


def _labels(settings: PlanSettings, sources: Sources) -> Sequence[str]:
    known = sources.participants
    if unknown := [label for label in settings.participant_labels if label not in known]:
        raise NoMatchError(
            f"{sources.images[0].root} has no participant {', '.join(unknown)}. "
            f"Participants: {closest_first(unknown[0], known)}."
        )
    return sorted(set(settings.participant_labels)) or known


def _files(
    tree: Tree, label: str, sources: Sources, settings: PlanSettings, notes: list[str]
) -> list[BidsFile]:
    files = tree.files(label)
    if tree.database:
        indexed = {file.path for file in files}
        notes += [
            f"{file.path} is not in the index and was ignored. Delete {tree.database} to renew it."
            for file in tree.glance(label)
            if file.path not in indexed and file.suffix in ("bold", "events", "timeseries", "mask")
        ]
    if not settings.skip_bids_validation:
        raw = settings.raw or tree not in sources.images
        files = selection.with_valid_names(files, raw, notes)
    return [file for file in files if file.entities.get("sub", label) == label]


def _choose(bolds: list[BidsFile], filters: Sequence[Filter], notes: list[str]) -> list[BidsFile]:
    named = [file for file in bolds if {"sub", "task"} <= set(file.entities)]
    notes += [f"{file.path} was ignored: it names no task." for file in bolds if file not in named]
    chosen = selection.on_one_grid(passing(named, filters), notes)
    in_any_space = passing(named, (each for each in filters if each.entity not in GRID_ENTITIES))
    selection.note_lost_runs(chosen, in_any_space, notes)
    return chosen


def _results(
    bolds: Sequence[BidsFile], merges: Mapping[str, str], by_session: bool
) -> dict[tuple[str | None, str], list[BidsFile]]:
    """The images of each session and task that makes one result."""

    def key(bold: BidsFile) -> tuple[str | None, str]:
        task = bold.entities["task"]
        return bold.value("ses") if by_session else None, merges.get(task, task)

    return selection.grouped(bolds, key)


def _pair_runs(
    bolds: Sequence[BidsFile],
    files: dict[Tree, list[BidsFile]],
    sources: Sources,
    settings: PlanSettings,
    bad_runs: Mapping[Path, str],
) -> tuple[list[RunFiles], dict[Path, str]]:
    """Each run's files, and the reasons for the runs that are left out."""
    paired, faults = [], RunFaults()
    for versions in selection.grouped(bolds, lambda b: b.values(selection.ACQUISITION)).values():
        with faults.of(versions[0].path):
            paired += [_pair(bold, files, sources) for bold in selection.one_per_run(versions)]
    if faults.errors and not (settings.skip_bad_runs and paired):
        raise faults.errors[0]
    known = {bold.path: bad_runs[bold.path] for bold in bolds if bold.path in bad_runs}
    return paired, known | faults.reasons()


def _pair(bold: BidsFile, files: dict[Tree, list[BidsFile]], sources: Sources) -> RunFiles:
    beside = next(files[tree] for tree in sources.images if bold in files[tree])
    return find_companions(bold, beside, [files[tree] for tree in sources.raw])


def _note_nothing(
    label: str,
    bolds: list[BidsFile],
    filters: Sequence[Filter],
    settings: PlanSettings,
    survey: Survey,
) -> None:
    if not passing(bolds, (each for each in filters if each.entity == "sub")) and bolds:
        return
    cause = f"sub-{label}: {selection.no_match(bolds, filters, 'BOLD image')}"
    if settings.participant_labels:
        raise NoMatchError(cause)
    survey.notes.append(f"{cause} This participant is skipped.")


def _settle_eventless(
    errors: Sequence[NoEventsError], planner: Planner, settings: PlanSettings, survey: Survey
) -> None:
    """A task that has events for nobody is rest, and is skipped if other tasks have them."""
    with_events = planner.tasks_with_events() if errors else set()
    with_events |= {plan.entities["task"] for plan in survey.plans}
    anything_else = bool(survey.plans or survey.problems.errors)
    for error in errors:
        if anything_else and error.task not in {*with_events, *settings.task_ids}:
            survey.notes.append(f"The task {error.task} has no events and is skipped.")
        else:
            survey.problems.add(error)


def _with_notes(error: BidsBayesError, notes: Sequence[str]) -> BidsBayesError:
    hints = [note for note in dict.fromkeys(notes) if "participant is skipped" not in note]
    return type(error)("\n".join([str(error), *hints[:10]]))


def _no_images(settings: PlanSettings, filters: Sequence[Filter]) -> BidsBayesError:
    if settings.raw:
        return MissingInputError(
            f"{settings.bids_dir} has no unprocessed sub-*/func/*_bold.nii[.gz] for --raw. "
            "Fetch the images, or leave out --raw to use preprocessed data."
        )
    any_desc = [Filter("desc", ("*",), "")]
    others = [
        file
        for tree in find_sources(settings, any_desc, several=True).images
        for label in tree.participants[:20]
        for file in filter(is_bold, tree.glance(label))
    ]
    if others:
        kind = [each for each in filters if each.entity == "desc"]
        default = Filter("desc", ("preproc",), "the default of --desc-label")
        return selection.no_match(others, kind or [default], "BOLD image")
    places = ", ".join(map(str, settings.derivatives or [settings.bids_dir / "derivatives"]))
    return MissingInputError(
        f"No preprocessed data (*_desc-preproc_bold.nii.gz) were found in {places}. Run fMRIPrep, "
        "or fetch the dataset's fMRIPrep derivatives (for OpenNeuro, from "
        "github.com/OpenNeuroDerivatives), and give that folder with --derivatives. "
        "For a first look at unprocessed images, use --raw."
    )
