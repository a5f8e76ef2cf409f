"""Reading a model file. Every field is used, noted or refused."""

import graphlib
import hashlib
import itertools
import json
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from bids_bayes.dataset.group.formula import INTERCEPT, parse_formula
from bids_bayes.dataset.group.participants import LONG_ENTITIES
from bids_bayes.dataset.io.tables import read_json
from bids_bayes.dataset.statsmodel.drafts import upgraded
from bids_bayes.dataset.statsmodel.fields import Fields, shown
from bids_bayes.dataset.statsmodel.instructions import read_hrf, read_instructions
from bids_bayes.dataset.statsmodel.model import (
    LEVELS,
    Edge,
    Node,
    RunOptions,
    StatsModel,
)
from bids_bayes.dataset.statsmodel.naming import passes_on
from bids_bayes.dataset.statsmodel.options import other_mask, read_options
from bids_bayes.design.types import Contrast
from bids_bayes.errors import Problems, closest_first

MAX_NODES = 100

_SHORT = LONG_ENTITIES | {"density": "den"}
_ENTITIES = ("task", "run", "echo", "part", "space", "cohort", "desc", *_SHORT.values())
_ALWAYS = {"suffix": {"bold"}, "datatype": {"func"}, "extension": {".nii", ".nii.gz"}}
_SURFACES = ("dtseries.nii", "func.gii")
_NODE = ("Level", "Name", "GroupBy", "Transformations", "Model", "Contrasts", "DummyContrasts")
_OF_RUNS = ("run", "acquisition", "direction", "reconstruction", "ceagent")
_CONTRAST = ("Name", "ConditionList", "Weights", "Test")
_TESTS = ("t", "F", "pass")


def load_model(path: Path) -> StatsModel:
    """Every problem that can be found without the data is raised at once."""
    problems, notes = Problems(), []  # type: ignore[var-annotated]
    document = upgraded(read_json(path), notes)
    fields = Fields(document, str(path), problems)
    with problems.collect():
        model = _read_model(fields, path, notes)
    problems.raise_any()
    model = _with_full_names(model)
    _check_results(model, fields)
    problems.raise_any()
    return replace(model, document=document)


def _read_model(fields: Fields, path: Path, notes: list[str]) -> StatsModel:
    fields.allow(("Name", "BIDSModelVersion", "Input", "Nodes", "Edges", "$schema"))
    if not (version := fields.get("BIDSModelVersion", str, "1.0.0")).startswith("1."):
        fields.report(f"BIDSModelVersion {version} is not supported. Write it for version 1.0.0.")
    listed = fields.get("Nodes", list)
    if not 0 < len(listed) <= MAX_NODES:
        fields.refuse(f"Nodes must list from 1 to {MAX_NODES} nodes.")
    filters, nodes = {}, []
    with fields.problems.collect():
        filters = _read_input(fields.child("Input"))
    for number, each in enumerate(listed, 1):
        with fields.problems.collect():
            nodes.append(_read_node(fields.element(each, f"node {number}"), path, notes))
    if len(nodes) < len(listed):  # The edges of a node that cannot be read would only mislead.
        return StatsModel(path, filters, tuple(nodes), ())
    edges = _read_edges(fields, nodes)
    return StatsModel(path, filters, _in_order(fields, nodes, edges), edges, tuple(notes))


def _with_full_names(model: StatsModel) -> StatsModel:
    """In bidspm, an edge asks for the dummy contrast `trial_type.go` as `go`."""
    # Not through a wildcard, which would take any misspelling for a level.
    listed = {*model.root.variables, *(model.root.dummies or ())}

    def full(name: str, source: Node) -> str:
        longer = f"trial_type.{name}"
        fits = longer in listed and passes_on(model, source, longer)
        return longer if fits and not passes_on(model, source, name) else name

    # A later edge can ask only for what the earlier ones let through.
    for node in model.nodes:
        edges = list(model.edges)
        for place, edge in enumerate(edges):
            if edge.source is node and "contrast" in edge.filters:
                names = tuple(full(name, node) for name in edge.filters["contrast"])
                edges[place] = Edge(node, edge.destination, {**edge.filters, "contrast": names})
        model = replace(model, edges=tuple(edges))
    return model


def _check_results(model: StatsModel, fields: Fields) -> None:
    apart = [n.name for n in model.results if n.level != "Run" and not model.pools_sessions(n)]
    if apart and model.combines_sessions:
        fields.report(
            f"results for each session (node {apart[0]}) beside results across sessions are not "
            "supported. Split the model in two, with an output folder for each."
        )
    for edge in model.edges:
        for name in edge.filters.get("contrast", ()):
            if not passes_on(model, edge.source, name):
                valid = [each.name for each in model.root.contrasts if each.test == "t"]
                fields.report(
                    f"the edge to node {edge.destination.name} asks for {name!r}, which is not a t "
                    f"contrast of node {edge.source.name}. The Run node has: "
                    f"{closest_first(name, [*valid, *(model.root.dummies or ())])}."
                )


def participant_digest(model: StatsModel) -> str:
    """Of what decides a participant's results, so that the Dataset nodes may change freely."""
    nodes = read_json(model.path).get("Nodes") or model.document["Nodes"]
    below = [node for node in nodes if str(node.get("Level")).lower() != "dataset"]
    edges = [
        (edge.source.name, edge.destination.name, dict(edge.filters))
        for edge in model.edges
        if edge.destination.level != "Dataset"
    ]
    return hashlib.sha256(json.dumps([below, edges], sort_keys=True).encode()).hexdigest()[:16]


def _read_input(fields: Fields) -> dict[str, tuple[str, ...]]:
    filters = {}
    for key, labels in _read_filter(fields).items():
        short = _SHORT.get(key.lower(), key.lower())
        if short in _ENTITIES:
            filters[short] = tuple(label.removeprefix(f"{short}-") for label in labels)
        elif short not in _ALWAYS:
            valid = closest_first(key, [*_SHORT, *_ENTITIES])
            fields.report(f"a filter on {key} is not supported. Supported: {valid}.")
        elif short == "extension" and all(each.endswith(_SURFACES) for each in labels):
            if not any(name in fields for name in ("space", "den", "density")):
                fields.report(f"{key} does not choose surface data. Add their space, such as fsLR.")
        elif not {each.lstrip(".") for each in _ALWAYS[short]} & {x.lstrip(".") for x in labels}:
            fields.report(f"{key} {labels[0]} is not supported. Only BOLD series are analysed.")
    return filters


def _read_filter(fields: Fields) -> dict[str, tuple[str, ...]]:
    for key in fields:
        if not (values := fields.items(key)) or not all(type(v) in (str, int) for v in values):
            fields.refuse(f"{key} must list labels or whole numbers, not {shown(values)}.")
    return {key: tuple(map(str, fields.items(key))) for key in fields}


def _read_node(fields: Fields, path: Path, notes: list[str]) -> Node:
    name = fields.get("Name", str)
    fields.where = f"{path}, node {name}"
    fields.allow(_NODE)
    level = fields.choice("Level", LEVELS)
    run = level == "Run"
    model = fields.child("Model", ("Type", "X", "Software", "Options", "HRF" if run else "Formula"))

    def attempt(read: Callable[..., Any], *arguments: Any, otherwise: Any = None) -> Any:
        """A part that is refused does not hide the problems of the others."""
        with fields.problems.collect():
            return read(*arguments)
        return otherwise

    types = ("glm",) if level in ("Run", "Dataset") else ("glm", "meta")
    meta = attempt(model.choice, "Type", types, "glm")
    if meta == "glm" and level in ("Session", "Subject"):
        notes.append(
            f"Node {name} has the Type glm, but is fitted as fixed effects: its errors come from "
            "the scans, not from the differences between runs."
        )
    formula = None if run else attempt(model.get, "Formula", str, None)
    contrasts = [
        attempt(_read_contrast, fields, each, number)
        for number, each in enumerate(attempt(fields.get, "Contrasts", list, []) or (), 1)
    ]
    listed, test = attempt(_read_dummies, fields, otherwise=((), "t"))
    if not contrasts and "DummyContrasts" not in fields:
        if run and "HRF" not in model:
            fields.report("there is nothing to estimate. Add Contrasts or DummyContrasts.")
        listed = None
        notes.append(f"Node {name} has no contrasts, and is read as if it had DummyContrasts.")
    contrasts = list(filter(None, contrasts))
    for repeated, count in Counter([*(each.name for each in contrasts), *(listed or ())]).items():
        if count > 1:
            fields.report(f"two contrasts are named {repeated!r}. Rename one.")
    return Node(
        where=fields.where,
        name=name,
        level=level,
        group_by=attempt(_read_grouping, fields, level, otherwise=()),
        instructions=attempt(read_instructions, fields, run, otherwise=()),
        variables=attempt(_variables, model, "X", otherwise=()),
        formula=attempt(parse_formula, formula, f"{model.where}, Formula") if formula else None,
        meta=meta == "meta",
        contrasts=tuple(contrasts),
        dummies=listed,
        dummy_test=test,
        hrf=attempt(read_hrf, model) if run and "HRF" in model else None,
        options=attempt(read_options, model, run, notes, otherwise=RunOptions()),
        mask=attempt(other_mask, model, notes),
    )


def _read_grouping(fields: Fields, level: str) -> tuple[str, ...]:
    run = level == "Run"
    reserved = {key: key for key in ("contrast", *_ENTITIES, *LONG_ENTITIES)}
    reserved |= {short: long for long, short in LONG_ENTITIES.items()}
    group_by = tuple(reserved.get(key.lower(), key) for key in fields.names("GroupBy"))
    if run and (other := set(group_by) - {*LONG_ENTITIES, *_ENTITIES}):
        fields.report(f"GroupBy {min(other)} is not supported. A Run node groups by entities.")
    if not run and ("subject" in group_by) == (level == "Dataset"):
        fields.report("GroupBy lists subject in Session and Subject nodes, and not in Dataset.")
    if level == "Dataset" and (other := set(group_by) & set(_OF_RUNS)):
        fields.report(
            f"GroupBy {min(other)} is not supported, since runs are combined first. Remove it."
        )
    return group_by


def _read_dummies(fields: Fields) -> tuple[tuple[str, ...] | None, str]:
    """The patterns of DummyContrasts, or None for every column, and their test."""
    dummies = fields.child("DummyContrasts", ("Contrasts", "Test"))
    listed = _variables(dummies, "Contrasts") if "Contrasts" in dummies else None
    return listed if "DummyContrasts" in fields else (), _test(dummies)


def _variables(fields: Fields, key: str) -> tuple[str, ...]:
    names = [INTERCEPT if each in (1, "1") else each for each in fields.items(key)]
    if not names or not all(isinstance(name, str) and name for name in names):
        fields.refuse(f"{key} must list names in quotes, or 1, not {shown(names)}.")
    if len(set(names)) < len(names):
        fields.refuse(f"{key} lists {Counter(names).most_common(1)[0][0]} twice. Keep one.")
    return tuple(name.strip() for name in names)


def _test(fields: Fields) -> str:
    return "F" if fields.choice("Test", _TESTS, "t") == "F" else "t"


def _read_contrast(node: Fields, content: object, number: int) -> Contrast:
    fields = node.element(content, f"contrast {number}", _CONTRAST)
    name, test = fields.get("Name", str), _test(fields)
    fields.where += f" ({name})"
    conditions, weights = _variables(fields, "ConditionList"), fields.items("Weights")
    table = weights if weights and all(isinstance(row, list) for row in weights) else [weights]
    if not re.search(r"\S", name):
        fields.refuse("Name is empty. Give the contrast a name.")
    if any(len(row) != len(conditions) for row in table):
        fields.refuse(f"each row of Weights needs {len(conditions)}, one for each condition.")
    if test == "t" and len(table) > 1:
        fields.refuse('a t contrast has one row of Weights. For several, set "Test": "F".')
    rows = [
        {key: fields.number("Weights", each) for key, each in zip(conditions, row, strict=True)}
        for row in table
    ]
    if not all(any(row.values()) for row in rows):
        fields.refuse("a row of Weights is all zero. Correct it.")
    return Contrast(name, tuple(rows), test)


def _read_edges(fields: Fields, nodes: list[Node]) -> tuple[Edge, ...]:
    named = {node.name: node for node in nodes}
    if len(named) < len(nodes):
        fields.refuse("two nodes have the same Name. Rename one.")
    edges = []
    for number, each in enumerate(fields.get("Edges", list, []), 1):
        edge = fields.element(each, f"edge {number}", ("Source", "Destination", "Filter"))
        for name in (ends := [edge.get("Source", str), edge.get("Destination", str)]):
            if name not in named:
                edge.refuse(f"there is no node {name!r}. Valid: {closest_first(name, named)}.")
        edges.append(Edge(named[ends[0]], named[ends[1]], _read_filter(edge.child("Filter"))))
    return tuple(edges or (Edge(*pair, {}) for pair in itertools.pairwise(nodes)))


def _in_order(fields: Fields, nodes: list[Node], edges: tuple[Edge, ...]) -> tuple[Node, ...]:
    sources = {node: [edge.source for edge in edges if edge.destination is node] for node in nodes}
    if sum(node.level == "Run" for node in nodes) != 1:
        fields.refuse("exactly one Run node is supported. Write one model for each.")
    for node, before in sources.items():
        if not before and node.level != "Run":
            fields.report(f"no edge leads to node {node.name}. Add one.")
        if len(set(before)) < len(before):
            fields.report(f"two edges lead from one node to {node.name}. Join their filters.")
        for source in before:
            if source.level == "Dataset" or LEVELS.index(source.level) > LEVELS.index(node.level):
                fields.report(
                    f"an edge from a {source.level} node ({source.name}) to a {node.level} node "
                    f"({node.name}) is not supported. List Edges that each start at a lower level."
                )
    try:
        return tuple(graphlib.TopologicalSorter(sources).static_order())
    except graphlib.CycleError:
        fields.refuse("the Edges form a circle. Remove one.")
