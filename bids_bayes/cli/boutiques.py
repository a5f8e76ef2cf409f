"""The Boutiques descriptor, generated from the parser."""

import argparse
import json
from typing import Any

from bids_bayes import __version__, errors
from bids_bayes.cli import values

# The ids that the BIDS execution proposal (BEP027) reserves.
_RESERVED = {
    "bids_dir": "InputDataset",
    "output_dir": "OutputLocation",
    "level": "AnalysisLevel",
    "participant_labels": "SubjectLabel",
    "session_labels": "SessionLabel",
    "task_ids": "TaskLabel",
    "help": "Help",
    "version": "ToolVersion",
}
_WHOLE_NUMBERS = (values.count, values.positive_count)
_MAY_NOT_EXIST = ("output_dir", "work_dir", "bids_database_dir")


def descriptor_text(parser: argparse.ArgumentParser) -> str:
    inputs = [_input(action) for action in parser._actions]
    inputs.sort(key=lambda each: each["optional"])
    descriptor = {
        "name": parser.prog,
        "description": parser.description,
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join([parser.prog, *(each["value-key"] for each in inputs)]),
        "inputs": inputs,
        "output-files": [
            {"id": "Results", "name": "BIDS Derivatives", "path-template": "[OutputLocation]"}
        ],
        "error-codes": [
            {"code": kind.exit_code, "description": kind.__doc__}
            for kind in errors.BidsBayesError.__subclasses__()
        ],
        "tags": {"domain": ["neuroinformatics", "fmri"], "application-type": "bids"},
        "custom": {"BIDSAppSpecVersion": "0.1.0"},
    }
    return json.dumps(descriptor, indent=2) + "\n"


def _input(action: argparse.Action) -> dict[str, Any]:
    name = _RESERVED.get(action.dest) or action.dest.title().replace("_", "")
    entry: dict[str, Any] = {
        "id": name,
        "name": action.dest.replace("_", " "),
        "description": action.help,
        "type": "String",
        "optional": bool(action.option_strings),
        "value-key": f"[{name}]",
    }
    if action.option_strings:
        entry["command-line-flag"] = next(f for f in action.option_strings if f.startswith("--"))
    if action.nargs == 0:
        entry["type"] = "Flag"
    elif action.type is values.path and action.dest not in _MAY_NOT_EXIST:
        entry["type"] = "File"
    elif action.type in (values.number, *_WHOLE_NUMBERS):
        entry |= {"type": "Number", "integer": action.type in _WHOLE_NUMBERS, "minimum": 0}
    elif action.type is values.signed_number:
        entry |= {"type": "Number", "integer": False}
    if action.nargs in ("+", "*"):
        entry["list"] = True
    if choices := ("participant", "group") if action.dest == "level" else action.choices:
        entry["value-choices"] = list(choices)
    return entry
