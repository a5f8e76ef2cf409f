"""The Poisson haemodynamic response, equation 2.2."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import gammaln

from bids_bayes.design.hrf import StepResponse, convolve
from bids_bayes.design.types import RunDesign

_SECONDS = np.linspace(0, 50, 2501)


def poisson_response(delay: float) -> StepResponse:
    """exp(-delay) delay^t / t! at every real t in seconds, scaled to unit area."""
    density = np.exp(_SECONDS * np.log(max(delay, 1e-6)) - gammaln(_SECONDS + 1))
    area = cumulative_trapezoid(density, _SECONDS, initial=0)
    return lambda time: np.interp(time, _SECONDS, area / area[-1])


def delayed_columns(design: RunDesign, names: tuple[str, ...], delays: np.ndarray) -> np.ndarray:
    """(delays, scans, names). A column that was given without events is the same at each delay."""
    columns = np.repeat(design.columns(names)[None], len(delays), axis=0)
    for matrix, delay in zip(columns, delays, strict=True):
        response = poisson_response(delay)
        for name, events in design.events.items():
            matrix[:, names.index(name)] = convolve(events, design.frame_times, response)
    return columns
