"""The analysis that the flags describe, as a Stats Model that reproduces it."""

import glob
from collections.abc import Sequence
from typing import Any

from bids_bayes.dataset.participant.confounds import MOTION
from bids_bayes.dataset.participant.designs import DEFAULT_HRF, high_pass_of
from bids_bayes.dataset.participant.events import DEFAULT_COLUMN, ONLY_CONDITION
from bids_bayes.dataset.participant.run_inputs import RunInputs
from bids_bayes.dataset.statsmodel.instructions import TRANSFORMER
from bids_bayes.dataset.statsmodel.model import SOFTWARE
from bids_bayes.design.types import Contrast, RunDesign
from bids_bayes.settings import PlanSettings


def export_model(
    task: str,
    runs: Sequence[RunInputs],
    designs: Sequence[RunDesign],
    contrasts: Sequence[Contrast],
    settings: PlanSettings,
) -> dict[str, Any]:
    """Conditions are given by a wildcard, so the model also fits those who have others."""
    column = settings.condition_column or DEFAULT_COLUMN
    named = [run.events is not None and column in run.events for run in runs]
    steps: list[dict[str, Any]] = [{"Name": "Factor", "Input": [column]}] * any(named)
    if not any(named):
        every = {"Input": ["duration"], "Binarize": True, "Output": [f"{column}.{ONLY_CONDITION}"]}
        steps = [{"Name": "Threshold", **every}]
    conditions = f"{glob.escape(column)}.*"
    steps.append({"Name": "Convolve", "Input": [conditions], "Model": settings.hrf or DEFAULT_HRF})
    confounds, own = _confounds(runs, settings)
    own |= {"DummyScans": settings.dummy_scans, "FDThreshold": settings.fd_threshold}
    own |= _run_options(settings)
    model: dict[str, Any] = {"Type": "glm", "X": [conditions, *confounds, 1]}
    if period := high_pass_of(settings):
        model["Options"] = {"HighPassFilterCutoffHz": 1 / period}
    if own := {key: value for key, value in own.items() if value is not None}:
        model["Software"] = {SOFTWARE: own}
    sessions = ["session"] * any("ses" in run.entities for run in runs)
    nodes = [
        {
            "Level": "Run",
            "Name": "run",
            "GroupBy": ["run", *sessions, "subject"],
            "Transformations": {"Transformer": TRANSFORMER, "Instructions": steps},
            "Model": model,
            "Contrasts": [_contrast(each, f"{column}.") for each in contrasts],
        },
        _average("Session" if sessions else "Subject", [*sessions, "subject"], "meta"),
    ]
    if not settings.group_formula:
        nodes.append(_average("Dataset", [], "glm"))
    entities = {"task": task} | {k: v for k, v in runs[0].entities.items() if k in ("space", "res")}
    return {
        "Name": task,
        "BIDSModelVersion": "1.0.0",
        "Description": f"Built by {SOFTWARE} from the events. The choice of runs, the mask, "
        "smoothing, estimators, seed and --group-formula are not part of it.",
        "Input": {key: [value] for key, value in entities.items()},
        "Nodes": nodes,
    }


def with_flags(document: dict[str, Any], settings: PlanSettings) -> dict[str, Any]:
    """The user's model, with the flags that changed what its Run node was applied to."""
    for node in document.get("Nodes", ()) if (options := _run_options(settings)) else ():
        if str(node.get("Level")).lower() == "run":
            software = node.setdefault("Model", {}).setdefault("Software", {})
            software.setdefault(SOFTWARE, {}).update(options)
    return document


def _run_options(settings: PlanSettings) -> dict[str, Any]:
    options = {"OnsetShift": settings.onset_shift}
    return {key: value for key, value in options.items() if value}


def _confounds(
    runs: Sequence[RunInputs], settings: PlanSettings
) -> tuple[list[str], dict[str, Any]]:
    """Columns for X, which any program reads, or else the request that chooses them in each run."""

    def count(name: str) -> int:
        return sum(run.confounds is not None and name in run.confounds for run in runs)

    if settings.confounds is None:
        if all(count(name) in (0, len(runs)) for name in MOTION):
            return [name for name in MOTION if count(name)], {}
        return ["trans_?", "rot_?"], {}
    names = [n for item in settings.confounds for n in (MOTION if item == "motion6" else [item])]
    if all(count(name) == len(runs) for name in names):
        return list(dict.fromkeys(names)), {}
    return [], {"Confounds": list(settings.confounds)}


def _contrast(contrast: Contrast, prefix: str) -> dict[str, Any]:
    names = tuple(dict.fromkeys(name for row in contrast.rows for name in row))
    weights = contrast.matrix(names).tolist()
    return {
        "Name": contrast.name,
        "ConditionList": [prefix + name for name in names],
        "Weights": weights[0] if contrast.test == "t" else weights,
        "Test": contrast.test,
    }


def _average(level: str, entities: list[str], kind: str) -> dict[str, Any]:
    return {
        "Level": level,
        "Name": level.lower(),
        "GroupBy": [*entities, "contrast"],
        "Model": {"Type": kind, "X": [1]},
        "DummyContrasts": {"Test": "t"},
    }
