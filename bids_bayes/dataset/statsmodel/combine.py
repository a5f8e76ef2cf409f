"""Session and Subject nodes, as contrasts in one model of all of a participant's runs.

Each contrast of such a node is a weighted sum of run-level contrasts. Runs that every sum weights
alike form a cell, and share their coefficients. Most models have one cell.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_bayes.dataset.statsmodel.model import Node, StatsModel
from bids_bayes.dataset.statsmodel.naming import output_name
from bids_bayes.dataset.statsmodel.nodes import Input, NodeReader, is_in_span
from bids_bayes.design.types import Contrast, RunDesign
from bids_bayes.errors import DataError
from bids_bayes.settings import PlanSettings

_RUN_ENTITIES = ("ses", "acq", "ce", "rec", "dir", "run", "echo")


@dataclass(frozen=True, eq=False)
class _Output:
    """`weights` is (rows of the test, runs, run-level columns)."""

    source: Input
    weights: np.ndarray
    test: str = "t"


def combine_runs(
    model: StatsModel,
    entities: Sequence[Mapping[str, str]],
    designs: Sequence[RunDesign],
    contrasts: Sequence[Contrast],
    settings: PlanSettings,
    notes: list[str],
) -> tuple[list[RunDesign], list[Contrast]]:
    """The designs and contrasts to fit, from those of the Run node."""
    if not any(node.level in ("Session", "Subject") for node in model.nodes):
        if len(designs) > 1:
            notes.append("The model has no Subject node. Runs are combined by fixed effects.")
        return list(designs), list(contrasts)
    columns = tuple(dict.fromkeys(name for c in contrasts for row in c.rows for name in row))
    runs = np.eye(len(designs))[:, None, :, None]
    outputs = {
        model.root: [
            _Output(Input(_label(run), run, c.name), one * c.matrix(columns)[:, None], c.test)
            for c in contrasts
            for run, one in zip(entities, runs, strict=True)
        ]
    }
    passed: set[str] = set()
    for node in model.nodes[1:]:
        if node.level != "Dataset":
            incoming = [
                (edge, each)
                for edge in model.entering(node)
                for each in outputs[edge.source]
                if each.test == "t"
            ]
            reader = NodeReader(settings, [each.source for _, each in incoming], scans=True)
            rows = []
            for edge in model.entering(node):
                mine = reader.passing(edge, [i for i, (e, _) in enumerate(incoming) if e is edge])
                passed |= {reader.inputs[i].contrast for i in mine if edge.source is model.root}
                rows += mine
            outputs[node] = _fit(node, reader, rows, [each for _, each in incoming])
            notes += reader.notes
    results = [each for node in model.results if node.level != "Run" for each in outputs[node]]
    taken = {each.source.contrast for each in results}
    results += [
        _Output(Input("", {}, c.name), runs.mean(axis=0) * c.matrix(columns)[:, None], c.test)
        for c in contrasts
        if model.root in model.results or c.name not in passed | taken
    ]
    return _in_cells(_distinct(results, model), columns, entities, designs)


def _fit(
    node: Node, reader: NodeReader, rows: list[int], inputs: Sequence[_Output]
) -> list[_Output]:
    outputs = []
    for _, members in reader.groups(node, rows):
        design = reader.design(node, members)
        sources = [inputs[row].source for row in design.rows]
        weights = np.concatenate([inputs[row].weights for row in design.rows])
        names = {each.contrast for each in sources}
        incoming = sources[0].contrast if len(names) == 1 else None
        # A meta-analysis weights its inputs by the number of runs behind them.
        counts = np.count_nonzero(weights.any(axis=2), axis=1)
        root = np.sqrt(counts) if node.meta else np.ones(len(counts))
        solver = np.linalg.pinv(design.matrix * root[:, None], rcond=1e-10) * root
        shared = {
            key: value
            for key, value in sources[0].entities.items()
            if all(each.entities.get(key) == value for each in sources)
        }
        for contrast in design.contrasts:
            name, test = output_name(incoming, contrast.name), contrast.matrix(design.names)
            if is_in_span(test, design.matrix):
                combined = np.tensordot(test @ solver, weights, 1)
                combined[np.abs(combined) < 1e-10 * np.abs(combined).max()] = 0
                outputs.append(
                    _Output(Input(_label(shared), shared, name), combined, contrast.test)
                )
            else:
                reader.notes.append(
                    f"Contrast {name} is skipped: node {node.name} cannot estimate it from the "
                    f"runs of {_label(shared)}."
                )
    return outputs


def _distinct(results: Sequence[_Output], model: StatsModel) -> list[_Output]:
    named: dict[str, _Output] = {}
    for each in results:
        other = named.setdefault(each.source.contrast, each)
        if other.weights.shape != each.weights.shape or not np.allclose(
            other.weights, each.weights
        ):
            raise DataError(
                f"{model.path} gives one participant two different contrasts named "
                f"{each.source.contrast}, which is not supported. Let the last Session or Subject "
                "node group only by subject, session and contrast, and name its contrasts apart."
            )
    return list(named.values())


def _in_cells(
    results: Sequence[_Output],
    columns: Sequence[str],
    entities: Sequence[Mapping[str, str]],
    designs: Sequence[RunDesign],
) -> tuple[list[RunDesign], list[Contrast]]:
    cells = defaultdict(list)
    for run in range(len(designs)):
        signature = (f"{w + 0:.9g}" for each in results for w in each.weights[:, run].ravel())
        cells[tuple(signature)].append(run)
    keys = ("task",) * (len({each.get("task") for each in entities}) > 1) + _RUN_ENTITIES
    endings: dict[int, str] = {}
    for runs in cells.values():
        label = ", ".join(_label(entities[run], keys) for run in runs)
        endings |= dict.fromkeys(runs, f" ({label})" * (len(cells) > 1))
    contrasts = []
    for each in results:
        rows = [
            {
                name + endings[runs[0]]: float(f"{weight:.14g}")
                for runs in cells.values()
                for name, weight in zip(columns, row[runs].sum(axis=0), strict=True)
                if weight
            }
            for row in each.weights
        ]
        contrasts.append(Contrast(each.source.contrast, tuple(rows), each.test))
    renamed = [
        replace(
            design,
            task_names=tuple(name + endings[run] for name in design.task_names),
            events={name + endings[run]: events for name, events in design.events.items()},
        )
        for run, design in enumerate(designs)
    ]
    return renamed, contrasts


def _label(entities: Mapping[str, str], keys: Sequence[str] = ("sub", *_RUN_ENTITIES)) -> str:
    return "_".join(f"{key}-{entities[key]}" for key in keys if key in entities)
