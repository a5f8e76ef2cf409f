"""Where the data are, and which of them are wanted."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, kw_only=True)
class Folders:
    bids_dir: Path
    output_dir: Path
    derivatives: tuple[Path, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Selection:
    participant_labels: tuple[str, ...] = ()
    session_labels: tuple[str, ...] = ()
    task_ids: tuple[str, ...] = ()
    bids_filter_file: Path | None = None
    space: str | None = None
    desc_label: str | None = None


@dataclass(frozen=True, kw_only=True)
class DataSettings(Folders, Selection):
    bids_database_dir: Path | None = None
    skip_bids_validation: bool = False
    raw: bool = False
    mask: Path | None = None
    atlas: str | None = None
