"""Values as JSON trees whose arrays are kept elsewhere.

Text, whole numbers, finite floats, booleans, None and lists are themselves. Anything else is an
object whose first key names its kind. Restoring a tree calls no function that the tree names: it
only fills the fields of this package's record classes.
"""

import dataclasses
import importlib
import math
import re
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path, PurePath
from typing import Any

import numpy as np
from scipy import sparse

_MODULES = re.compile(
    r"bids_bayes\.(checks|cohort|dataset|derivatives|design|inference|models|space|standalone)"
    r"(\.[a-z]\w*)*"
)
_SEQUENCES: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset}
_RANGES: dict[str, Any] = {"slice": slice, "range": range}
_SPARSE = [f"{layout}_{kind}" for layout in ("csr", "csc", "coo") for kind in ("array", "matrix")]
_LONG_LIST = 16

PutArray = Callable[[np.ndarray, str, bool], Any]
"""Keeps an array, given its field's name and whether it is one of many, and returns its address."""


class Encoder:
    """A dataclass that occurs twice is written once."""

    def __init__(self, put: PutArray) -> None:
        self.put = put
        # The value is kept too, so that no other can take its id.
        self.seen: dict[int, tuple[int, Any]] = {}

    def tree(self, value: Any, place: str, many: bool = False) -> Any:
        if isinstance(value, np.ndarray):
            if value.dtype.hasobject:
                items = self.tree(value.ravel().tolist(), place)
                return {"objects": items, "shape": value.shape}
            return {"array": self.put(value, place.rpartition(".")[2], many)}
        if isinstance(value, np.generic):
            return {"scalar": self.tree(value.item(), place), "dtype": value.dtype.str}
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, str | int | float):
            return value
        own: type = type(value)
        if _is_record(own):
            return self._record(value, place, many)
        if isinstance(value, Mapping):
            pairs = (
                (self.tree(key, place), self.tree(each, f"{place}.{key}", many))
                for key, each in value.items()
            )
            return {"mapping": list(pairs)}
        if isinstance(value, list | tuple | set | frozenset):
            items = [self.tree(each, place, many or len(value) > _LONG_LIST) for each in value]
            kinds = [name for name, kind in _SEQUENCES.items() if isinstance(value, kind)]
            return {kinds[0]: items} if kinds else items
        if isinstance(value, bytes):
            return {"bytes": self.put(np.frombuffer(value, np.uint8), "bytes", True)}
        if isinstance(value, PurePath):
            return {"path": str(value)}
        if isinstance(value, slice | range):
            return {type(value).__name__: self.tree([value.start, value.stop, value.step], place)}
        if type(value).__name__ in _SPARSE:
            rows = value.format == "coo"
            arrays = (value.data, value.coords if rows else value.indices)
            content = self.tree(arrays if rows else (*arrays, value.indptr), place, many)
            return {"sparse": type(value).__name__, "content": content, "shape": value.shape}
        raise TypeError(
            f"{place} is a {type(value).__qualname__}, which cannot be saved. Use arrays, plain "
            "values, and this package's dataclasses and NamedTuples"
        )

    def _record(self, value: Any, place: str, many: bool) -> dict[str, Any]:
        if id(value) in self.seen:
            return {"same": self.seen[id(value)][0]}
        kind: type = type(value)
        number = len(self.seen)
        self.seen[id(value)] = number, value
        fields = {
            name: self.tree(getattr(value, name), f"{place}.{name}", many)
            for name in _field_names(kind) or vars(value)
        }
        return {"class": f"{kind.__module__}:{kind.__name__}", "id": number, "fields": fields}


class Decoder:
    """Raises ValueError, KeyError or TypeError for a tree that this release did not write."""

    def __init__(self, get: Callable[[Any], np.ndarray]) -> None:
        self.get = get
        self.seen: dict[int, Any] = {}

    def value(self, tree: Any) -> Any:
        if isinstance(tree, list):
            return [self.value(each) for each in tree]
        if not isinstance(tree, dict):
            return tree
        (kind, content), *_ = tree.items()
        match kind:
            case "array":
                return self.get(content)
            case "class":
                fields = {name: self.value(each) for name, each in tree["fields"].items()}
                return self.seen.setdefault(tree["id"], _filled(_record_class(content), fields))
            case "same":
                return self.seen[content]
            case "mapping":
                return dict(self.value(content))
            case "tuple" | "set" | "frozenset":
                return _SEQUENCES[kind](self.value(content))
            case "slice" | "range":
                return _RANGES[kind](*self.value(content))
            case "scalar":
                return np.array(self.value(content), tree["dtype"])[()]
            case "float":
                return float(content)
            case "objects":
                return np.fromiter(self.value(content), object).reshape(tree["shape"])
            case "bytes":
                return self.get(content).tobytes()
            case "path":
                return Path(content)
            case "sparse" if content in _SPARSE:
                return getattr(sparse, content)(self.value(tree["content"]), tuple(tree["shape"]))
        raise ValueError(f"{kind} is not a kind of value")


@cache
def _is_record(kind: type) -> bool:
    """The allow-list: dataclasses and NamedTuples of the modules that hold data, and the models'
    classes that inherit nothing."""
    if not _MODULES.fullmatch(kind.__module__) or "." in kind.__qualname__:
        return False
    simple = kind.__module__.startswith("bids_bayes.models.") and kind.__bases__ == (object,)
    return simple or dataclasses.is_dataclass(kind) or bool(_field_names(kind))


@cache
def _field_names(kind: type) -> tuple[str, ...]:
    if dataclasses.is_dataclass(kind):
        return tuple(field.name for field in dataclasses.fields(kind))
    return getattr(kind, "_fields", ()) if issubclass(kind, tuple) else ()


@cache
def _record_class(name: str) -> type:
    module, _, own = name.partition(":")
    if _MODULES.fullmatch(module):
        try:
            kind = vars(importlib.import_module(module)).get(own)
        except ImportError:
            kind = None
        if isinstance(kind, type) and _is_record(kind):
            return kind
    raise ValueError(f"{name} is not a record of this release")


def _filled(kind: type, fields: dict[str, Any]) -> Any:
    names = _field_names(kind)
    if names and set(names) != set(fields):
        raise ValueError(f"{kind.__name__} has other fields in this release")
    if issubclass(kind, tuple):
        return tuple.__new__(kind, (fields[name] for name in names))
    record: Any = object.__new__(kind)
    for name, value in fields.items():
        object.__setattr__(record, name, value)
    return record
