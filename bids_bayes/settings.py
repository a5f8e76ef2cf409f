"""Everything that the user asked for, as one frozen value."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

Level = Literal["participant", "group"]
Preset = Literal["default", "paper"]


@dataclass(frozen=True)
class Settings:
    """One field for each flag. Paths are absolute and labels carry no prefix."""

    bids_dir: Path
    output_dir: Path
    level: Level = "participant"

    participant_labels: tuple[str, ...] = ()
    session_labels: tuple[str, ...] = ()
    task_ids: tuple[str, ...] = ()
    bids_filter_file: Path | None = None
    bids_database_dir: Path | None = None
    skip_bids_validation: bool = False
    derivatives: tuple[Path, ...] = ()
    space: str | None = None
    desc_label: str | None = None
    raw: bool = False
    mask: Path | None = None

    model: Path | None = None
    drop_missing: bool = False
    contrasts: tuple[str, ...] = ()  # as typed: NAME=EXPR
    condition_column: str | None = None  # None: trial_type
    confounds: tuple[str, ...] | None = None  # None: the default set
    fd_threshold: float | None = None  # mm; scans that moved more are censored
    hrf: str | None = None  # None: spm
    high_pass: float | None = None  # seconds; None: 128; 0: no drift terms
    dummy_scans: int | None = None  # None: auto
    smoothing: float = 0.0  # FWHM in mm

    estimators: tuple[str, ...] = ("glm", "btrr")
    atlas: str | None = None
    group_formula: str | None = None  # None: "1"
    first_level: str = "glm"
    preset: Preset = "default"
    overrides: Mapping[str, object] = field(default_factory=dict)  # "btrr.rank" -> 4
    random_seed: int | None = None  # None: drawn
    null_check: int = 0
    cross_validate: bool = False

    nprocs: int = 1
    mem_mb: int | None = None
    work_dir: Path | None = None
    use_plugin: Path | None = None
    reports_only: bool = False
    dry_run: bool = False
    verbose: bool = False
