"""The cores and memory that this job or container is allowed."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def allowed_cores(cgroups: Path = _CGROUPS, membership: Path = _MEMBERSHIP) -> int:
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    limits += _environment("SLURM_CPUS_PER_TASK")
    for folder in _cgroup_folders("cpu", cgroups, membership):
        quota = _numbers(folder / "cpu.max") or [
            number
            for name in ("quota", "period")
            for number in _numbers(folder / f"cpu.cfs_{name}_us")
        ]
        if len(quota) == 2 and quota[0] > 0:
            limits.append(math.ceil(quota[0] / quota[1]))
    return min(limit for limit in limits if limit)


def allowed_megabytes(cgroups: Path = _CGROUPS, membership: Path = _MEMBERSHIP) -> int:
    limits = [psutil.virtual_memory().total // 2**20, *_environment("SLURM_MEM_PER_NODE")]
    for folder in _cgroup_folders("memory", cgroups, membership):
        for name in ("memory.max", "memory.limit_in_bytes"):
            limits += [number // 2**20 for number in _numbers(folder / name)]
    return min(limit for limit in limits if limit > 0)


def _cgroup_folders(controller: str, cgroups: Path, membership: Path) -> Iterator[Path]:
    """This process's cgroup and those above it, in version 1 and 2. Any of them can set a limit."""
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(name.lstrip("/"))
                yield from (cgroups / controllers / each for each in (own, *own.parents))


def _numbers(path: Path) -> list[int]:
    try:
        return [int(word) for word in path.read_text().split()]
    except (OSError, ValueError):  # absent, or "max"
        return []


def _environment(name: str) -> list[int]:
    text = os.environ.get(name, "")
    return [int(text)] if text.isdecimal() else []
