"""Running the graph, and finding out what did not finish."""

import gc
import logging
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

from nipype import Workflow

from bids_bayes.errors import BidsBayesError
from bids_bayes.interfaces.failures import FAILURE_FILE, explain, read_failure
from bids_bayes.interfaces.progress import log
from bids_bayes.workflows.cluster.jobs import JobsPlugin
from bids_bayes.workflows.graph import REPORT, node_name
from bids_bayes.workflows.plugins import Plugin

_LOCAL_POLL_SECONDS = 0.03
_QUEUE_POLL_SECONDS = 2.0
_NEARLY_FULL_BYTES = 2**20


def execute(
    graph: Workflow, owners: Sequence[str], plugin: Plugin
) -> dict[str, list[BidsBayesError]]:
    """The errors of each of the `owners` whose report was not reached."""
    root = Path(graph.base_dir, graph.name)
    folders = {name: root / node_name(name) for name in owners}
    for folder in folders.values():
        shutil.rmtree(folder / REPORT, ignore_errors=True)
        for earlier in folder.rglob(FAILURE_FILE):
            earlier.unlink()
    _configure(graph, plugin)
    # nipype collects garbage at every poll, and would visit all the libraries' objects each time.
    gc.freeze()
    stopped: Exception | None = None
    runner = plugin.runner()
    try:
        graph.run(runner)
    except Exception as error:
        log.debug("The workflow stopped.", exc_info=True)
        stopped = error
    jobs = runner.failed if isinstance(runner, JobsPlugin) else {}
    return {
        name: errors or [_unrecorded_error(stopped, root)]
        for name, folder in folders.items()
        if (errors := _errors(folder, jobs)) or not _has_finished(folder / REPORT)
    }


def _has_finished(node_folder: Path) -> bool:
    """nipype names a node's hash file `_unfinished` until the node has succeeded."""
    return any("unfinished" not in path.name for path in node_folder.glob("_0x*.json"))


def _configure(graph: Workflow, plugin: Plugin) -> None:
    graph.config["execution"] = {
        "crashdump_dir": str(Path(graph.base_dir, "crashes")),
        "crashfile_format": "txt",
        "create_report": False,
        "hash_method": "timestamp",
        "remove_unnecessary_outputs": False,
        "stop_on_first_crash": False,
        "poll_sleep_duration": _LOCAL_POLL_SECONDS if plugin.is_local else _QUEUE_POLL_SECONDS,
    }
    for name in ("workflow", "interface", "utils", "filemanip"):
        logging.getLogger(f"nipype.{name}").setLevel(logging.CRITICAL + 1)


def _errors(folder: Path, jobs: Mapping[Path, BidsBayesError]) -> list[BidsBayesError]:
    """A node's own account of its failure says more than that of its job."""
    folder = folder.resolve()
    errors = {node: error for node, error in jobs.items() if node.is_relative_to(folder)}
    for path in folder.rglob(FAILURE_FILE):
        if failure := read_failure(path.parent):
            errors[path.parent], traceback = failure
            log.debug(traceback)
    return [errors[node] for node in sorted(errors)]


def _unrecorded_error(stopped: Exception | None, root: Path) -> BidsBayesError:
    if isinstance(stopped, BidsBayesError):
        return stopped
    if shutil.disk_usage(root.parent).free < _NEARLY_FULL_BYTES or "No space left" in str(stopped):
        return explain(OSError(28, "No space left on device", str(root.parent)), "The workflow")
    return explain(stopped or RuntimeError("no result"), "The workflow")
