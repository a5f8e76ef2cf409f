"""From the settings to a checked plan for each participant and task, without reading image data."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bids_bayes.dataset.find import selection
from bids_bayes.dataset.find.companions import RunFiles, find_companions
from bids_bayes.dataset.find.filters import Filter, passing, read_query, user_filters
from bids_bayes.dataset.find.index import Tree
from bids_bayes.dataset.find.pairing import GRID_ENTITIES, BidsFile
from bids_bayes.dataset.find.sources import Sources, check_dataset, find_sources, is_bold, of_kind
from bids_bayes.dataset.io import images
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


def plan_participants(settings: PlanSettings) -> Survey:
    """Problems that concern everybody are raised. The others are collected in the survey."""
    _check_flags(settings)
    model, filters = _model_and_filters(settings)
    settings = _with_model_options(settings, model)
    sources = find_sources(settings, filters)
    if not sources.images:
        raise _no_images(settings, filters)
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
            names = ("task",) if model and model.combines_sessions else ("ses", "task")
            for runs in selection.grouped(chosen, lambda file: file.values(names)).values():  # noqa: B023
                with survey.problems.collect():
                    paired = [_pair(bold, files, sources) for bold in selection.one_per_run(runs)]
                    try:
                        survey.plans += planner.plan(paired, survey.notes)
                    except NoEventsError as error:
                        eventless.append(error)
    if not passing(candidates, filters):
        if not all(isinstance(error, NoMatchError) for error in survey.problems.errors):
            survey.problems.raise_any()
        raise _with_notes(selection.no_match(candidates, filters, "BOLD image"), survey.notes)
    for entity, asked in (("ses", settings.session_labels), ("task", settings.task_ids)):
        unmatched = set(asked) - {file.value(entity) for file in candidates}
        survey.notes += [f"No BOLD image has {entity}-{label}." for label in sorted(unmatched)]
    _settle_eventless(eventless, planner, settings, survey)
    if not survey.plans and not survey.problems.errors:
        survey.problems.add(
            _with_notes(NoContrastError("No contrast can be computed."), survey.notes)
        )
    survey.notes[:] = dict.fromkeys(survey.notes)
    return survey


def list_runs(settings: PlanSettings) -> list[BidsFile]:
    """The BOLD images that pass the filters. Nothing is indexed or read."""
    _, filters = _model_and_filters(settings)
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
    if settings.mask:
        images.check_one_volume(images.read_header(settings.mask))


def _model_and_filters(settings: PlanSettings) -> tuple[Any, list[Filter]]:
    filters = user_filters(settings)
    if settings.model is None:
        return None, filters
    from bids_bayes.dataset.statsmodel import load_model  # Slow to import.

    model = load_model(settings.model)
    return model, filters + read_query(model.input_filters, f"Input of {settings.model}")


def _with_model_options(settings: PlanSettings, model: Any) -> PlanSettings:
    """`settings` with those options of the model that act before it builds the designs."""
    if model is None:
        return settings
    from bids_bayes.dataset.statsmodel import model_settings

    return replace(settings, onset_shift=model_settings(model, settings).onset_shift)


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
