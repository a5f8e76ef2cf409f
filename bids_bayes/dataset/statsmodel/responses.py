"""From events to values at the scans, exactly rather than on pybids' sampling grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bids_bayes.dataset.statsmodel.variables import Variable
from bids_bayes.design import hrf
from bids_bayes.design.matrix import residualize
from bids_bayes.design.types import Events, are_even
from bids_bayes.errors import DataError

MAX_SAMPLES = 2**25  # of a dense variable, times the scans


def convolved(
    variable: Variable, arguments: Mapping[str, Any], frame_times: np.ndarray, where: str
) -> dict[str, Variable]:
    """The regressors by the suffix of their name. Derivatives are orthogonalised, as in pybids."""
    events, model = _events(variable, frame_times, where), arguments.get("Model", "spm")
    if model == "fir":
        # As in nilearn, delay 0 is the interval from a scan to the next.
        step = _interval(frame_times, where)
        return {
            f"_{delay:.0f}": Variable(_averaged(events, frame_times, (delay - 1) * step), task=True)
            for delay in arguments["FirDelays"]
        }
    columns = {"": hrf.convolve(events, frame_times, model)}
    for name, derive in (
        ("Derivative", hrf.time_derivative),
        ("Dispersion", hrf.dispersion_derivative),
    ):
        if arguments.get(name):
            column, earlier = (
                derive(events, frame_times, model),
                np.column_stack([*columns.values()]),
            )
            columns[f"_{name.lower()}"] = residualize(column, earlier) if earlier.any() else column
    plain = None if variable.onsets is None else (model, events)
    return {
        suffix: Variable(column, task=variable.task, response=None if suffix else plain)
        for suffix, column in columns.items()
    }


def at_scans(variable: Variable, frame_times: np.ndarray, where: str) -> Variable:
    """Events become their mean over the interval around each scan."""
    if variable.onsets is None:
        return variable
    lead = -_interval(frame_times, where) / 2
    return Variable(_averaged(_events(variable, frame_times, where), frame_times, lead), task=True)


def to_dense(variable: Variable, rate: float, frame_times: np.ndarray, where: str) -> Variable:
    """Events become a gapless train of short ones, so that Convolve keeps their timing."""
    if variable.onsets is None:
        return variable
    count = (2 * frame_times[-1] - frame_times[-2]) * rate
    if not 2 <= count <= MAX_SAMPLES / max(len(frame_times), len(variable.values)):
        raise DataError(f"{where}: {rate:g} Hz gives too few or too many samples. Change the rate.")
    onsets = np.arange(np.ceil(count)) / rate
    values = _averaged(_events(variable, frame_times, where), onsets, -1 / rate)
    return Variable(values, onsets, np.full(len(onsets), 1 / rate), task=True)


def _interval(frame_times: np.ndarray, where: str) -> float:
    if not are_even(frame_times):
        raise DataError(
            f"{where}: this needs evenly spaced scans, and the run's VolumeTiming has gaps. Use "
            "only events, convolved with spm or glover, and confounds as they are."
        )
    return float(frame_times[1] - frame_times[0])


def _averaged(events: Events, times: np.ndarray, delay: float) -> np.ndarray:
    """The events' mean over the one sampling interval that ends `delay` before each time."""
    step = times[1] - times[0]
    return hrf.convolve(events, times, lambda time: np.clip((time - delay) / step, 0, 1))


def _events(variable: Variable, frame_times: np.ndarray, where: str) -> Events:
    if variable.onsets is None or variable.durations is None:
        step = _interval(frame_times, where)
        values = np.nan_to_num(variable.values)
        return Events(frame_times - step / 2, np.full(len(values), step), values)
    rows = variable.present & (variable.values != 0) & ~np.isnan(variable.durations)
    if (faulty := rows & ~((variable.durations >= 0) & np.isfinite(variable.onsets))).any():
        raise DataError(
            f"{where}: the event at onset {variable.onsets[faulty][0]:g} has a negative duration "
            "or no onset. Give seconds, or remove such events with Filter."
        )
    return Events(variable.onsets[rows], variable.durations[rows], variable.values[rows])
