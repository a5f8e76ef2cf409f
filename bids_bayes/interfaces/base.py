"""What every interface shares: threads, progress, exact reruns and errors that can be read."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from nipype.interfaces.base import BaseInterfaceInputSpec, SimpleInterface, isdefined, traits
from threadpoolctl import threadpool_limits

from bids_bayes import __version__
from bids_bayes.interfaces.failures import record_failure
from bids_bayes.interfaces.progress import log, show_progress
from bids_bayes.interfaces.signature import signature
from bids_bayes.memory import trim_heap
from bids_bayes.models.base.context import Context


@dataclass(frozen=True)
class Workspace:
    """What a node may use, and what its result does not depend on."""

    folder: Path
    context: Context
    title: str


class Inputs(BaseInterfaceInputSpec):
    num_threads = traits.Range(
        low=1, value=1, usedefault=True, nohash=True, desc="Threads. No result depends on them."
    )
    title = traits.Str(nohash=True, desc="What the log calls this step.")

    def get_hashval(self, hash_method: str | None = None) -> tuple[list, str]:
        """nipype's own digest rounds numbers, sorts contrasts, and skips a file given as a Path."""
        listing, digest = super().get_hashval(hash_method)
        given = sorted(self.get_traitsfree().items())
        exact = [(name, value) for name, value in given if isinstance(value, float | dict)]
        return listing, signature((__version__, digest, exact, self._implied_files()))[:32]

    def _implied_files(self) -> list[Path]:
        """Files that are read because they lie beside an input."""
        return []


class Interface(SimpleInterface, ABC):
    """Subclasses return their outputs from `_work`. Its time is logged if `announced`."""

    announced = True
    _version = __version__

    def __init__(self, **inputs: Any) -> None:
        super().__init__(**{"resource_monitor": False} | inputs)

    @abstractmethod
    def _work(self, workspace: Workspace) -> dict[str, Any]: ...

    def _given(self, name: str, otherwise: Any = None) -> Any:
        value = getattr(self.inputs, name)
        return value if isdefined(value) else otherwise

    def _run_interface(self, runtime: Any) -> Any:
        title, started = self._given("title", type(self).__name__), time.monotonic()
        context = Context(threads=self.inputs.num_threads, progress=partial(show_progress, title))
        workspace = Workspace(Path(runtime.cwd).absolute(), context, title)
        try:
            with threadpool_limits(1):
                self._results = self._work(workspace)
        except Exception as error:
            record_failure(error, title, workspace.folder)
            raise
        trim_heap()
        report = log.info if self.announced else log.debug
        report("%s: done in %.1f s", title, time.monotonic() - started)
        return runtime
