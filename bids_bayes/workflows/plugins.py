"""Choosing the nipype plugin that runs the graph."""

import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import yaml
from nipype.pipeline.plugins import LinearPlugin

from bids_bayes.dataset.io.files import read_text
from bids_bayes.dataset.io.limits import JSON_BYTES
from bids_bayes.errors import UsageError, closest_first
from bids_bayes.settings.running import RunningSettings
from bids_bayes.workflows.cluster.jobs import JobsPlugin
from bids_bayes.workflows.cluster.qsub import GridEngine, Pbs
from bids_bayes.workflows.cluster.scheduler import Scheduler
from bids_bayes.workflows.cluster.slurm import Slurm
from bids_bayes.workflows.cluster.untested import COMMANDS, NipypeScheduler
from bids_bayes.workflows.local import LocalPlugin

_SCHEDULERS: dict[str, Callable[[Mapping[str, Any]], Scheduler]] = {
    "SLURM": Slurm,
    "SLURMGraph": Slurm,
    "PBS": Pbs,
    "SGE": GridEngine,
    **{name: partial(NipypeScheduler, name) for name in COMMANDS},
}
_SUPPORTED = ("MultiProc", "Linear", *_SCHEDULERS)
_POSITIVE: dict[str, Any] = {
    "n_procs": int,
    "max_jobs": int,
    "max_jobname_len": int,
    "memory_gb": int | float,
}
_FROM_ZERO: dict[str, Any] = {"max_tries": int} | dict.fromkeys(
    ("retry_timeout", "queue_timeout", "job_finished_timeout"), int | float
)
_TEXTS = ("sbatch_args", "qsub_args", "bsub_args", "oarsub_args", "parallel_environment")


@dataclass(frozen=True)
class Plugin:
    name: str
    arguments: dict[str, Any]

    @property
    def is_local(self) -> bool:
        return self.name in ("MultiProc", "Linear")

    def threads(self, nprocs: int, analyses: int) -> int:
        """Threads for each fit. Side by side, the analyses of one machine share its cores."""
        return max(1, nprocs // analyses) if self.name == "MultiProc" else nprocs

    def runner(self) -> Any:
        if self.is_local:
            kind = LocalPlugin if self.name == "MultiProc" else LinearPlugin
            return kind(plugin_args=self.arguments)
        return JobsPlugin(_SCHEDULERS[self.name](self.arguments), self.name == "SLURMGraph")


def choose_plugin(settings: RunningSettings) -> Plugin:
    name, arguments = _read(settings.use_plugin) if settings.use_plugin else ("MultiProc", {})
    if name == "MultiProc":
        limits: dict[str, Any] = {"n_procs": settings.nprocs}
        if settings.mem_mb:
            limits["memory_gb"] = settings.mem_mb / 1024
        arguments = limits | arguments
    return Plugin(name, arguments)


def _read(path: Path) -> tuple[str, dict[str, Any]]:
    remedy = "It needs the line `plugin: NAME`, and may have a mapping `plugin_args`."
    try:
        content = yaml.safe_load(read_text(path, JSON_BYTES))
        name, arguments = str(content["plugin"]), dict(content.get("plugin_args") or {})
    except yaml.MarkedYAMLError as error:
        line = f" at line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise UsageError(
            f"{path} is not a nipype plugin file: {error.problem}{line}. {remedy}"
        ) from None
    except (yaml.YAMLError, KeyError, TypeError, ValueError):
        raise UsageError(f"{path} is not a nipype plugin file. {remedy}") from None
    if unknown := set(content) - {"plugin", "plugin_args"}:
        raise UsageError(f"{path} has the unknown key {unknown.pop()}. {remedy}")
    name = "MultiProc" if name == "LegacyMultiProc" else name
    if name not in _SUPPORTED:
        raise UsageError(
            f"{path} asks for the plugin {name}. Valid: {closest_first(name, _SUPPORTED)}."
        )
    for key, value in arguments.items():
        if wanted := _what_is_wanted(key, value):
            raise UsageError(f"{path} gives {key} as {value!r}. Give {wanted}.")
    return name, arguments


def _what_is_wanted(key: str, value: Any) -> str | None:
    """What `key` takes, if `value` is not that."""
    if key in _POSITIVE and not (isinstance(value, _POSITIVE[key]) and value > 0):
        return "a positive number without quotes"
    if key in _FROM_ZERO and not (isinstance(value, _FROM_ZERO[key]) and value >= 0):
        return "a number from 0 up, without quotes"
    if key == "template" and not isinstance(value, str):
        return "the first lines of a job script, or a file that holds them"
    if key in _TEXTS and value is not None:
        try:
            shlex.split(value)
        except (ValueError, AttributeError):
            return "one line of options, with every quote closed"
    return None
