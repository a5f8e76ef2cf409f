"""How a participant's runs are modelled."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, kw_only=True)
class DesignSettings:
    model: Path | None = None
    drop_missing: bool = False
    skip_bad_runs: bool = False
    merge_tasks: tuple[str, ...] | None = None  # as typed: NAME=TASK,TASK
    contrasts: tuple[str, ...] = ()  # as typed: NAME=EXPR
    condition_column: str | None = None  # None: trial_type
    modulators: tuple[str, ...] = ()  # as typed: [CONDITION:]COLUMN
    amplitude_column: str | None = None  # None: every event has height 1
    onset_shift: float | None = None  # seconds added to every onset; None: 0
    confounds: tuple[str, ...] | None = None  # None: the default set
    fd_threshold: float | None = None  # mm; scans that moved more are censored
    hrf: str | None = None  # None: spm
    high_pass: float | None = None  # seconds; None: 128; 0: no drift terms
    dummy_scans: int | None = None  # None: auto
    smoothing: float = 0.0  # FWHM in mm
