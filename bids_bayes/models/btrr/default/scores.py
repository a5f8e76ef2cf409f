"""From the GLM's estimates to scores with standard normal errors, and back."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bids_bayes.inference.student import t_to_z
from bids_bayes.jit import inlined
from bids_bayes.models.base.data import Summary


class Scores(NamedTuple):
    """Each is (voxels,) float32. `slope` and `excess` are what `to_effect` needs."""

    values: np.ndarray
    slope: np.ndarray  # the effect per score that gives the GLM's own 95% interval
    excess: np.ndarray  # the estimate less `slope` times the score


def standardize(summary: Summary) -> Scores:
    """Each t statistic as the z with the same tail area. The data's units play no part."""
    error = summary.standard_error
    t = np.divide(summary.effect, error, out=np.zeros_like(error), where=error > 0)
    values = t_to_z(t, summary.dof)
    slope = error * special.stdtrit(summary.dof, 0.975) / special.ndtri(0.975)
    return Scores(*np.array([values, slope, summary.effect - slope * values], np.float32))


@inlined
def to_effect(draw: float, inverse_score: Any, slope: float, excess: float) -> float:
    """A large t outgrows its z, and a draw takes up that excess as it nears the voxel's score.

    The step is flat at both ends. Stretching all draws by t / z instead would make the interval
    of a strong effect up to twice as wide as the GLM's.
    """
    x: Any = min(max(draw * inverse_score, np.float32(0)), np.float32(1))
    rise = np.float32(10) + x * (np.float32(6) * x - np.float32(15))
    return slope * draw + excess * x * x * x * rise
