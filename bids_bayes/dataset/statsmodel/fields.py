"""Typed access to the objects of a model file, with messages that say where a field is."""

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any, NoReturn

from bids_bayes.dataset.statsmodel.remedies import REMEDIES
from bids_bayes.errors import DataError, Problems, closest_first

REQUIRED: Any = object()
_COMMENTS = ("description", "descriptions")
_KINDS = {str: "text in quotes", bool: "true or false", list: "a list", dict: "an object"}


class Fields:
    """One JSON object. As in pybids, `GroupBy` and `group_by` are the same key.

    What does not stop the reading goes to `problems`, which the objects of one file share.
    """

    def __init__(
        self, content: object, where: str, problems: Problems, valid: Iterable[str] | None = None
    ) -> None:
        self.where, self.problems = where, problems
        if not isinstance(content, dict):
            self.refuse(f"an object in braces is needed, not {shown(content)}.")
        self._content = {key: value for key, value in content.items() if value is not None}
        self._values = {plain_key(key): value for key, value in self._content.items()}
        if len(self._values) < len(self._content):
            self.refuse("one field is given twice, in different spellings. Keep one.")
        if valid is not None:
            self.allow(valid)

    def __contains__(self, key: str) -> bool:
        return plain_key(key) in self._values

    def __iter__(self) -> Iterator[str]:
        return (key for key in self._content if plain_key(key) not in _COMMENTS)

    def refuse(self, problem: str) -> NoReturn:
        raise DataError(f"{self.where}: {problem}")

    def report(self, problem: str) -> None:
        self.problems.add(DataError(f"{self.where}: {problem}"))

    def allow(self, valid: Iterable[str]) -> None:
        valid = list(valid)
        for key in self:
            if plain_key(key) not in map(plain_key, valid):
                self.report(f"{key} is not supported here. {_remedy(key, valid)}")

    def get(self, key: str, kind: type = object, default: Any = REQUIRED) -> Any:
        value = self._values.get(plain_key(key), default)
        if value is REQUIRED:
            self.refuse(f"the field {key} is missing. Add it.")
        if key in self and not isinstance(value, kind):
            self.refuse(f"{key} must be {_KINDS[kind]}, not {shown(value)}.")
        return value

    def child(self, key: str, valid: Iterable[str] | None = None) -> "Fields":
        """The object under `key`, empty if there is none."""
        return Fields(self.get(key, dict, {}), f"{self.where}, {key}", self.problems, valid)

    def element(self, content: object, where: str, valid: Iterable[str] | None = None) -> "Fields":
        """An object in one of this one's lists."""
        return Fields(content, f"{self.where}, {where}", self.problems, valid)

    def items(self, key: str, default: Any = REQUIRED) -> list[Any]:
        """A list, which may be written without brackets if it has one item."""
        value = self.get(key, object, default)
        return value if isinstance(value, list) else [value]

    def names(self, key: str, default: Any = REQUIRED) -> tuple[str, ...]:
        names = self.items(key, default)
        if not all(isinstance(name, str) and name for name in names):
            self.refuse(f"{key} must list names in quotes, not {shown(names)}.")
        return tuple(name.strip() for name in names)

    def choice(self, key: str, valid: Iterable[str], default: Any = REQUIRED) -> str:
        value, spellings = self.get(key, str, default), {each.lower(): each for each in valid}
        if value.lower() not in spellings:
            self.refuse(f"{key} {value!r} is not supported. {_remedy(value, spellings.values())}")
        return spellings[value.lower()]

    def number(self, key: str, value: object) -> float:
        """`value`, found under `key`. Fractions may be written as text, like "1/3"."""
        number = math.nan
        with suppress(ValueError, ArithmeticError):
            if isinstance(value, str) and "/" in value:
                number = float(Fraction(value.replace(" ", "")))
            elif isinstance(value, str | int | float) and not isinstance(value, bool):
                number = float(value)
        if not math.isfinite(number):
            self.refuse(f'{key} needs numbers such as -1, 0.5 or "1/3", not {shown(value)}.')
        return number

    def amount(self, key: str, whole: bool = False) -> float | None:
        """An optional number that is not negative."""
        if key not in self:
            return None
        value = self.number(key, self.get(key))
        if value < 0 or (whole and value % 1):
            self.refuse(f"{key} must be a {'whole ' * whole}number from 0 up, not {value:g}.")
        return value


def shown(value: object, limit: int = 60) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)[:limit]


def _remedy(name: str, valid: Iterable[str]) -> str:
    known = {plain_key(key): remedy for key, remedy in REMEDIES.items()}
    return known.get(plain_key(name)) or f"Supported: {closest_first(name, valid)}."


def plain_key(key: str) -> str:
    return key.replace("_", "").lower()
