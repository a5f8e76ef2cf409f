"""nipype's MultiProc plugin, made to notice a dead worker and to leave none behind."""

import os
import signal
import sys
import threading
import time
from collections.abc import Mapping
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import get_context
from typing import Any

from nipype.pipeline.plugins import MultiProcPlugin

from bids_bayes.errors import BidsBayesError, listed
from bids_bayes.interfaces.failures import OUT_OF_MEMORY
from bids_bayes.workflows.cluster.scheduler import step_name


class LocalPlugin(MultiProcPlugin):
    def __init__(self, plugin_args: Mapping[str, Any]) -> None:
        super().__init__({"raise_insufficient": False, **plugin_args})
        self.pool.shutdown()  # type: ignore[has-type]
        self.pool = ProcessPoolExecutor(
            self.processors,
            get_context("fork" if sys.platform == "linux" else "spawn"),
            initializer=_start_worker,
            initargs=(os.getpid(),),
        )
        self.lost: BaseException | None = None

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        try:
            super().run(graph, config, updatehash)
        except BrokenProcessPool:
            steps = listed(step_name(self.procs[job]) for _, job in self.pending_tasks)
            raise BidsBayesError(
                f"A worker process was killed during {steps or 'the workflow'}, most likely by the "
                f"system for lack of memory. {OUT_OF_MEMORY}"
            ) from None
        finally:
            self._end_workers()

    def _async_callback(self, args: Future) -> None:
        # nipype would lose the exception here, and then wait for the node for ever.
        if error := args.exception():
            self.lost = error
        else:
            super()._async_callback(args)

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        if self.lost:
            raise self.lost
        super()._send_procs_to_workers(updatehash, graph)

    def _sort_jobs(self, jobids: Any, scheduler: str | None = None) -> list[int]:
        """Finish participants in turn, each with the GLM first, rather than start them all."""
        nodes = self.procs
        return sorted(jobids, key=lambda j: (nodes[j]._hierarchy, "_glm" not in nodes[j].name))

    def _end_workers(self) -> None:
        workers = list((self.pool._processes or {}).values())
        for worker in workers:
            worker.terminate()
        for worker in workers:
            worker.join(10)
            worker.kill()
        # Left running, the pool's own thread races with Python's exit and prints a traceback.
        self.pool.shutdown()


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        # The main thread blocks SIGTERM while it writes, so this one must not take it instead.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
        while os.getppid() == parent:
            time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=end_with_parent, daemon=True).start()
