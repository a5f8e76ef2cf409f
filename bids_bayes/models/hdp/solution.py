"""What Gibbs sampling and variational Bayes both start from and arrive at."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bids_bayes.models.hdp.atoms import AtomGrid


@dataclass(frozen=True, eq=False)
class Problem:
    """`tables` has each subject's log likelihood ratios. In `neighbours`, -1 is no neighbour."""

    grid: AtomGrid
    tables: Sequence[np.ndarray]
    neighbours: np.ndarray


@dataclass(frozen=True, eq=False)
class Solution:
    """Given that a voxel is active, its atom's value is distributed as `membership @ locations`.

    `atoms` (grid positions) and `log_weights` (subjects, atoms) are one state of the mixture, in
    which voxels are clustered. Averaging over states would mix up the atoms' labels.
    """

    inclusion: Sequence[np.ndarray]
    membership: Sequence[np.ndarray]
    locations: np.ndarray
    atoms: np.ndarray
    log_weights: np.ndarray
    diagnostics: Mapping[str, Any]
    traces: Mapping[str, np.ndarray] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def break_sticks(sticks: np.ndarray) -> np.ndarray:
    """The population's weights, equation 3.1. The last atom takes what the sticks leave."""
    return np.maximum(np.append(sticks, 1) * np.cumprod(np.append(1, 1 - sticks)), 1e-100)


def stick_shapes(tables: np.ndarray, mass: float) -> tuple[np.ndarray, np.ndarray]:
    """The sticks' beta posterior, given each atom's number of Chinese restaurant tables."""
    return 1 + tables[:-1], mass + tables.sum() - np.cumsum(tables)[:-1]
