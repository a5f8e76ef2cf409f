"""Reading the instructions of pybids-transforms-v1, before any data are seen."""

import fnmatch
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from bids_bayes.dataset.statsmodel.fields import Fields
from bids_bayes.design.hrf import HRF_NAMES

TRANSFORMER = "pybids-transforms-v1"
MAX_INSTRUCTIONS = 1000
MAX_DELAYS = 100

_TIMING = ("amplitude", "duration", "onset")
_NAMING = ("Output", "OutputPrefix", "OutputSuffix")
# Each argument has a type, or a tuple of choices. `tuple` is a list of names, `list` of numbers.
ARGUMENTS: Mapping[str, Mapping[str, Any]] = {
    "And": {},
    "Assign": {"Target": tuple, "InputAttr": _TIMING, "TargetAttr": _TIMING},
    "Concatenate": {},
    "Convolve": {
        "Model": (*HRF_NAMES, "fir"),
        "Derivative": bool,
        "Dispersion": bool,
        "FirDelays": list,
    },
    "Copy": {},
    "Delete": {},
    "Demean": {},
    "DropNA": {},
    "Factor": {"Constraint": ("none", "drop_one", "mean_zero"), "RefLevel": object, "Sep": str},
    "Filter": {"Query": str, "By": tuple},
    "Group": {},
    "Lag": {
        "Shift": float,
        "Order": int,
        "Mode": ("nearest", "reflect", "constant"),
        "Constant": float,
        "Difference": bool,
    },
    "Not": {},
    "Or": {},
    "Orthogonalize": {"Other": tuple},
    "Product": {},
    "Rename": {},
    "Replace": {"Replace": dict, "Attribute": ("value", "onset", "duration")},
    "Scale": {"Demean": bool, "Rescale": bool, "ReplaceNa": ("before", "after")},
    "Select": {},
    "Split": {"By": tuple},
    "Sum": {"Weights": list},
    "Threshold": {"Threshold": float, "Binarize": bool, "Above": bool, "Signed": bool},
    "ToDense": {"SamplingRate": float},
}
MERGING = ("And", "Or", "Product", "Sum")
_ONE_OUTPUT = (*MERGING, "Concatenate", "Group")
# bidspm's transformers. Their other instructions differ from pybids' of the same name.
_MATLAB = ("bidspm", "bids-matlab", "cpp_spm")
_AS_IN_MATLAB = {"And", "Or", "Product", "Scale", "Replace", "Concatenate", "Convolve"}
_AS_IN_MATLAB |= {"Copy", "Rename", "Delete", "Select"}
_TIMED = ("Convolve", "Lag", "ToDense")
_REQUIRED = ("Target", "Query", "Other", "Replace")
_UNNAMED = ("Delete", "Select", "Factor", "Split")


class Wildcard(NamedTuple):
    """A key of Replace that stands for all text that it matches."""

    pattern: str


@dataclass(frozen=True)
class Instruction:
    """`arguments` holds those that were given, by their names in `ARGUMENTS`."""

    where: str
    name: str
    inputs: tuple[str, ...]
    arguments: Mapping[str, Any]
    outputs: tuple[str, ...] = ()
    prefix: str = ""
    suffix: str = ""
    dense: bool = False
    group_by: tuple[str, ...] = ()


def read_instructions(node: Fields, timed: bool) -> tuple[Instruction, ...]:
    fields = node.child("Transformations", ("Transformer", "Instructions"))
    matlab = fields.get("Transformer", str, "").lower().startswith(_MATLAB)
    if not matlab:
        with fields.problems.collect():
            fields.choice("Transformer", [TRANSFORMER, *_MATLAB], TRANSFORMER)
    listed = fields.get("Instructions", list, [])
    if len(listed) > MAX_INSTRUCTIONS:
        fields.refuse(f"the limit is {MAX_INSTRUCTIONS} instructions. Use wildcards.")
    instructions = []
    for number, each in enumerate(listed, 1):
        with node.problems.collect():
            instructions.append(_read(node.element(each, f"instruction {number}"), timed, matlab))
    return tuple(instructions)


def read_hrf(model: Fields) -> Instruction:
    """Model.HRF, as the Convolve instruction that does the same."""
    fields = model.child("HRF", ("Variables", "Model", "Parameters"))
    parameters = fields.child("Parameters", ("Derivatives", "Delays", "fir_delays"))
    shapes = {"DoubleGamma": "spm", "FiniteImpulseResponse": "fir", "fir": "fir"}
    orders = ("", " + derivative", " + derivative + dispersion")
    written = fields.choice("Model", [*shapes, *(a + b for a in HRF_NAMES for b in orders)])
    order = parameters.amount("Derivatives", whole=True) or written.count("+")
    if order > 2:
        parameters.refuse("Derivatives must be 0, 1 or 2.")
    arguments = {
        "Model": shapes.get(written, written.split()[0]),
        "Derivative": order >= 1,
        "Dispersion": order == 2,
    }
    for key in ("Delays", "fir_delays"):
        if key in parameters:
            arguments["FirDelays"] = _argument(parameters, key, list)
    _check_response(fields, arguments)
    return Instruction(fields.where, "Convolve", fields.names("Variables"), arguments)


def _read(fields: Fields, timed: bool, matlab: bool) -> Instruction:
    name = fields.choice("Name", ARGUMENTS)
    fields.where += f" ({name})"
    if matlab and name not in _AS_IN_MATLAB:
        fields.refuse(
            f"bidspm's {name} differs from pybids', and is not supported. Write the instructions "
            f"for the Transformer {TRANSFORMER}, or make the column in the events tables."
        )
    kinds = ARGUMENTS[name]
    if matlab and name == "Replace":
        kinds = {"Replace": _replacements, "Attribute": ("value",)}
    naming = () if name in _UNNAMED else _NAMING[:1] if name in _ONE_OUTPUT else _NAMING
    dense = timed and name not in ("Delete", "Select", "Group", "Factor", "Assign", "Concatenate")
    fields.allow(("Name", "Input", "Groupby", *kinds, *naming, *["Dense"] * dense))
    if name in _TIMED and not timed:
        fields.refuse("this works on time series. Move it to the Run node.")
    arguments = {
        key: _argument(fields, key, kind)
        for key, kind in kinds.items()
        if key in fields or key in _REQUIRED or name == "Split"
    }
    instruction = Instruction(
        fields.where,
        name,
        fields.names("Input"),
        arguments,
        fields.names("Output", []),
        fields.get("OutputPrefix", str, ""),
        fields.get("OutputSuffix", str, ""),
        fields.get("Dense", bool, False),
        fields.names("Groupby", []),
    )
    if name in _ONE_OUTPUT and len(instruction.outputs) != 1:
        fields.refuse("one name is needed under Output.")
    if name in ("Copy", "Rename") and not any(key in fields for key in _NAMING):
        fields.refuse("new names are needed under Output.")
    if name == "Convolve":
        _check_response(fields, arguments)
    if "RefLevel" in arguments and arguments.get("Constraint", "none") == "none":
        fields.refuse("RefLevel needs the Constraint drop_one or mean_zero.")
    return instruction


def _argument(fields: Fields, key: str, kind: Any) -> Any:
    if isinstance(kind, tuple):
        return fields.choice(key, kind)
    if kind is _replacements:
        return _replacements(fields)
    if kind is tuple:
        return fields.names(key)
    if kind is list:
        return [fields.number(key, each) for each in fields.items(key)]
    if kind is float:
        return fields.number(key, fields.get(key))
    if kind is int:
        return int(fields.amount(key, whole=True) or 0)
    return fields.get(key, kind)


def _replacements(fields: Fields) -> dict[str | Wildcard, Any]:
    """bidspm's pairs. Its keys are regular expressions, of which only `.` and `.*` are read."""
    pairs: dict[str | Wildcard, Any] = {}
    for each in fields.items("Replace"):
        pair = fields.element(each, "Replace", ("key", "value"))
        key = str(pair.get("key")).removeprefix("^").removesuffix("$")
        if re.search(r"[\\\[\](){}|+?^$]|(?<!\.)\*", key):
            pair.refuse(f"the pattern {key!r} is not supported. Use only text, . and .* in it.")
        pattern = key.replace(".*", "*").replace(".", "?")
        if any(fnmatch.fnmatchcase(str(value), pattern) for value in pairs.values()):
            pair.refuse(f"{key!r} would replace an earlier value. Use two instructions.")
        is_text = isinstance(pair.get("key"), str)
        pairs[Wildcard(pattern) if is_text else key] = pair.get("value")
    return pairs


def _check_response(fields: Fields, arguments: Mapping[str, Any]) -> None:
    delays = arguments.get("FirDelays", [])
    if arguments.get("Model") != "fir":
        if delays:
            fields.refuse("delays belong to the fir model. Remove them, or choose that model.")
    elif arguments.get("Derivative") or arguments.get("Dispersion"):
        fields.refuse("the fir model has no derivatives. Remove them.")
    elif not 0 < len(delays) <= MAX_DELAYS or any(delay % 1 or delay < 0 for delay in delays):
        fields.refuse(f"the fir model needs from 1 to {MAX_DELAYS} delays, in whole scans.")
