"""What the job loop needs from a scheduler, and how a scheduler's commands are called."""

import math
import shlex
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bids_bayes.errors import BidsBayesError, UsageError

_COMMAND_SECONDS = 300


class NoAnswerError(Exception):
    """The queue could not be read this time."""


class Scheduler(ABC):
    """`arguments` are the `plugin_args` of the plugin file. Jobs are known by their ids."""

    name: str
    option: str  # the key of `arguments` that holds options for the submitting command
    header = "#!/bin/bash"
    caveat: str | None = None

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self.arguments = arguments
        self.given = shlex.split(arguments.get(self.option) or "")

    @abstractmethod
    def submit(self, script: Path, node: Any, after: Sequence[str]) -> str:
        """Queue `script`, with the needs of its nipype `node`, to start once `after` succeed."""

    @abstractmethod
    def ended(self, jobs: Sequence[str]) -> dict[str, str | None]:
        """The jobs that will run no more, each with what stopped it if the scheduler says so."""

    @abstractmethod
    def cancel(self, jobs: Sequence[str]) -> None: ...

    def call(self, command: Sequence[str], **options: Any) -> subprocess.CompletedProcess[str]:
        try:
            return subprocess.run(
                command,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=_COMMAND_SECONDS,
                **options,
            )
        except subprocess.TimeoutExpired:
            return subprocess.CompletedProcess(command, 1, "", f"no answer in {_COMMAND_SECONDS} s")
        except FileNotFoundError:
            raise UsageError(
                f"--use-plugin asks for {self.name}, but {command[0]} is not on the PATH. In a "
                "container, use a job array instead."
            ) from None

    def accepted(self, command: Sequence[str], **options: Any) -> str:
        """The last word that a submitting command prints. A site's wrapper may print more."""
        for attempt in range(self.arguments.get("max_tries", 2) + 1):
            time.sleep(self.arguments.get("retry_timeout", 2) if attempt else 0)
            done = self.call(command, **options)
            if done.returncode == 0 and done.stdout.split():
                return done.stdout.split()[-1]
        raise BidsBayesError(
            f"{self.name} refused {command[-1]}: {done.stderr.strip()}. Check {self.option} in the "
            "plugin file."
        )


def megabytes(node: Any) -> int:
    return math.ceil(node.mem_gb * 1024)


def step_name(node: Any) -> str:
    """The node's place in the graph, such as `sub-01.task-faces_input`."""
    return node.fullname.partition(".")[2] or node.fullname
