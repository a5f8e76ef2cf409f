"""Reading a model file. Every field is used, noted or refused."""

import graphlib
import hashlib
import itertools
import json
import re
from collections import Counter
from pathlib import Path

from bids_bayes.dataset.group.formula import INTERCEPT, parse_formula
from bids_bayes.dataset.group.participants import LONG_ENTITIES
from bids_bayes.dataset.io.tables import read_json
from bids_bayes.dataset.statsmodel.fields import Fields, shown
from bids_bayes.dataset.statsmodel.instructions import read_hrf, read_instructions
from bids_bayes.dataset.statsmodel.model import (
    LEVELS,
    SOFTWARE,
    Edge,
    Node,
    RunOptions,
    StatsModel,
)
from bids_bayes.dataset.statsmodel.naming import passes_on
from bids_bayes.design.types import Contrast
from bids_bayes.errors import Problems, closest_first

MAX_NODES = 100

_ENTITIES = ("task", "run", "echo", "part", "space", "cohort", "desc", *LONG_ENTITIES.values())
_ALWAYS = {"suffix": {"bold"}, "datatype": {"func"}, "extension": {".nii", ".nii.gz"}}
_NODE = ("Level", "Name", "GroupBy", "Transformations", "Model", "Contrasts", "DummyContrasts")
_OF_RUNS = ("run", "acquisition", "direction", "reconstruction", "ceagent")
_TESTS = ("t", "F", "pass")


def load_model(path: Path) -> StatsModel:
    fields = Fields(read_json(path), str(path))
    if "Steps" in fields or "Blocks" in fields:
        fields.refuse("Steps and Blocks are from drafts of the format. Rewrite it with Nodes.")
    fields.allow(("Name", "BIDSModelVersion", "Input", "Nodes", "Edges", "$schema"))
    if not (version := fields.get("BIDSModelVersion", str, "1.0.0")).startswith("1."):
        fields.refuse(f"BIDSModelVersion {version} is not supported. Write it for version 1.0.0.")
    listed = fields.get("Nodes", list)
    if not 0 < len(listed) <= MAX_NODES:
        fields.refuse(f"Nodes must list from 1 to {MAX_NODES} nodes.")
    problems, nodes, notes = Problems(), [], []  # type: ignore[var-annotated]
    with problems.collect():
        filters = _read_input(fields.child("Input"))
    for number, each in enumerate(listed, 1):
        with problems.collect():
            nodes.append(_read_node(Fields(each, f"{path}, node {number}"), path, notes))
    problems.raise_any()
    edges = _read_edges(fields, nodes)
    if len(filters.get("task", ())) > 1 and not all("task" in node.group_by for node in nodes):
        notes.append("Each task is analysed apart, as if every GroupBy listed task.")
    model = StatsModel(path, filters, _in_order(fields, nodes, edges), edges, tuple(notes))
    apart = [n.name for n in model.results if n.level != "Run" and not model.pools_sessions(n)]
    if apart and model.combines_sessions:
        fields.refuse(
            f"results for each session (node {apart[0]}) beside results across sessions are not "
            "supported. Split the model in two, with an output folder for each."
        )
    for edge in edges:
        for name in edge.filters.get("contrast", ()):
            if not passes_on(model, edge.source, name):
                valid = [each.name for each in model.root.contrasts if each.test == "t"]
                fields.refuse(
                    f"the edge to node {edge.destination.name} asks for {name!r}, which is not a t "
                    f"contrast of node {edge.source.name}. The Run node has: "
                    f"{closest_first(name, [*valid, *(model.root.dummies or ())])}."
                )
    return model


def participant_digest(model: StatsModel) -> str:
    """Of what decides a participant's results, so that the Dataset nodes may change freely."""
    nodes = read_json(model.path)["Nodes"]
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
        short = LONG_ENTITIES.get(key.lower(), key.lower())
        if short in _ENTITIES:
            filters[short] = tuple(label.removeprefix(f"{short}-") for label in labels)
        elif short not in _ALWAYS:
            valid = closest_first(key, [*LONG_ENTITIES, *_ENTITIES])
            fields.refuse(f"a filter on {key} is not supported. Supported: {valid}.")
        elif not {each.lstrip(".") for each in _ALWAYS[short]} & {x.lstrip(".") for x in labels}:
            fields.refuse(f"{key} {labels[0]} is not supported. Only BOLD volumes are analysed.")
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
    reserved = {key: key for key in ("contrast", *_ENTITIES, *LONG_ENTITIES)}
    reserved |= {short: long for long, short in LONG_ENTITIES.items()}
    group_by = tuple(reserved.get(key.lower(), key) for key in fields.names("GroupBy"))
    if run and (other := set(group_by) - {*LONG_ENTITIES, *_ENTITIES}):
        fields.refuse(f"GroupBy {min(other)} is not supported. A Run node groups by entities.")
    if not run and ("subject" in group_by) == (level == "Dataset"):
        fields.refuse("GroupBy lists subject in Session and Subject nodes, and not in Dataset.")
    if level == "Dataset" and (other := set(group_by) & set(_OF_RUNS)):
        fields.refuse(f"GroupBy {min(other)} is not supported, since runs are combined first.")
    model = fields.child("Model", ("Type", "X", "Software", "Options", "HRF" if run else "Formula"))
    meta = model.choice("Type", ("glm",) if level in ("Run", "Dataset") else ("glm", "meta"), "glm")
    if meta == "glm" and level in ("Session", "Subject"):
        notes.append(
            f"Node {name} has the Type glm. Its inputs are weighted equally, but its errors come "
            "from the scans (fixed effects), not from the differences between runs."
        )
    formula = model.get("Formula", str, None)
    dummies = fields.child("DummyContrasts", ("Contrasts", "Test"))
    listed = _variables(dummies, "Contrasts") if "Contrasts" in dummies else None
    contrasts = tuple(
        _read_contrast(Fields(each, f"{fields.where}, contrast {number}"))
        for number, each in enumerate(fields.get("Contrasts", list, []), 1)
    )
    problems = Problems()
    with problems.collect():
        options = _read_options(model, run, notes)
    with problems.collect():
        instructions = read_instructions(fields, timed=run)
    with problems.collect():
        if not contrasts and "DummyContrasts" not in fields:
            fields.refuse("there is nothing to estimate. Add Contrasts or DummyContrasts.")
    problems.raise_any()
    for repeated, count in Counter([*(each.name for each in contrasts), *(listed or ())]).items():
        if count > 1:
            fields.refuse(f"two contrasts are named {repeated!r}. Rename one.")
    return Node(
        where=fields.where,
        name=name,
        level=level,
        group_by=group_by,
        instructions=instructions,
        variables=_variables(model, "X"),
        formula=parse_formula(formula, f"{model.where}, Formula") if formula else None,
        meta=meta == "meta",
        contrasts=contrasts,
        dummies=listed if "DummyContrasts" in fields else (),
        dummy_test=_test(dummies),
        hrf=read_hrf(model) if "HRF" in model else None,
        options=options,
    )


def _read_options(model: Fields, run: bool, notes: list[str]) -> RunOptions:
    options = model.child("Options", ["HighPassFilterCutoffHz"] * run)
    software = model.child("Software")
    own = software.child(SOFTWARE, ["Confounds", "DummyScans", "FDThreshold"] * run)
    notes += [
        f"The model's Software options for {name} are for that program, and are not applied."
        for name in software
        if name.lower() != SOFTWARE
    ]
    cutoff = options.amount("HighPassFilterCutoffHz")
    if cutoff and cutoff >= 1:
        options.refuse(f"HighPassFilterCutoffHz is {cutoff:g}. For 128 s, write 0.0078125 (Hz).")
    dummy_scans = own.amount("DummyScans", whole=True)
    return RunOptions(
        high_pass=cutoff and round(1 / cutoff, 9),
        confounds=own.names("Confounds") if "Confounds" in own else None,
        dummy_scans=None if dummy_scans is None else int(dummy_scans),
        fd_threshold=own.amount("FDThreshold"),
    )


def _variables(fields: Fields, key: str) -> tuple[str, ...]:
    names = [INTERCEPT if each in (1, "1") else each for each in fields.items(key)]
    if not names or not all(isinstance(name, str) and name for name in names):
        fields.refuse(f"{key} must list names in quotes, or 1, not {shown(names)}.")
    if len(set(names)) < len(names):
        fields.refuse(f"{key} lists {Counter(names).most_common(1)[0][0]} twice. Keep one.")
    return tuple(name.strip() for name in names)


def _test(fields: Fields) -> str:
    return "F" if fields.choice("Test", _TESTS, "t") == "F" else "t"


def _read_contrast(fields: Fields) -> Contrast:
    fields.allow(("Name", "ConditionList", "Weights", "Test"))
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
        edge = Fields(each, f"{fields.where}, edge {number}", ("Source", "Destination", "Filter"))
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
            fields.refuse(f"no edge leads to node {node.name}. Add one.")
        if len(set(before)) < len(before):
            fields.refuse(f"two edges lead from one node to {node.name}. Join their filters.")
        for source in before:
            if source.level == "Dataset" or LEVELS.index(source.level) > LEVELS.index(node.level):
                fields.refuse(
                    f"an edge from a {source.level} node ({source.name}) to a {node.level} node "
                    f"({node.name}) is not supported. List Edges that each start at a lower level."
                )
    try:
        return tuple(graphlib.TopologicalSorter(sources).static_order())
    except graphlib.CycleError:
        fields.refuse("the Edges form a circle. Remove one.")
