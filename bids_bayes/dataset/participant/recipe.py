"""The choices that must agree between the participants of a group, as JSON values."""

from typing import Any

from bids_bayes.dataset.participant import confounds, designs
from bids_bayes.dataset.participant.events import DEFAULT_COLUMN
from bids_bayes.dataset.participant.merging import merged_tasks, read_merges
from bids_bayes.settings import PlanSettings


def make_recipe(settings: PlanSettings, model: Any = None) -> dict[str, Any]:
    own = {"ConditionColumn": settings.condition_column or DEFAULT_COLUMN}
    if model is not None:
        from bids_bayes.dataset.statsmodel import model_settings, participant_digest

        settings = model_settings(model, settings)
        own = {"StatsModel": participant_digest(model)}
    # Absent unless used, so that results from before these options agree with later ones.
    optional = {
        "OnsetShift": settings.onset_shift,
        "Modulators": sorted(settings.modulators),
        "AmplitudeColumn": settings.amplitude_column,
    }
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


def merge_recipe(settings: PlanSettings, task: str) -> dict[str, Any]:
    tasks = merged_tasks(read_merges(settings), task)
    return {"MergedTasks": tasks} if tasks else {}
