"""PBS and Grid Engine. Both call qsub in the script's folder, so that no option holds a path."""

import getpass
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bids_bayes.workflows.cluster.scheduler import NoAnswerError, Scheduler, megabytes, step_name

_CAVEAT = "has been tested only against a mock. Check the cores and memory of its first jobs."
_PBS_NAME_LENGTH = 15


class Pbs(Scheduler):
    """PBS Professional, OpenPBS and Torque. The first two convert `nodes` to `select`."""

    name = "PBS"
    option = "qsub_args"
    caveat = _CAVEAT

    def submit(self, script: Path, node: Any, after: Sequence[str]) -> str:
        name = step_name(node)[: self.arguments.get("max_jobname_len", _PBS_NAME_LENGTH)]
        command = ["qsub", "-V", "-S", "/bin/bash", "-N", name]
        command += ["-j", "oe", "-o", f"{script.stem}.out"]
        # `select` may not be mixed with the older way to ask.
        if not _requests(self.given, "select|nodes|ncpus"):
            command += ["-l", f"nodes=1:ppn={node.n_procs}"]
        if not _requests(self.given, "select|p?mem"):
            command += ["-l", f"mem={megabytes(node)}mb"]
        return self.accepted([*command, *self.given, script.name], cwd=script.parent)

    def ended(self, jobs: Sequence[str]) -> dict[str, str | None]:
        done = self.call(["qstat", "-f", *jobs])
        gone = "\n".join(re.findall(r".*(?:Unknown Job Id|Job has finished).*", done.stderr))
        states = dict(re.findall(r"Job Id: (\d+).*?job_state = (\w)", done.stdout, re.DOTALL))
        states |= dict.fromkeys(re.findall(r"(?<![\w.-])\d+", gone), "F")
        numbers = {job: job.partition(".")[0] for job in jobs}
        if not set(numbers.values()) <= set(states):
            raise NoAnswerError(f"qstat: {done.stderr.strip()}")
        return {job: None for job, number in numbers.items() if states[number] in "CF"}

    def cancel(self, jobs: Sequence[str]) -> None:
        self.call(["qdel", *jobs])


class GridEngine(Scheduler):
    name = "SGE"
    option = "qsub_args"
    caveat = _CAVEAT

    def submit(self, script: Path, node: Any, after: Sequence[str]) -> str:
        command = ["qsub", "-terse", "-V", "-S", "/bin/bash", "-cwd", "-N", step_name(node)]
        command += ["-j", "y", "-o", f"{script.stem}.out"]
        if node.n_procs > 1 and "-pe" not in self.given:
            command += ["-pe", self.arguments.get("parallel_environment", "smp"), str(node.n_procs)]
        if not _requests(self.given, r"\w*mem\w*|mf"):
            command += ["-l", f"mem_free={math.ceil(megabytes(node) / node.n_procs)}M"]  # per slot
        return self.accepted([*command, *self.given, script.name], cwd=script.parent)

    def ended(self, jobs: Sequence[str]) -> dict[str, str | None]:
        program = self.arguments.get("qstatProgramPath", "qstat")
        done = self.call([program, "-u", getpass.getuser()])
        if done.returncode:
            raise NoAnswerError(f"qstat: {done.stderr.strip()}")
        rows = (line.split() for line in done.stdout.splitlines())
        states = {row[0]: row[4] for row in rows if len(row) > 4}
        # A job in the error state would stay in the queue for ever.
        if stuck := [job for job in jobs if "E" in states.get(job, "")]:
            self.cancel(stuck)
        gone: dict[str, str | None] = dict.fromkeys(job for job in jobs if job not in states)
        return gone | dict.fromkeys(stuck, "could not be started")

    def cancel(self, jobs: Sequence[str]) -> None:
        self.call(["qdel", *jobs])


def _requests(options: Sequence[str], resources: str) -> bool:
    return any(re.search(rf"(^|^-l|[,:])({resources})=", each) for each in options)
