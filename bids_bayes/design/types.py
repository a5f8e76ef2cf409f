"""What a run's design and a contrast are."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


def are_even(times: np.ndarray) -> bool:
    """Whether the intervals are equal, but for rounding."""
    steps = np.diff(times)
    return bool(np.ptp(steps) <= 0.01 * steps[0])


@dataclass(frozen=True, eq=False)
class Events:
    """The events behind one regressor. Times are in seconds; duration 0 is an impulse."""

    onsets: np.ndarray
    durations: np.ndarray
    amplitudes: np.ndarray

    def shifted(self, seconds: float) -> "Events":
        return Events(self.onsets + seconds, self.durations, self.amplitudes)


@dataclass(frozen=True, eq=False)
class RunDesign:
    """The regressors of one run, with a row for every acquired scan.

    `task` holds the columns that contrasts can name; columns of one name share their coefficient
    across runs. `nuisance` holds the intercept, drifts and confounds, and has full rank on the
    kept scans. `keep` is False for dummy and censored scans, which no model may use. `events`
    has an entry for each task column that is `hrf` convolved with events. Their onsets already
    include the user's `onset_shift`.
    """

    frame_times: np.ndarray
    task: np.ndarray
    task_names: tuple[str, ...]
    nuisance: np.ndarray
    nuisance_names: tuple[str, ...]
    keep: np.ndarray
    events: Mapping[str, Events] = field(default_factory=dict)
    hrf: str = "spm"
    onset_shift: float = 0.0

    @property
    def evenly_spaced(self) -> bool:
        return are_even(self.frame_times)

    @property
    def repetition_time(self) -> float:
        """The mean interval, if the scans are not `evenly_spaced`."""
        steps = np.diff(self.frame_times)
        return float(steps[0] if self.evenly_spaced else steps.mean())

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
