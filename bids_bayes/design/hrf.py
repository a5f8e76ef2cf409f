"""Haemodynamic responses, convolved with events exactly rather than on a sampling grid."""

from collections.abc import Callable

import numpy as np
from scipy.special import gammainc

from bids_bayes.design.types import Events

StepResponse = Callable[[np.ndarray], np.ndarray]
"""The integral of an HRF from 0 to t seconds, which tends to 1."""

# Delay and dispersion of the peak, the same of the undershoot, and its relative size.
_DOUBLE_GAMMAS = {"spm": (6.0, 1.0, 16.0, 1.0, 0.167), "glover": (6.0, 0.9, 12.0, 0.9, 0.48)}
HRF_NAMES = tuple(_DOUBLE_GAMMAS)
_LENGTH = 32.0
_IMPULSE_WIDTH = 1e-3
_EVENTS_AT_ONCE = 256


def step_response(hrf: str = "spm", extra_dispersion: float = 0.0) -> StepResponse:
    delay, dispersion, undershoot, undershoot_dispersion, ratio = _DOUBLE_GAMMAS[hrf]
    dispersion += extra_dispersion

    def area(time: np.ndarray) -> np.ndarray:
        peak = gammainc(delay / dispersion, time / dispersion)
        dip = gammainc(undershoot / undershoot_dispersion, time / undershoot_dispersion)
        return peak - ratio * dip

    def response(time: np.ndarray) -> np.ndarray:
        values = (time >= _LENGTH).astype(float)
        rising = (time > 0) & (time < _LENGTH)
        values[rising] = area(time[rising]) / area(np.array(_LENGTH))
        return values

    return response


def convolve(
    events: Events, frame_times: np.ndarray, hrf: str | StepResponse = "spm"
) -> np.ndarray:
    """The response at `frame_times`: 1 for a sustained stimulus of amplitude 1.

    An impulse has the area of a 1 s event.
    """
    response = step_response(hrf) if isinstance(hrf, str) else hrf
    impulse = events.durations == 0
    durations = np.where(impulse, _IMPULSE_WIDTH, events.durations)
    heights = events.amplitudes / np.where(impulse, _IMPULSE_WIDTH, 1.0)
    total = np.zeros(len(frame_times))
    for start in range(0, len(heights), _EVENTS_AT_ONCE):
        part = slice(start, start + _EVENTS_AT_ONCE)
        elapsed = frame_times[:, None] - events.onsets[part]
        total += (response(elapsed) - response(elapsed - durations[part])) @ heights[part]
    return total


def time_derivative(events: Events, frame_times: np.ndarray, hrf: str = "spm") -> np.ndarray:
    step = 0.1
    return (convolve(events, frame_times, hrf) - convolve(events, frame_times - step, hrf)) / step


def dispersion_derivative(events: Events, frame_times: np.ndarray, hrf: str = "spm") -> np.ndarray:
    step = 0.01
    wider = convolve(events, frame_times, step_response(hrf, step))
    return (convolve(events, frame_times, hrf) - wider) / step
