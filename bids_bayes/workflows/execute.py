"""Running the graph, and finding out what did not finish."""

import gc
import logging
import shutil
from collections.abc import Sequence
from pathlib import Path

from nipype import Workflow

from bids_bayes.errors import BidsBayesError
from bids_bayes.interfaces.failures import FAILURE_FILE, explain, read_failure
from bids_bayes.interfaces.progress import log
from bids_bayes.interfaces.step import RESULT_FILE
from bids_bayes.workflows.graph import REPORT, node_name
from bids_bayes.workflows.plugins import Plugin

_LOCAL_POLL_SECONDS = 0.03
_NEARLY_FULL_BYTES = 2**20


def execute(
    graph: Workflow, owners: Sequence[str], plugin: Plugin
) -> dict[str, list[BidsBayesError]]:
    """The errors of each of the `owners` whose report was not reached."""
    root = Path(graph.base_dir, graph.name)
    folders = {name: root / node_name(name) for name in owners}
    for folder in folders.values():
        shutil.rmtree(folder / REPORT, ignore_errors=True)
        for earlier in folder.glob(f"*/{FAILURE_FILE}"):
            earlier.unlink()
    _configure(graph, plugin)
    # nipype collects garbage at every poll, and would visit all the libraries' objects each time.
    gc.freeze()
    stopped: Exception | None = None
    try:
        graph.run(plugin.runner())
    except Exception as error:
        log.debug("The workflow stopped.", exc_info=True)
        stopped = error
    return {
        name: _recorded_errors(folder) or [_unrecorded_error(stopped, root)]
        for name, folder in folders.items()
        if not (folder / REPORT / RESULT_FILE).exists()
    }


def _configure(graph: Workflow, plugin: Plugin) -> None:
    graph.config["execution"] = {
        "crashdump_dir": str(Path(graph.base_dir, "crashes")),
        "crashfile_format": "txt",
        "create_report": False,
        "hash_method": "timestamp",
        "remove_unnecessary_outputs": False,
        "stop_on_first_crash": False,
        "poll_sleep_duration": _LOCAL_POLL_SECONDS if plugin.is_local else 2,
    }
    for name in ("workflow", "interface", "utils", "filemanip"):
        logging.getLogger(f"nipype.{name}").setLevel(logging.CRITICAL + 1)


def _recorded_errors(folder: Path) -> list[BidsBayesError]:
    errors = []
    for error, traceback in filter(None, map(read_failure, sorted(folder.glob("*/")))):
        log.debug(traceback)
        errors.append(error)
    return errors


def _unrecorded_error(stopped: Exception | None, root: Path) -> BidsBayesError:
    if isinstance(stopped, BidsBayesError):
        return stopped
    if shutil.disk_usage(root.parent).free < _NEARLY_FULL_BYTES or "No space left" in str(stopped):
        return explain(OSError(28, "No space left on device", str(root.parent)), "The workflow")
    if (root / "batch").is_dir():
        return BidsBayesError(
            f"A job ended without a result, as when the scheduler stops it for time or memory. "
            f"See the jobs' output in {root / 'batch'}, and raise the limit in the plugin file."
        )
    return explain(stopped or RuntimeError("no result"), "The workflow")
