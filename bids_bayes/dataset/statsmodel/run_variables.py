"""The variables of a run: the columns of its events and confounds."""

from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from bids_bayes.dataset.io.tables import Table, read_table
from bids_bayes.dataset.participant.run_inputs import RunInputs
from bids_bayes.dataset.statsmodel.model import Node
from bids_bayes.dataset.statsmodel.variables import Loader, Namespace, Variable, matching
from bids_bayes.errors import BidsBayesError, DataError


def run_namespace(node: Node, run: RunInputs, drop_missing: bool) -> Namespace:
    assert run.events is not None
    onsets, durations = run.events.numbers("onset"), run.events.numbers("duration")
    rows = np.argsort(onsets, kind="stable")[: np.count_nonzero(~np.isnan(onsets))]
    nothing = Variable(np.full(len(rows), np.nan), onsets[rows], durations[rows], task=True)
    loaders: dict[str, Loader] = {}
    for name in _names(run.confounds, node):
        loaders[name] = partial(_confound, run.confounds, name)
    for name in _names(run.events, node):
        read = partial(_event_column, run.events, name, rows, nothing)
        loaders[name] = partial(_ambiguous, run, name) if name in loaders else read
    tables = [table for table in (run.events, run.confounds) if table is not None]
    source = " or ".join(table.path.name for table in tables)
    space = Namespace(loaders, source, run.frame_times, nothing if drop_missing else None, tables)
    if dropped := len(onsets) - len(rows):
        space.notes.append(
            f"{run.events.path.name}: {dropped} rows whose onset is n/a were dropped."
        )
    return space


def occurs_in_dataset(level: str, column: str | None, run: RunInputs) -> bool:
    """Whether anybody's events have this level, which tells a misspelling from an absence.

    Unless `column` is one of the run's events, every column is searched.
    """
    assert run.events is not None
    own = f"sub-{run.entities['sub']}"
    folders = run.events.path.parents
    root = next((each.parent for each in folders[:3] if each.name == own), folders[0])
    column = column if column and column in run.events else None
    return _occurs(level, column, root, root.stat().st_mtime_ns)


@lru_cache(maxsize=256)
def _occurs(level: str, column: str | None, root: Path, modified: int) -> bool:
    """`modified` renews the cached answer when participants are added."""
    for pattern in ("*_events.tsv", "sub-*/**/*_events.tsv"):
        for path in root.glob(pattern):
            with suppress(BidsBayesError):
                table = read_table(path, ("onset", "duration"))
                names = [column] if column else set(table.names) - {"onset", "duration"}
                labels = [table.labels(name) for name in names if name in table]
                if matching(f".{level}", {f".{cell}" for cells in labels for cell in cells}, False):
                    return True
    return False


def _names(table: Table | None, node: Node) -> list[str]:
    """The columns, also as the model spells them."""
    if table is None:
        return []
    return list(dict.fromkeys([*table.names, *(name for name in node.mentioned if name in table)]))


def _event_column(table: Table, name: str, rows: np.ndarray, timing: Variable) -> Variable:
    text = np.array(table.labels(name), object)[rows]
    if not table.is_numeric(name):
        return timing.holding(text)
    return Variable(table.numbers(name)[rows], timing.onsets, timing.durations, text, task=True)


def _confound(table: Table | None, name: str) -> Variable:
    assert table is not None
    return Variable(table.numbers(name))


def _ambiguous(run: RunInputs, name: str) -> Variable:
    raise DataError(
        f"The model uses {name}, which is a column of both {run.events_path} and the confounds. "
        "Rename one."
    )
