"""Choosing the nipype plugin that runs the graph."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from nipype.pipeline import plugins

from bids_bayes.dataset.io.files import read_text
from bids_bayes.dataset.io.limits import JSON_BYTES
from bids_bayes.errors import UsageError, closest_first
from bids_bayes.settings.running import RunningSettings
from bids_bayes.workflows.local import LocalPlugin
from bids_bayes.workflows.slurm import SlurmGraphPlugin, SlurmPlugin

_OWN = {"MultiProc": LocalPlugin, "SLURM": SlurmPlugin, "SLURMGraph": SlurmGraphPlugin}
# nipype's other graph plugins return before their jobs have run, so no failure would be seen.
_SUPPORTED = (*_OWN, "Linear", "SGE", "PBS", "LSF", "Condor", "OAR")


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
        kind = _OWN.get(self.name) or getattr(plugins, f"{self.name}Plugin")
        return kind(plugin_args=self.arguments)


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
    except (yaml.YAMLError, KeyError, TypeError, ValueError):
        raise UsageError(f"{path} is not a nipype plugin file. {remedy}") from None
    if unknown := set(content) - {"plugin", "plugin_args"}:
        raise UsageError(f"{path} has the unknown key {unknown.pop()}. {remedy}")
    name = "MultiProc" if name == "LegacyMultiProc" else name
    if name not in _SUPPORTED:
        raise UsageError(
            f"{path} asks for the plugin {name}. Valid: {closest_first(name, _SUPPORTED)}."
        )
    for key, kind in {"n_procs": int, "memory_gb": int | float}.items():
        if key in arguments and not (isinstance(arguments[key], kind) and arguments[key] > 0):
            raise UsageError(
                f"{path} gives {key} as {arguments[key]!r}. Give a positive number without quotes."
            )
    return name, arguments
