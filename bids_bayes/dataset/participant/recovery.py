"""Loading a participant without the runs whose faults only their image data show."""

import tempfile
from dataclasses import replace
from pathlib import Path

from bids_bayes.dataset.participant.bad_runs import RunFaults, with_remedy
from bids_bayes.dataset.participant.loading import load_runs
from bids_bayes.dataset.participant.plans import LoadedRuns, ParticipantPlan
from bids_bayes.dataset.participant.survey import plan_participants
from bids_bayes.errors import DataError, MissingInputError


def load_sound_runs(
    plan: ParticipantPlan, scratch: Path, threads: int = 1
) -> tuple[ParticipantPlan, LoadedRuns]:
    """The runs, and the plan that they belong to: a new one, if runs had to be left out."""
    try:
        return plan, load_runs(plan, scratch, threads)
    except (DataError, MissingInputError) as error:
        bad = _faults_alone(plan, scratch).reasons() if len(plan.runs) > 1 else {}
        if not 0 < len(bad) < len(plan.runs):
            raise
        if plan.replan_with is None:
            raise with_remedy(error, len(plan.runs) - len(bad)) from None
    survey = plan_participants(plan.replan_with, bad_runs={**plan.skipped, **bad})
    sound = {run.bold for run in plan.runs} - set(bad)
    for again in survey.plans:
        if again.runs[0].bold in sound:
            return again, load_runs(again, scratch, threads)
    causes = " ".join([*bad.values(), *map(str, survey.problems.errors)])
    raise DataError(f"The runs that --skip-bad-runs leaves give no contrast. {causes}")


def _faults_alone(plan: ParticipantPlan, scratch: Path) -> RunFaults:
    faults = RunFaults()
    for run in plan.runs:
        with faults.of(run.bold), tempfile.TemporaryDirectory(dir=scratch) as folder:
            load_runs(replace(plan, runs=(run,), smoothing=0.0, atlas=None), Path(folder))
    return faults
