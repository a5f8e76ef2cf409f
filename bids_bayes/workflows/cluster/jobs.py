"""A nipype plugin that runs each node as a job, and believes only the job's own receipt.

nipype's plugins take any result in a node's folder for success, also one that an earlier call
left there. Here a job's last act is to create a file that is named for this one submission and
for its exit status. A job that leaves the queue without it has failed.
"""

import os
import secrets
import shlex
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype.pipeline.plugins.base import PluginBase
from nipype.pipeline.plugins.tools import create_pyscript

from bids_bayes.errors import BidsBayesError, UsageError
from bids_bayes.interfaces.progress import log
from bids_bayes.workflows.cluster.scheduler import NoAnswerError, Scheduler, step_name

QUEUE_TIMEOUT = 600
# NFS may take this long to show one machine what another wrote.
RECEIPT_TIMEOUT = 60


@dataclass
class _Job:
    id: str
    script: Path
    left_queue: float | None = None


class JobsPlugin(PluginBase):
    """With `at_once`, jobs wait for each other in the queue. Else each waits here for its inputs.

    After `run`, `failed` has an error for each node, by its folder, whose job did not succeed.
    """

    def __init__(self, scheduler: Scheduler, at_once: bool = False) -> None:
        super().__init__(dict(scheduler.arguments))
        self.scheduler, self.at_once = scheduler, at_once
        self.failed: dict[Path, BidsBayesError] = {}
        self._jobs: dict[Any, _Job] = {}
        self._done: set[Any] = set()
        self._waiting: list[Any] = []
        self._silent_since: float | None = None

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        import networkx

        if self.scheduler.caveat:
            log.warning("Running on %s %s", self.scheduler.name, self.scheduler.caveat)
        self._waiting = list(networkx.topological_sort(graph))
        try:
            while True:
                self._submit_ready(graph)
                if not self._jobs:
                    return
                time.sleep(float(config["execution"]["poll_sleep_duration"]))
                for node in self._collect(graph):
                    later = networkx.descendants(graph, node)
                    self._waiting = [each for each in self._waiting if each not in later]
                    self._cancel(later)
        finally:
            self._cancel(list(self._jobs))

    def _submit_ready(self, graph: Any) -> None:
        for node in list(self._waiting):
            if len(self._jobs) >= self.plugin_args.get("max_jobs", float("inf")):
                return
            before = [each for each in graph.predecessors(node) if each not in self._done]
            if before and not (self.at_once and all(each in self._jobs for each in before)):
                continue
            self._waiting.remove(node)
            if not before and _is_up_to_date(node):
                self._done.add(node)
                continue
            script = self._write_script(node)
            job = self.scheduler.submit(script, node, [self._jobs[each].id for each in before])
            self._jobs[node] = _Job(job, script)
            log.info("%s: job %s", step_name(node), job)

    def _write_script(self, node: Any) -> Path:
        program = Path(create_pyscript(node, store_exception=False))
        script = program.with_name(f"{step_name(node)}.{secrets.token_hex(4)}.sh")
        header = self.plugin_args.get("template", self.scheduler.header)
        if os.path.isfile(header):  # noqa: PTH113 (Path.is_file fails on a long text)
            header = Path(header).read_text()
        lines = [
            header.strip(),
            "status=0",
            f"{shlex.join([sys.executable, str(program)])} || status=$?",
            f': >{shlex.quote(str(script))}.exit-"$status"',
            'exit "$status"',
        ]
        script.write_text("\n".join(lines) + "\n")
        return script

    def _collect(self, graph: Any) -> list[Any]:
        """Take note of the jobs that are over, and return the nodes of those that failed."""
        ended = self._ended()
        statuses = _exit_statuses(job.script for job in self._jobs.values())
        failed = []
        for node, job in list(self._jobs.items()):
            # A job that is cancelled because an earlier one failed is not the cause.
            if not self._done.issuperset(graph.predecessors(node)):
                continue
            if job.id not in ended:
                job.left_queue = None
            if (status := statuses.get(job.script.name)) == 0:
                self._done.add(node)
            elif job.id in ended and (cause := self._cause(job, ended[job.id], status)):
                self.failed[Path(node.output_dir()).resolve()] = _job_error(node, job, cause)
                failed.append(node)
            else:
                continue
            del self._jobs[node]
        return failed

    def _ended(self) -> dict[str, str | None]:
        try:
            ended = self.scheduler.ended([job.id for job in self._jobs.values()])
        except NoAnswerError as error:
            limit = self.plugin_args.get("queue_timeout", QUEUE_TIMEOUT)
            if self._silent_since is None:
                self._silent_since = time.monotonic()
                log.warning("The queue cannot be read (%s). Trying for %g s.", error, limit)
            if time.monotonic() - self._silent_since < limit:
                return {}
            raise BidsBayesError(
                f"{self.scheduler.name}'s queue could not be read for {limit:g} s ({error}). Check "
                "that no job of this call is left in it, then run again. queue_timeout in "
                "plugin_args sets the wait."
            ) from None
        self._silent_since = None
        return ended

    def _cause(self, job: _Job, reported: str | None, status: int | None) -> str | None:
        """Why a job that has left the queue failed, or None while its receipt may yet appear."""
        if status and reported in (None, "failed"):
            return f"was killed by signal {status - 128}" if status > 128 else "failed"
        job.left_queue = job.left_queue or time.monotonic()
        patience = self.plugin_args.get("job_finished_timeout", RECEIPT_TIMEOUT)
        late = time.monotonic() - job.left_queue >= patience
        return reported or ("was cancelled or killed" if late else None)

    def _cancel(self, nodes: Iterable[Any]) -> None:
        if jobs := [self._jobs.pop(node).id for node in nodes if node in self._jobs]:
            with suppress(UsageError):
                self.scheduler.cancel(jobs)


def _is_up_to_date(node: Any) -> bool:
    always = node.interface.always_run if node.overwrite is None else node.overwrite
    with suppress(Exception):  # The job then meets the same error, and reports it.
        return not always and all(node.is_cached())
    return False


def _exit_statuses(scripts: Iterable[Path]) -> dict[str, int]:
    """By the script's name. A listing makes NFS look again, which asking for one file does not."""
    statuses: dict[str, int] = {}
    for folder in {script.parent for script in scripts}:
        for receipt in folder.glob("*.sh.exit-*"):
            name, _, status = receipt.name.rpartition(".exit-")
            # A job that was requeued has a receipt of each attempt.
            statuses[name] = min(int(status), statuses.get(name, 255))
    return statuses


def _job_error(node: Any, job: _Job, cause: str) -> BidsBayesError:
    output = job.script.with_suffix(".out")
    return BidsBayesError(
        f"The step {step_name(node)} did not finish: its job {job.id} {cause}. "
        + f"Its output is in {output}. " * output.exists()
        + "If it needs more time or memory, raise that in the plugin file. Then run again."
    )
