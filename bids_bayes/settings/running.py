"""How the work is run. None of it changes a result."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, kw_only=True)
class RunningSettings:
    nprocs: int = 1
    mem_mb: int | None = None
    work_dir: Path | None = None
    use_plugin: Path | None = None
    reports_only: bool = False
    dry_run: bool = False
    verbose: bool = False
