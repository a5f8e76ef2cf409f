"""What is known about a run before its design is built."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bids_bayes.dataset.io.tables import Table


@dataclass(frozen=True, eq=False)
class RunInputs:
    """`entities` are those of the BOLD file's name, by short name (`sub`, `ses`, `run`, ...).

    `frame_times` has an entry for every acquired scan, on the clock of the onsets. `keep` is False
    for dummy, non-steady-state and scrubbed scans. `events` has the columns `onset` and `duration`.
    `confounds` has a row for every scan. `metadata` is the BOLD's sidecar, with what it inherits.
    `confounds_sidecar` describes the confound columns, and is read only when needed.
    """

    entities: Mapping[str, str]
    bold: Path
    frame_times: np.ndarray
    keep: np.ndarray
    events: Table | None
    confounds: Table | None
    metadata: Mapping[str, Any]
    confounds_sidecar: Path | None = None

    @property
    def events_path(self) -> Path | None:
        return None if self.events is None else self.events.path
