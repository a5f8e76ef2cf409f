"""nipype's Slurm plugins, with each node's needs passed on and any path allowed.

The originals build a shell line without quotes, and SLURMGraph returns before its jobs have run.
"""

import math
import shlex
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from nipype.pipeline.plugins import SLURMGraphPlugin, SLURMPlugin

from bids_bayes.errors import BidsBayesError, UsageError
from bids_bayes.interfaces.progress import log

_POLL_SECONDS = 2
_TRIES = 3


class SlurmPlugin(SLURMPlugin):
    """Submits each node when its inputs are ready."""

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        with _cancelled_on_exit(self._pending):
            super().run(graph, config, updatehash)

    def _submit_batchtask(self, scriptfile: str, node: Any) -> int:
        job = _submit(Path(scriptfile), node, self._sbatch_args)
        self._pending[job] = node.output_dir()
        return job

    def _is_pending(self, taskid: int) -> bool:
        return bool(_in_queue([taskid]))


class SlurmGraphPlugin(SLURMGraphPlugin):
    """Submits every node at once, with its dependencies, and waits for them."""

    def _submit_graph(
        self, pyfiles: Sequence[str], dependencies: Mapping[int, list[int]], nodes: Sequence[Any]
    ) -> None:
        jobs: list[int] = []
        with _cancelled_on_exit(jobs):
            for index, (pyfile, node) in enumerate(zip(pyfiles, nodes, strict=True)):
                script = Path(pyfile).with_suffix(".sh")
                script.write_text(f"{self._template}\n{shlex.join([sys.executable, pyfile])}\n")
                after = ":".join(str(jobs[earlier]) for earlier in dependencies[index])
                order = [f"--dependency=afterok:{after}", "--kill-on-invalid-dep=yes"]
                jobs.append(_submit(script, node, self._sbatch_args, order if after else []))
            log.info("Submitted %d jobs; waiting for them.", len(jobs))
            while _in_queue(jobs):
                time.sleep(_POLL_SECONDS)


def _submit(script: Path, node: Any, user_arguments: str | None, extra: Sequence[str] = ()) -> int:
    """The user's `sbatch_args` come after the node's needs, and so override them."""
    given = shlex.split(user_arguments or "")
    needs = [f"--cpus-per-task={node.n_procs}"]
    if not any(each.startswith("--mem") for each in given):
        needs.append(f"--mem={math.ceil(node.mem_gb * 1024)}M")
    place = [f"--chdir={script.parent}", "--output=slurm-%j.out", f"--job-name={node.fullname}"]
    command = ["sbatch", "--parsable", *place, *needs, *given, *extra, str(script)]
    for _ in range(_TRIES):
        done = _call(command)
        if done.returncode == 0:
            return int(done.stdout.split()[-1].split(";")[0])
        time.sleep(_POLL_SECONDS)
    raise BidsBayesError(
        f"Slurm refused {script}: {done.stderr.strip()}. Check sbatch_args in the plugin file."
    )


def _in_queue(jobs: Sequence[int]) -> set[int]:
    done = _call(["squeue", "--noheader", "--me", "--format=%A"])
    if done.returncode:
        log.warning("squeue failed, and is asked again: %s", done.stderr.strip())
        return set(jobs)
    return set(jobs) & set(map(int, done.stdout.split()))


def _call(command: Sequence[str]) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(command, capture_output=True, text=True, check=False)
    except FileNotFoundError:
        raise UsageError(
            f"--use-plugin asks for Slurm, but {command[0]} is not on the PATH. In a container, "
            "use a job array instead."
        ) from None


@contextmanager
def _cancelled_on_exit(jobs: Iterable[int]) -> Iterator[None]:
    try:
        yield
    except BaseException:
        if submitted := [str(job) for job in jobs]:
            with suppress(UsageError):
                _call(["scancel", *submitted])
        raise
