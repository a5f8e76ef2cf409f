"""Models in the drafts that came before version 1.0.0, rewritten in today's keys.

Nothing is checked here. What has an unexpected shape is left as it is, for the reader to refuse.
"""

from collections.abc import Sequence
from typing import Any

from bids_bayes.dataset.statsmodel.fields import plain_key

Object = dict[str, Any]

_GROUPS = {
    "run": ["run", "session", "subject"],
    "session": ["session", "subject"],
    "subject": ["subject"],
    "dataset": [],
}


def upgraded(document: Any, notes: list[str]) -> Any:
    """A copy of `document` in version 1.0.0."""
    if not isinstance(document, dict):
        return document
    has_steps = not _has(document, "Nodes")
    document = _renamed(document, Steps="Nodes", Blocks="Nodes")
    filters = _get(document, "Input")
    if isinstance(_get(filters, "description"), list):  # Text there is a comment.
        document = _with(document, Input=_renamed(filters, description="desc"))
    if not isinstance(nodes := _get(document, "Nodes"), list):
        return document
    nodes = [_node(each) if isinstance(each, dict) else each for each in nodes]
    if has_steps and all(isinstance(each, dict) for each in nodes):
        nodes, edges = _from_steps(nodes)
        document = _with(document, Edges=_get(document, "Edges") or edges)
        notes.append(
            "The model is a draft with Steps. Each was read as a node that feeds the next."
        )
    return _with(document, Nodes=nodes)


def _node(node: Object) -> Object:
    node = _renamed(node, AutoContrasts="DummyContrasts")
    if isinstance(steps := _get(node, "Transformations"), list):
        steps = {"Transformer": "pybids-transforms-v1", "Instructions": steps}
    if isinstance(steps, dict):
        instructions = _each(_get(steps, "Instructions"), Inputs="Input", Outputs="Output")
        node = _with(node, Transformations=_with(steps, Instructions=instructions))
    if isinstance(dummies := _get(node, "DummyContrasts"), bool):
        dummies = {} if dummies else None
    elif isinstance(dummies, list) and all(isinstance(name, str) for name in dummies):
        dummies = {"Contrasts": dummies} if dummies else None
    elif isinstance(dummies, dict):
        dummies = _renamed(dummies, Conditions="Contrasts", Type="Test")
    if isinstance(model := _get(node, "Model"), dict):
        model = _model(model)
    contrasts = _each(_get(node, "Contrasts"), Type="Test")
    return _with(node, Model=model, Contrasts=contrasts, DummyContrasts=dummies)


def _model(model: Object) -> Object:
    model = _renamed(model, Variables="X")
    if isinstance(mask := _get(model, "Mask"), str) and not mask.strip():
        model = _with(model, Mask=None)
    programs = _get(model, "Software")
    if isinstance(programs, list) and all(isinstance(each, dict) for each in programs):
        joined = {name: value for each in programs for name, value in each.items()}
        if len(joined) == sum(map(len, programs)):
            model = _with(model, Software=joined)
    options = _get(model, "Options")
    if isinstance(options, dict) and not _has(options, "HighPassFilterCutoffHz"):
        seconds = _get(options, "HighPassFilterCutoffSecs")
        if type(seconds) in (int, float) and seconds > 0:
            hertz = {"HighPassFilterCutoffSecs": None, "HighPassFilterCutoffHz": 1 / seconds}
            model = _with(model, Options=_with(options, **hertz))
    return model


def _from_steps(steps: Sequence[Object]) -> tuple[list[Object], list[Object]]:
    """Steps had no Name or GroupBy, and above the first needed no Model."""
    nodes: list[Object] = []
    edges: list[Object] = []
    carried: list[Any] = []
    for position, step in enumerate(steps, 1):
        level = str(_get(step, "Level")).lower()
        instructions = carried + _listed(_get(step, "Transformations"), "Instructions")
        estimates = any(_has(step, key) for key in ("Model", "Contrasts", "DummyContrasts"))
        if nodes and not estimates and position < len(steps):
            carried = instructions  # It only transforms the variables of the next step.
            continue
        if carried:
            step, carried = _with(step, Transformations={"Instructions": instructions}), []
        name = _get(step, "Name") or level
        if any(name == _get(each, "Name") for each in nodes):
            name = f"{name}{position}"
        groups = _GROUPS.get(level, [])
        if nodes:
            step, each_alone, wanted = _above_run(step, nodes[-1])
            groups = groups + ["contrast"] * each_alone
            edge = {"Source": _get(nodes[-1], "Name"), "Destination": name}
            edges.append(edge | ({"Filter": {"contrast": wanted}} if wanted else {}))
        nodes.append(_with(step, Name=name, GroupBy=_get(step, "GroupBy") or groups))
    return nodes, edges


def _above_run(step: Object, before: Object) -> tuple[Object, bool, list[str]]:
    """The step with a Model, whether it takes each incoming contrast alone, and which it takes."""
    contrasts, dummies = _listed(step, "Contrasts"), _get(step, "DummyContrasts")
    named = _listed(dummies, "Contrasts")
    incoming = [_get(each, "Name") for each in _listed(before, "Contrasts")]
    if _has(step, "Model"):
        incoming += _listed(_get(before, "DummyContrasts"), "Contrasts")
        incoming += _listed(_get(before, "Model"), "X")
        variables = [name for name in _listed(_get(step, "Model"), "X") if name not in (1, "1")]
        uses = any(f"{x}.".startswith(f"{name}.") for x in variables for name in incoming)
        return step, not uses, []
    kind = "glm" if str(_get(step, "Level")).lower() == "dataset" else "meta"
    if contrasts:
        named += [name for each in contrasts for name in _listed(each, "ConditionList")]
        variables = list(dict.fromkeys(map(str, named)))
        return _with(step, Model={"Type": kind, "X": variables}), False, variables
    if isinstance(dummies, dict):
        # FEMA asked for the fixed effects that `meta` is.
        fixed = kind == "meta" and str(_get(dummies, "Test")).upper() == "FEMA"
        dummies = _with(dummies, Contrasts=None, Test="t" if fixed else _get(dummies, "Test"))
    takes_all = sorted(map(str, named)) == sorted(map(str, incoming))
    wanted = [] if takes_all and not _has(before, "DummyContrasts") else named
    return _with(step, Model={"Type": kind, "X": [1]}, DummyContrasts=dummies), True, wanted


def _get(content: Any, key: str) -> Any:
    pairs = content.items() if isinstance(content, dict) else ()
    return next((value for name, value in pairs if plain_key(name) == plain_key(key)), None)


def _has(content: Object, key: str) -> bool:
    return _get(content, key) is not None


def _listed(content: Any, key: str) -> list[Any]:
    value = _get(content, key)
    return list(value) if isinstance(value, list) else [] if value is None else [value]


def _with(content: Object, **values: Any) -> Object:
    """A copy with these values, of which None removes a key."""
    changed = dict(content)
    for key, value in values.items():
        spellings = [name for name in content if plain_key(name) == plain_key(key)]
        if len(spellings) < 2:
            changed = {name: each for name, each in changed.items() if name not in spellings}
            changed |= {} if value is None else {key: value}
    return changed


def _renamed(content: Object, **names: str) -> Object:
    for old, new in names.items():
        if _has(content, old) and not _has(content, new):
            content = _with(content, **{old: None, new: _get(content, old)})
    return content


def _each(items: Any, **names: str) -> Any:
    if not isinstance(items, list):
        return items
    return [_renamed(each, **names) if isinstance(each, dict) else each for each in items]
