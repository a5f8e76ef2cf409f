"""What a run's design and a contrast are."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Events:
    """The events behind one regressor. Times are in seconds; duration 0 is an impulse."""

    onsets: np.ndarray
    durations: np.ndarray
    amplitudes: np.ndarray


@dataclass(frozen=True, eq=False)
class RunDesign:
    """The regressors of one run, with a row for every acquired scan.

    `task` holds the columns that contrasts can name; columns of one name share their coefficient
    across runs. `nuisance` holds the intercept, drifts and confounds, and has full rank on the
    kept scans. `keep` is False for dummy and censored scans, which no model may use. `events`
    has an entry for each task column that is the canonical HRF convolved with events.
    """

    frame_times: np.ndarray
    task: np.ndarray
    task_names: tuple[str, ...]
    nuisance: np.ndarray
    nuisance_names: tuple[str, ...]
    keep: np.ndarray
    events: Mapping[str, Events] = field(default_factory=dict)

    @property
    def repetition_time(self) -> float:
        return float(self.frame_times[1] - self.frame_times[0])

    def columns(self, names: tuple[str, ...]) -> np.ndarray:
        """The task columns in the order of `names`, zero where this run has none."""
        matrix = np.zeros((len(self.frame_times), len(names)))
        for position, name in enumerate(names):
            if name in self.task_names:
                matrix[:, position] = self.task[:, self.task_names.index(name)]
        return matrix


@dataclass(frozen=True)
class Contrast:
    """Weights on named columns: one row for a t contrast, one or more for an F contrast."""

    name: str
    rows: tuple[Mapping[str, float], ...]
    test: str = "t"

    def matrix(self, names: tuple[str, ...]) -> np.ndarray:
        return np.array([[row.get(name, 0.0) for name in names] for row in self.rows])

    def vector(self, names: tuple[str, ...]) -> np.ndarray:
        return self.matrix(names)[0]
