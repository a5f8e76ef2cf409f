"""A run's design as nilearn shows and takes it."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bids_bayes.dataset.io.tables import read_table
from bids_bayes.dataset.statsmodel.responses import convolved
from bids_bayes.dataset.statsmodel.variables import Variable
from bids_bayes.design.hrf import HRF_NAMES
from bids_bayes.design.matrix import make_design
from bids_bayes.design.types import RunDesign
from bids_bayes.errors import DataError

Columns = Mapping[str, np.ndarray]

HRF_MODELS = tuple(
    f"{name}{more}"
    for name in HRF_NAMES
    for more in ("", " + derivative", " + derivative + dispersion")
)


def with_derivatives(design: RunDesign, hrf_model: str) -> RunDesign:
    """Each condition is followed by the derivatives that `hrf_model` names."""
    hrf, *extra = hrf_model.split(" + ")
    if not extra:
        return design
    arguments = {"Model": hrf} | {name.title(): True for name in extra}
    task = {}
    for name in design.task_names:
        events = design.events[name]
        variable = Variable(events.amplitudes, events.onsets, events.durations, task=True)
        for suffix, column in convolved(variable, arguments, design.frame_times, name).items():
            task[f"{name}{suffix}"] = column.values
    return replace(design, task=np.column_stack(list(task.values())), task_names=tuple(task))


def columns_of(design: RunDesign) -> Columns:
    """In nilearn's order: conditions, confounds, drifts, constant."""
    nuisance = dict(zip(design.nuisance_names, design.nuisance.T, strict=True))
    columns = dict(zip(design.task_names, design.task.T, strict=True))
    constant = nuisance.pop("intercept")
    for name in sorted(nuisance, key=lambda name: name.startswith("drift_")):
        columns[f"{name} (confound)" if name in columns else name] = nuisance[name]
    return columns | {"(constant)" if "constant" in columns else "constant": constant}


def read_design(path: Path, blank: RunDesign) -> Columns:
    """A design that the user made, for the run whose scans `blank` describes."""
    table = read_table(path)
    if len(table) != len(blank.keep):
        raise DataError(
            f"{path} has {len(table)} rows, and its run has {len(blank.keep)} scans. "
            "Give a row for every scan."
        )
    columns = {name: table.numbers(name) for name in table.names}
    for name, values in columns.items():
        if (missing := np.flatnonzero(np.isnan(values) & blank.keep)).size:
            raise DataError(f"{table.where(missing[0], name)}: the value is missing. Fill it in.")
    return {name: np.nan_to_num(values) for name, values in columns.items()}


def design_for(columns: Columns, weighed: Collection[str], blank: RunDesign) -> RunDesign:
    """Runs share the effects that a contrast weighs. Each has its own for every other column."""
    return make_design(
        blank.frame_times,
        {},
        regressors={name: values for name, values in columns.items() if name in weighed},
        confounds={name: values for name, values in columns.items() if name not in weighed},
        keep=blank.keep,
        high_pass=0,
    )


def time_step(frame: Any) -> float | None:
    """nilearn's designs are indexed by their frame times."""
    times = np.asarray(frame.index) if hasattr(frame, "columns") else np.empty(0, int)
    return float(times[1] - times[0]) if times.dtype.kind == "f" and len(times) > 1 else None
