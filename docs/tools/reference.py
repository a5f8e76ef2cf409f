"""An extension of Sphinx: `<!-- generated: NAME -->` becomes that reference, read from the code."""

import argparse
import dataclasses
import importlib
import inspect
import re
import typing

from bids_bayes import options
from bids_bayes.cli.parser import build_parser
from bids_bayes.inference.settings import RULE_SETTINGS
from bids_bayes.models.base import registry

PUBLIC_MODULES = ("bids_bayes.api", "bids_bayes.interfaces", "bids_bayes.workflows")
_MARK = re.compile(r"<!-- generated: (\w+) -->")
_SECTION = re.compile(r"^(Args|Attributes):\n((?:    .*\n?)+)", re.MULTILINE)


def _prose(text):
    """Help text as Markdown, with its flags as code and its other signs left as they are."""
    pieces = re.split(r"(`[^`]+`|(?<![\w-])--[a-z][a-z-]*[a-z])", " ".join(text.split()))
    return "".join(
        f"`{piece.strip('`')}`"
        if index % 2
        else re.sub(r"([*|\[])", r"\\\1", piece).replace("<", "&lt;")
        for index, piece in enumerate(pieces)
    )


def _table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + "\n"


def _flag_row(action):
    value = "" if action.nargs == 0 else action.metavar or "\\|".join(action.choices)
    value += " ..." * (action.nargs in ("+", "*"))
    first, *others = sorted(action.option_strings, key=lambda name: not name.startswith("--")) or [
        ""
    ]
    also = f" Also {', '.join(f'`{name}`' for name in others)}." if others else ""
    return [f"`{f'{first} {value}'.strip()}`", _prose(action.help.replace("%%", "%")) + also]


def flags():
    blocks = []
    for group in build_parser()._action_groups:
        rows = [_flag_row(each) for each in group._group_actions if each.help != argparse.SUPPRESS]
        blocks += [f"## {group.title.capitalize()}", _table(["Flag", "Meaning"], rows)]
    return "\n\n".join(blocks)


def _value(value):
    text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
    return f"`{text.lower()}`"


def _settings_table(section, kind, estimator=None):
    hints, rows = typing.get_type_hints(kind), []
    for field in dataclasses.fields(kind):
        default, takes = field.default, options.describe(hints[field.name])
        for word, end in (("from", "low"), ("up to", "high")):
            if (limit := field.metadata[end]) is not None:
                takes += f", {word} {limit:g}"
        if estimator:
            default = estimator.defaults.get(field.name, default)
        meaning = f"{_prose(field.metadata['help'])} Takes {takes}."
        rows.append([f"`{section}.{field.name}`", _value(default), meaning])
    return _table(["Setting", "Default", "Meaning"], rows)


def _changes(lead, name, values):
    listed = ", ".join(f"`{name}.{key}={_value(value)[1:]}" for key, value in values.items())
    return [f"{lead} {listed}."] if values else []


def settings():
    blocks = ["## Estimators"]
    for name in registry.NAMES:
        estimator = registry.get_estimator(name)
        of_rules = {key: value for key, value in estimator.defaults.items() if "." in key}
        blocks += [f"### {name}", f"{estimator.title}."]
        blocks.append(_settings_table(name, estimator.settings, estimator))
        blocks += _changes("Its own defaults for the rules are", name, of_rules)
        blocks += _changes("`--preset paper` sets", name, estimator.paper)
    blocks.append("## Rules")
    for name, kind in RULE_SETTINGS.items():
        blocks += [f"### {name}", _settings_table(name, kind)]
    return "\n\n".join(blocks)


def _signature(name, function):
    def plain(parameter):
        return parameter.replace(annotation=parameter.empty)

    parameters = inspect.signature(function).parameters.values()
    shown = inspect.Signature([plain(each) for each in parameters if each.name != "self"])
    text = f"{name}{shown}"
    if len(text) > 80:
        text = (
            name
            + "(\n    "
            + re.sub(r", (?=[*\w]+[=,)]|\*)", ",\n    ", str(shown)[1:])[:-1]
            + ",\n)"
        )
    return f"```python\n{text}\n```"


def _docstring(item):
    def table(section):
        entries = re.findall(r"^    (\S[^:]*): (.*(?:\n        .*)*)", section[2], re.MULTILINE)
        rows = [[f"`{name}`", _prose(text)] for name, text in entries]
        return _table(
            [{"Args": "Argument", "Attributes": "Attribute"}[section[1]], "Meaning"], rows
        )

    text = inspect.getdoc(item) or ""
    # A dataclass without a docstring is given its signature as one.
    return "" if text.startswith(f"{item.__name__}(") else _SECTION.sub(table, text)


def _traits(heading, spec):
    rows = [
        [f"`{name}`", _prose(trait.desc or "") + " Required." * bool(trait.mandatory)]
        for name, trait in spec().items()
    ]
    return _table([heading, "Meaning"], rows)


def _entry(name, item):
    blocks = [f"### {name}"]
    if hasattr(item, "input_spec"):
        traits = [_traits("Input", item.input_spec), _traits("Output", item.output_spec)]
        return [*blocks, _docstring(item), *traits]
    if inspect.isclass(item) and issubclass(item, Exception):
        return [*blocks, _docstring(item)]
    blocks += [_signature(name, item), _docstring(item)]
    for method, function in inspect.getmembers(item, inspect.isfunction):
        if not method.startswith("_") and function.__doc__:
            blocks += [f"#### {name}.{method}", _signature(method, function), _docstring(function)]
    return blocks


def python():
    blocks = []
    for module in map(importlib.import_module, PUBLIC_MODULES):
        blocks += [f"## {module.__name__}", inspect.getdoc(module)]
        for name in getattr(module, "__all__", ()):
            blocks += _entry(name, getattr(module, name))
    return "\n\n".join(blocks)


REFERENCES = {"flags": flags, "settings": settings, "python": python}


def _generate(app, page, source):
    source[0] = _MARK.sub(lambda found: REFERENCES[found[1]](), source[0])


def _always_renew(app, env, *unused):
    """The code may have changed while the pages have not."""
    return [page for page in env.found_docs if page.startswith("reference/")]


def setup(app):
    app.connect("source-read", _generate)
    app.connect("env-get-outdated", _always_renew)
