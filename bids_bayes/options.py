"""Declaring the settings of estimators and rules, and reading them from text or TOML."""

import dataclasses
import math
import types
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar

from bids_bayes.errors import UsageError, closest_first

T = TypeVar("T")

_BOOLEANS = {"true": True, "yes": True, "on": True, "1": True}
_BOOLEANS |= {"false": False, "no": False, "off": False, "0": False}


def option(default: T, help: str, low: float | None = None, high: float | None = None) -> T:
    """A field of a settings dataclass. Numbers must lie between `low` and `high`, inclusive.

    Its type may be bool, int, float, str, Path, a Literal, None, tuple[X, ...] or a union.
    """
    return dataclasses.field(default=default, metadata={"help": help, "low": low, "high": high})


def build(kind: type[T], values: Mapping[str, object], section: str) -> T:
    """An instance of the settings dataclass `kind`, with `values` converted and checked."""
    fields = {field.name: field for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    hints = typing.get_type_hints(kind)
    converted = {}
    for name, value in values.items():
        if name not in fields:
            raise UsageError(
                f"Unknown setting {section}.{name}. Valid: {closest_first(name, fields)}."
            )
        try:
            converted[name] = _convert(value, hints[name])
        except ValueError:
            raise UsageError(
                f"Setting {section}.{name} cannot be {value!r}. Give {describe(hints[name])}."
            ) from None
        _check_range(f"{section}.{name}", converted[name], fields[name].metadata)
    return kind(**converted)


def describe(hint: Any) -> str:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return " or ".join(map(describe, arguments))
    if origin is Literal:
        return " or ".join(map(str, arguments))
    if origin is tuple:
        return f"a comma-separated list, each {describe(arguments[0])}"
    words = {bool: "true or false", int: "a whole number", float: "a number", Path: "a path"}
    return "none" if hint is types.NoneType else words.get(hint, "text")


def _convert(value: object, hint: Any) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    text = str(value).strip()
    if origin in (types.UnionType, typing.Union):
        # Free text would swallow "none", so None is tried first.
        for member in sorted(arguments, key=lambda member: member is not types.NoneType):
            try:
                return _convert(value, member)
            except ValueError:
                continue
    elif origin is Literal:
        for choice in arguments:
            if str(choice).lower() == text.lower():
                return choice
    elif origin is tuple:
        items = value if isinstance(value, list | tuple) else text.strip("[]()").split(",")
        return tuple(_convert(item, arguments[0]) for item in items)
    elif hint is types.NoneType:
        if text.lower() == "none":
            return None
    elif hint is bool:
        if text.lower() in _BOOLEANS:
            return _BOOLEANS[text.lower()]
    elif hint is Path:
        return Path(text).expanduser().absolute()
    elif hint is not float or math.isfinite(float(text)):
        return hint(text)
    raise ValueError(text)


def _check_range(name: str, value: object, limits: Mapping[str, Any]) -> None:
    low, high = limits.get("low"), limits.get("high")
    for item in value if isinstance(value, tuple) else (value,):
        if not isinstance(item, int | float):
            continue
        if low is not None and item < low:
            raise UsageError(f"Setting {name} is {item}. Give at least {low}.")
        if high is not None and item > high:
            raise UsageError(f"Setting {name} is {item}. Give at most {high}.")
