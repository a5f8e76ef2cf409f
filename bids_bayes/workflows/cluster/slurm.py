"""Slurm. A job on another cluster than the default has the id `number;cluster`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bids_bayes.workflows.cluster.scheduler import NoAnswerError, Scheduler, megabytes, step_name

_ENDINGS = {
    "COMPLETED": None,
    "FAILED": "failed",
    "CANCELLED": "was cancelled",
    "TIMEOUT": "reached its time limit",
    "DEADLINE": "missed its deadline",
    "OUT_OF_MEMORY": "ran out of memory",
    "PREEMPTED": "was preempted",
    "NODE_FAIL": "lost its node",
    "BOOT_FAIL": "lost its node",
}


class Slurm(Scheduler):
    name = "Slurm"
    option = "sbatch_args"
    # Every job goes where the first one went, since a dependency cannot cross clusters.
    _cluster: tuple[str, ...] = ()

    def submit(self, script: Path, node: Any, after: Sequence[str]) -> str:
        """The user's options come after the node's needs, and so override them."""
        command = ["sbatch", "--parsable", f"--chdir={script.parent}"]
        command += [f"--output={script.stem}.out", f"--job-name={step_name(node)}"]
        command += [f"--cpus-per-task={node.n_procs}"]
        if not any(each.startswith("--mem") for each in self.given):
            command.append(f"--mem={megabytes(node)}M")
        command += [*self.given, *self._cluster]
        if after:
            command.append(f"--dependency=afterok:{':'.join(map(_number, after))}")
            command.append("--kill-on-invalid-dep=yes")
        job = self.accepted([*command, str(script)])
        if cluster := job.partition(";")[2]:
            self._cluster = (f"--clusters={cluster}",)
        return job

    def ended(self, jobs: Sequence[str]) -> dict[str, str | None]:
        # Not --me, which older versions lack, nor --jobs, which fails on a forgotten job.
        command = ["squeue", "--noheader", "--all", "--states=all", f"--user={os.getuid()}"]
        done = self.call([*command, "--format=%A %T", *self._cluster], env=_without_filters())
        if done.returncode:
            raise NoAnswerError(f"squeue: {done.stderr.strip()}")
        rows = (line.split() for line in done.stdout.splitlines())
        listed = {row[0]: row[1] for row in rows if len(row) == 2}
        states = {job: listed.get(_number(job), "COMPLETED") for job in jobs}
        return {job: _ENDINGS[state] for job, state in states.items() if state in _ENDINGS}

    def cancel(self, jobs: Sequence[str]) -> None:
        self.call(["scancel", *self._cluster, *map(_number, jobs)], env=_without_filters())


def _number(job: str) -> str:
    return job.partition(";")[0]


def _without_filters() -> dict[str, str]:
    """A default such as SQUEUE_PARTITION would hide jobs, which would then count as lost."""
    return {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
