"""The effect early and late in the task: the model with a state that moves only between thirds.

No discount enters, so neither estimate remembers the other.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from bids_bayes.models.mvdlm.filtering import Timeline

# Closer than this, early and late are the rise and the fall of one haemodynamic response.
_LEAST_GAP_SECONDS = 20.0
# Of the change's variance to the whole-run effect's. It is 6 where conditions recur evenly.
_LARGEST_VARIANCE_RATIO = 200.0
_RIDGE = 1e-6

UNJUDGED = (
    "The contrast's conditions do not recur both early and late in the task, so no voxel can be "
    "shown to last or to fade. desc-evidence holds the paper's rule; for the effect as such, use "
    "another estimator."
)


@dataclass(frozen=True, eq=False)
class Thirds:
    """`weights` (scans, 2) on cleaned series give a contrast's early and late effects."""

    weights: np.ndarray
    early: tuple[float, float]  # seconds
    late: tuple[float, float]

    @classmethod
    def of(cls, timeline: Timeline, contrast: np.ndarray) -> "Thirds | None":
        """Each third has as much of the contrast's conditions. None if the design cannot tell."""
        scans, own = timeline.scans, timeline.scans.run >= 0
        task = scans.task * (scans.keep & own)[:, None]
        sizes = np.sum(task**2, axis=0)
        if not sizes[contrast != 0].all():
            return None
        exposure = timeline.by_step((task**2 / np.maximum(sizes, 1e-300))[:, contrast != 0].sum(1))
        third = np.digitize((np.cumsum(exposure) - exposure / 2) / exposure.sum(), [1 / 3, 2 / 3])
        pieces = [task * (third[timeline.step] == each)[:, None] for each in range(3)]
        regressors = scans.clean(np.hstack(pieces))
        ridge = np.tile(np.diag(timeline.prior_precision), 3) * _RIDGE
        rows = np.kron(np.eye(3)[:, [0, 2]], contrast[:, None])
        solved = np.linalg.solve(regressors.T @ regressors + np.diag(ridge), rows)

        change = (rows @ [-1, 1]) @ (solved @ [-1, 1])
        whole = regressors.reshape(len(task), 3, -1).sum(axis=1)
        steady = np.linalg.solve(whole.T @ whole + np.diag(ridge[: len(contrast)]), contrast)
        if change > _LARGEST_VARIANCE_RATIO * (contrast @ steady):
            return None
        seconds = timeline.seconds
        early, late = (seconds[(third == each) & (exposure > 0)] for each in (0, 2))
        if not len(early) or not len(late) or late[0] - early[-1] < _LEAST_GAP_SECONDS:
            return None
        return cls(regressors @ solved, _span(early), _span(late))

    def diagnostics(self) -> dict[str, list[float]]:
        return {"EarlySeconds": list(self.early), "LateSeconds": list(self.late)}


def _span(seconds: np.ndarray) -> tuple[float, float]:
    return round(float(seconds[0]), 2), round(float(seconds[-1]), 2)


def comparisons(kept_share: float) -> np.ndarray:
    """(2, 3) weights on the early and late effects: late, the change, and late beyond the share."""
    return np.array([[0.0, -1.0, -kept_share], [1.0, 1.0, 1.0]])


class Change(NamedTuple):
    """The early and late effects (2, voxels), and the variances (3, voxels) of `comparisons`."""

    effects: np.ndarray
    variances: np.ndarray
    dof: float

    def maps(self, kept_share: float) -> dict[str, np.ndarray]:
        """The posteriors are Student's t, from flat priors."""
        late, change, beyond = comparisons(kept_share).T @ self.effects
        lower = np.minimum(score(late, self.variances[0]), score(beyond, self.variances[2]))
        maps = {
            "early": self.effects[0],
            "late": late,
            "change": change,
            "changesd": np.sqrt(self.variances[1]),
            "pdecline": probability(-score(change, self.variances[1]), self.dof),
            "pkept": probability(lower, self.dof),
        }
        return {name: values.astype(np.float32) for name, values in maps.items()}


def unjudged_maps(n_voxels: int) -> dict[str, np.ndarray]:
    """Zeros, which no rule flags."""
    names = Change(np.zeros((2, 1)), np.ones((3, 1)), 1.0).maps(0.0)
    return {name: np.zeros(n_voxels, np.float32) for name in names}


def score(estimate: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return estimate / np.sqrt(np.where(variance > 0, variance, np.inf))


def probability(t: np.ndarray, dof: float) -> np.ndarray:
    """Student's distribution function, interpolated: it is slow on a whole brain."""
    grid = np.linspace(-8, 8, 3201)
    return np.interp(np.arcsinh(t), grid, stdtr(dof, np.sinh(grid))).astype(np.float32)
