"""The haemodynamic response at each delay: the paper's (equation 2.2), or a canonical one."""

from collections.abc import Sequence

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import gammainc, gammaln

from bids_bayes.design.hrf import StepResponse, convolve
from bids_bayes.design.matrix import residualize
from bids_bayes.design.types import RunDesign

_SECONDS = np.linspace(0, 50, 2501)
CANONICAL_PEAK = 5.0
"""Seconds from a brief event to the peak of SPM's response."""

_UNDERSHOOT_LAG, _UNDERSHOOT_SIZE = 10.0, 0.167
_EARLIEST_SHIFTED = 3.0

# No design loses delays up to the paper's bound.
_USUAL_DELAY = 8.0
_MIRRORED = -0.95


def poisson_response(delay: float) -> StepResponse:
    """exp(-delay) delay^t / t! at every real t in seconds, scaled to unit area."""
    density = np.exp(_SECONDS * np.log(max(delay, 1e-6)) - gammaln(_SECONDS + 1))
    area = cumulative_trapezoid(density, _SECONDS, initial=0)
    return lambda time: np.interp(time, _SECONDS, area / area[-1])


def canonical_response(delay: float) -> StepResponse:
    """SPM's two gamma densities, moved in time so that they peak after `delay` seconds.

    Moved by more than 2 s early, it would be well under way before the stimulus. So an earlier
    response rises faster instead, until at a delay of 0 it starts and peaks with the stimulus.
    """
    rise = CANONICAL_PEAK * min(delay / _EARLIEST_SHIFTED, 1)
    area = gammainc(rise + 1, _SECONDS)
    area -= _UNDERSHOOT_SIZE * gammainc(rise + 1 + _UNDERSHOOT_LAG, _SECONDS)
    return lambda time: np.interp(time - (delay - rise), _SECONDS, area / area[-1])


def delayed_columns(
    design: RunDesign, names: tuple[str, ...], delays: np.ndarray, shape: str
) -> np.ndarray:
    """(delays, scans, names). A column that was given without events is the same at each delay."""
    columns = np.repeat(design.columns(names)[None], len(delays), axis=0)
    for matrix, delay in zip(columns, delays, strict=True):
        response = poisson_response(delay) if shape == "poisson" else canonical_response(delay)
        for name, events in design.events.items():
            matrix[:, names.index(name)] = convolve(events, design.frame_times, response)
    return columns


def mirrored_delays(
    designs: Sequence[RunDesign], columns: Sequence[np.ndarray], delays: np.ndarray
) -> np.ndarray:
    """The late delays whose regressors are an earlier delay's with the opposite sign.

    That happens in a regular design, half a period apart. To keep both would leave the sign of
    every early response in doubt.
    """
    cleaned = [
        [residualize(x[d.keep], d.nuisance[d.keep]) for x in each]
        for d, each in zip(designs, columns, strict=True)
    ]
    flat = np.concatenate(cleaned, axis=1).reshape(len(delays), -1)
    flat /= np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1e-300)
    mirrored = np.tril(flat @ flat.T < _MIRRORED).any(axis=1) & (delays > _USUAL_DELAY)
    return np.logical_or.accumulate(mirrored)
