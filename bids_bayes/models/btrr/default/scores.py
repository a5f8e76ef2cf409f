"""From the GLM's estimates to scores with standard normal errors, and back."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bids_bayes.inference.student import t_to_z
from bids_bayes.jit import inlined
from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.base.data import Summary


class Scores(NamedTuple):
    """Each is (voxels,) float32. The last three are what `to_effect` needs."""

    values: np.ndarray
    slope: np.ndarray  # the effect per score that gives the GLM's own 95% interval
    excess: np.ndarray  # the estimate less `slope` times the score
    unseen: np.ndarray  # the SD of that part of the estimate's error which lies in the excess


def standardize(summary: Summary, context: Context) -> Scores:
    """Each t statistic as the z with the same tail area. The data's units play no part."""
    error = summary.standard_error
    t = np.divide(summary.effect, error, out=np.zeros_like(error), where=error > 0)
    dof = np.broadcast_to(summary.dof, t.shape)
    values = np.hstack(context.map(lambda part: t_to_z(t[part], dof[part]), chunks(len(t), 2**14)))
    slope = error * special.stdtrit(summary.dof, 0.975) / special.ndtri(0.975)
    # dz/dt, from z² ≈ dof log(1 + t² / dof).
    seen = np.divide(t, values, out=np.ones_like(values), where=np.abs(values) > 0.1) / (
        1 + t**2 / dof
    )
    unseen = slope * np.clip(1 - seen, 0, 1)
    return Scores(*np.array([values, slope, summary.effect - slope * values, unseen], np.float32))


@inlined
def to_effect(draw: float, inverse_score: Any, slope: float, excess: float) -> float:
    """A large t outgrows its z, and a draw takes up that excess as it nears the voxel's score.

    The step is flat at both ends. Stretching all draws by t / z instead would make the interval
    of a strong effect up to twice as wide as the GLM's.
    """
    x: Any = min(max(draw * inverse_score, np.float32(0)), np.float32(1))
    rise = np.float32(10) + x * (np.float32(6) * x - np.float32(15))
    return slope * draw + excess * x * x * x * rise
