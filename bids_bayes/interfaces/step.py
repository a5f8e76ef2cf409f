"""The one nipype interface: load what earlier nodes left, call one function, save its result."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    DynamicTraitedSpec,
    File,
    SimpleInterface,
    TraitedSpec,
    traits,
)
from nipype.interfaces.io import add_traits
from threadpoolctl import threadpool_limits

from bids_bayes import __version__
from bids_bayes.interfaces import store
from bids_bayes.interfaces.failures import record_failure
from bids_bayes.interfaces.progress import log, show_progress
from bids_bayes.models.base.context import Context

RESULT_FILE = "result.pkl"


@dataclass(frozen=True)
class Workspace:
    """What a step's function may use, and what its result does not depend on."""

    folder: Path
    context: Context
    title: str


@dataclass(frozen=True, repr=False)
class Task:
    """`function(workspace, **arguments, **upstream results)`. Its time is logged if `announced`."""

    title: str
    function: Callable[..., Any]
    arguments: Mapping[str, Any] = field(default_factory=dict)
    threads: int = 1
    announced: bool = True

    def __deepcopy__(self, memo: dict) -> "Task":
        """nipype copies each node several times, and nothing changes a task."""
        return self

    def __repr__(self) -> str:
        return f"Task({self.title!r})"


class _Inputs(DynamicTraitedSpec, BaseInterfaceInputSpec):
    signature = traits.Str(mandatory=True, desc="a digest of the task, which decides on a rerun")


class _Outputs(TraitedSpec):
    result = File(exists=True, desc="the function's return value")


class Step(SimpleInterface):
    input_spec = _Inputs
    output_spec = _Outputs

    def __init__(self, task: Task, upstream: Sequence[str]) -> None:
        super().__init__(resource_monitor=False)
        self.task, self.upstream = task, tuple(upstream)
        add_traits(self.inputs, self.upstream)
        self.inputs.signature = store.signature(
            (__version__, task.function.__name__, task.arguments)
        )

    def _run_interface(self, runtime: Any) -> Any:
        task, folder, started = self.task, Path(runtime.cwd), time.monotonic()
        context = Context(threads=task.threads, progress=partial(show_progress, task.title))
        try:
            results = {n: store.load(Path(getattr(self.inputs, n))) for n in self.upstream}
            with threadpool_limits(1):
                workspace = Workspace(folder, context, task.title)
                value = task.function(workspace, **task.arguments, **results)
            store.save(value, folder / RESULT_FILE)
        except Exception as error:
            record_failure(error, task.title, folder)
            raise
        report = log.info if task.announced else log.debug
        report("%s: done in %.1f s", task.title, time.monotonic() - started)
        self._results["result"] = str(folder / RESULT_FILE)
        return runtime
