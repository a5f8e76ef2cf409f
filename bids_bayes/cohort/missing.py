"""Who has no participant result, and whether the group level may go on without them."""

from collections.abc import Sequence
from dataclasses import replace

from bids_bayes.cohort.plans import Member
from bids_bayes.dataset.find.filters import user_filters
from bids_bayes.dataset.find.index import Tree
from bids_bayes.dataset.find.pairing import BidsFile
from bids_bayes.dataset.find.selection import ACQUISITION
from bids_bayes.dataset.participant.plans import ParticipantPlan
from bids_bayes.dataset.participant.survey import NoContrastError, list_runs, plan_participants
from bids_bayes.derivatives.names import prefix
from bids_bayes.derivatives.read import participants_with_results
from bids_bayes.errors import (
    BidsBayesError,
    MissingResultsError,
    NoMatchError,
    closest_first,
    listed,
)
from bids_bayes.settings import PlanSettings

_RESULT = ("sub", "ses", "task")


def check_nobody_missing(members: Sequence[Member], settings: PlanSettings) -> list[str]:
    """Refuse to go on without data that could have been analysed. Notes name the other absent."""
    merges = {f"{m.entities['task']}={','.join(m.merged_tasks)}" for m in members if m.merged_tasks}
    settings = replace(settings, merge_tasks=settings.merge_tasks or tuple(sorted(merges)))
    done = {member.entities["sub"] for member in members}
    foreign = any(member.analysis is None for member in members)
    runs = [] if foreign else _runs(settings, bool(members))
    excluded = set(settings.excluded_participants)
    runs = [run for run in runs if run.entities["sub"] not in excluded]
    known = {*done, *(run.entities["sub"] for run in runs)}
    if unknown := [each for each in settings.participant_labels if each not in known | excluded]:
        valid = {*known, *participants_with_results(settings.output_dir)}
        raise NoMatchError(
            f"No result or image of {listed(f'sub-{label}' for label in sorted(unknown))} "
            "passes the "
            f"filters. Participants: {closest_first(unknown[0], valid)}."
        )
    if not members:
        raise _nothing(sorted(known), settings)
    gaps = _gaps(members, runs, settings)
    if missing := [each for each in gaps if _can_be_made(each, members, settings)]:
        people = [each["sub"] for each in missing]
        names = (prefix(each) if each["sub"] in done else f"sub-{each['sub']}" for each in missing)
        raise _missing(listed(sorted(names)), people, settings)
    everybody = settings.participant_labels or {*known, *Tree(settings.bids_dir).participants}
    absent = [f"sub-{label}" for label in everybody if label not in done and label not in excluded]
    absent += [prefix(each) for each in gaps if each["sub"] in done]
    notes = [
        f"Left out, because they have no participant result: {listed(sorted(absent))}."
    ] * bool(absent)
    if unused := _unused_runs(members, runs):
        notes.append(f"The participant results lack these runs: {listed(sorted(unused))}.")
    return notes


def _unused_runs(members: Sequence[Member], runs: Sequence[BidsFile]) -> list[str]:
    """Runs that an earlier filter left out of a result, or that were preprocessed after it."""
    bolds = [bold for member in members for bold in member.bolds]
    results, used = ({bold.values(names) for bold in bolds} for names in (_RESULT, ACQUISITION))
    return [
        "_".join(f"{name}-{run.entities[name]}" for name in ACQUISITION if name in run.entities)
        for run in runs
        if run.values(_RESULT) in results and run.values(ACQUISITION) not in used
    ]


def _runs(settings: PlanSettings, has_results: bool) -> list[BidsFile]:
    try:
        return list_runs(settings)
    except BidsBayesError:
        # The group level runs without the images, and without the flags that choose among them.
        if has_results:
            return []
        raise


def _gaps(
    members: Sequence[Member], runs: Sequence[BidsFile], settings: PlanSettings
) -> list[dict[str, str]]:
    """Data without a result, in the tasks and sessions that others have or the flags name."""
    made = {bold.values(_RESULT) for member in members for bold in member.bolds}
    started = {(sub, task) for sub, _, task in made}
    tasks = {*settings.task_ids, *(task for _, _, task in made)}
    sessions = {(ses, task) for _, ses, task in made}
    return [
        {name: value for name, value in zip(_RESULT, (sub, ses, task), strict=True) if value}
        for sub, ses, task in dict.fromkeys(run.values(_RESULT) for run in runs)
        if (sub, ses, task) not in made and task in tasks
        if (sub, task) not in started or (ses, task) in sessions or ses in settings.session_labels
    ]


def _can_be_made(gap: dict[str, str], members: Sequence[Member], settings: PlanSettings) -> bool:
    """Faulty data count too if they cost a whole participant, whom the user can leave out."""
    only = replace(
        settings,
        participant_labels=(gap["sub"],),
        session_labels=(gap["ses"],) if "ses" in gap else (),
        task_ids=(gap["task"],),
    )
    try:
        survey = plan_participants(only)
    except BidsBayesError as error:
        return not isinstance(error, NoMatchError)
    if survey.plans:
        return any(_has_conditions(plan, members) for plan in survey.plans)
    faulty = any(not isinstance(error, NoContrastError) for error in survey.problems.errors)
    return faulty and all(member.entities["sub"] != gap["sub"] for member in members)


def _has_conditions(plan: ParticipantPlan, members: Sequence[Member]) -> bool:
    """Whether a contrast of the others could be computed. The group's flags need not name them."""
    conditions = {name for run in plan.runs for name in run.design.task_names}
    column = plan.recipe.get("ConditionColumn")
    records = [
        member.analysis.record
        for member in members
        if member.analysis and member.entities["task"] == plan.entities["task"]
    ]
    if not (column and records) or records[0]["Recipe"].get("ConditionColumn") != column:
        return True
    contrasts = (contrast for record in records for contrast in record["Contrasts"])
    return any(set(contrast["Weights"][0]) <= conditions for contrast in contrasts)


def _nothing(people: Sequence[str], settings: PlanSettings) -> BidsBayesError:
    if people:
        return _missing(listed(f"sub-{label}" for label in sorted(people)), people, settings)
    if filters := user_filters(settings):
        return NoMatchError(
            f"No participant result or image has {' and '.join(map(str, filters))}. "
            "Correct the filters."
        )
    return MissingResultsError(
        f"{settings.output_dir} has no participant results to use, and there are no "
        "*_contrast-<name>_stat-effect_statmap.nii.gz maps in BIDS_DIR or --derivatives."
    )


def _missing(names: str, people: Sequence[str], settings: PlanSettings) -> MissingResultsError:
    return MissingResultsError(
        f"{settings.output_dir} has no participant results for {names}. Make them, or name the "
        "participants to use with --participant-label, or to omit with --exclude-participant.",
        people,
    )
