"""The analysis that the flags describe, as a Stats Model that reproduces it."""

import glob
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bids_bayes.dataset.participant.confounds import MOTION
from bids_bayes.dataset.participant.designs import DEFAULT_HRF, high_pass_of
from bids_bayes.dataset.participant.events import DEFAULT_COLUMN, ONLY_CONDITION, condition_names
from bids_bayes.dataset.participant.merging import merged_tasks, read_merges
from bids_bayes.dataset.participant.modulators import read_modulators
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
    steps, variables, names = _task_variables(runs, settings)
    steps.append({"Name": "Convolve", "Input": variables, "Model": settings.hrf or DEFAULT_HRF})
    confounds, own = _confounds(runs, settings)
    own |= {"DummyScans": settings.dummy_scans, "FDThreshold": settings.fd_threshold}
    own |= _run_options(task, settings)
    model: dict[str, Any] = {"Type": "glm", "X": [*variables, *confounds, 1]}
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
            "Contrasts": [_contrast(each, names) for each in contrasts],
        },
        _average("Session" if sessions else "Subject", [*sessions, "subject"], "meta"),
    ]
    if not settings.group_formula:
        nodes.append(_average("Dataset", [], "glm"))
    inputs = {"task": merged_tasks(read_merges(settings), task) or [task]}
    inputs |= {k: [v] for k, v in runs[0].entities.items() if k in ("space", "res", "den")}
    return {
        "Name": task,
        "BIDSModelVersion": "1.0.0",
        "Description": f"Built by {SOFTWARE} from the events. The choice of runs, the mask, "
        "smoothing, estimators, seed and --group-formula are not part of it.",
        "Input": inputs,
        "Nodes": nodes,
    }


def with_flags(document: dict[str, Any], task: str, settings: PlanSettings) -> dict[str, Any]:
    """The user's model, with the flags that changed what its Run node was applied to."""
    for node in document.get("Nodes", ()) if (options := _run_options(task, settings)) else ():
        if str(node.get("Level")).lower() == "run":
            software = node.setdefault("Model", {}).setdefault("Software", {})
            software.setdefault(SOFTWARE, {}).update(options)
    return document


def _run_options(task: str, settings: PlanSettings) -> dict[str, Any]:
    tasks = merged_tasks(read_merges(settings), task)
    options = {
        "OnsetShift": settings.onset_shift,
        "MergeTasks": tasks and [f"{task}={','.join(tasks)}"],
    }
    return {key: value for key, value in options.items() if value}


def _task_variables(
    runs: Sequence[RunInputs], settings: PlanSettings
) -> tuple[list[dict[str, Any]], list[str], dict[str, str]]:
    """The instructions, the variables that they make for X, and each regressor's name there."""
    column, amplitude = settings.condition_column or DEFAULT_COLUMN, settings.amplitude_column
    tables = [run.events for run in runs if run.events is not None]
    conditions = {n for t in tables for n in condition_names(t, settings.condition_column) if n}
    modulators = [m for m in read_modulators(settings) if any(m.column in t for t in tables)]
    sources = list(dict.fromkeys(each.column for each in modulators))
    steps: list[dict[str, Any]] = []
    if amplitude:
        # A copy, since the column may also be centred for a modulator.
        steps.append({"Name": "Copy", "Input": [amplitude], "Output": [f"{amplitude}_height"]})
        sources.append(f"{amplitude}_height")
    named = any(column in table for table in tables)
    if any(np.isnan(table.numbers("duration")).any() for table in tables) and (named or sources):
        timed = {"By": ["duration"], "Query": "duration >= 0"}
        steps.append({"Name": "Filter", "Input": [column] if named else sources, **timed})
    if sources and named:
        steps.append({"Name": "Split", "Input": sources, "By": [column]})
    elif sources:
        ending = f".{column}[{ONLY_CONDITION}]"
        steps.append({"Name": "Copy", "Input": sources, "OutputSuffix": ending})
    if named and not amplitude:
        steps.append({"Name": "Factor", "Input": [column]})
    elif not amplitude:
        every = {"Input": ["duration"], "Binarize": True, "Output": [f"{column}.{ONLY_CONDITION}"]}
        steps.append({"Name": "Threshold", **every})

    def of(source: str | None, condition: str | None) -> str:
        """One condition's variable, or a wildcard for those of all conditions."""
        start, end = (f"{source}.{column}[", "]") if source else (f"{column}.", "")
        return f"{glob.escape(start)}*" if condition is None else start + condition + end

    slopes = list(dict.fromkeys(of(each.column, each.condition) for each in modulators))
    if slopes:
        steps.append({"Name": "Demean", "Input": slopes})
    heights = sources[-1] if amplitude else None
    names = {m.name(c): of(m.column, c) for m in modulators for c in m.applies_to(conditions)}
    names |= {condition: of(heights, condition) for condition in conditions}
    return steps, [of(heights, None), *slopes], names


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


def _contrast(contrast: Contrast, variables: Mapping[str, str]) -> dict[str, Any]:
    names = tuple(dict.fromkeys(name for row in contrast.rows for name in row))
    weights = contrast.matrix(names).tolist()
    return {
        "Name": contrast.name,
        "ConditionList": [variables[name] for name in names],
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
