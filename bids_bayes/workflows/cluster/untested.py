"""LSF, Condor and OAR, through the commands of nipype's own plugins."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype.pipeline import plugins

from bids_bayes.errors import BidsBayesError, UsageError
from bids_bayes.workflows.cluster.scheduler import NoAnswerError, Scheduler

# The key of each one's options, and the command that cancels its jobs.
COMMANDS = {
    "LSF": ("bsub_args", "bkill"),
    "Condor": ("qsub_args", "condor_rm"),
    "OAR": ("oarsub_args", "oardel"),
}


class NipypeScheduler(Scheduler):
    def __init__(self, name: str, arguments: Mapping[str, Any]) -> None:
        self.name, (self.option, self._cancel) = name, COMMANDS[name]
        super().__init__(arguments)
        self.caveat = (
            f"is untested, and its jobs ask for no cores or memory. Request them in {self.option}."
        )
        self._plugin = getattr(plugins, f"{name}Plugin")(plugin_args=dict(arguments))
        self.header = f"{self.header}\n{self._plugin._template}"

    def submit(self, script: Path, node: Any, after: Sequence[str]) -> str:
        if len(str(script).split()) > 1:
            raise UsageError(f"{self.name} cannot take spaces in {script}. Change --work-dir.")
        try:
            return str(self._plugin._submit_batchtask(str(script), node))
        except (RuntimeError, OSError) as error:
            raise BidsBayesError(f"{error}\nCheck {self.option} in the plugin file.") from None

    def ended(self, jobs: Sequence[str]) -> dict[str, str | None]:
        kind = str if self.name == "OAR" else int
        try:
            return {job: None for job in jobs if not self._plugin._is_pending(kind(job))}
        except (RuntimeError, OSError, ValueError, KeyError) as error:
            raise NoAnswerError(str(error)) from None

    def cancel(self, jobs: Sequence[str]) -> None:
        self.call([self._cancel, *jobs])
