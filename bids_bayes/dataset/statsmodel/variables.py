"""The variables that a node's instructions work on."""

import fnmatch
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bids_bayes.dataset.group.participants import as_levels, is_missing, levels_of
from bids_bayes.dataset.io import limits
from bids_bayes.dataset.io.tables import Table
from bids_bayes.design.types import Events
from bids_bayes.errors import DataError, closest_first


@dataclass(frozen=True, eq=False)
class Variable:
    """A value for each event, or without `onsets`, for each scan or each input of a node.

    Numbers are floats with NaN, and text is objects with None: an event without a value is not
    there. `spelling` has a numeric column as it was written. `task` marks what comes from
    events. `response` holds the HRF and events of a plain convolution, and `convolution` the
    arguments of any Convolve that the values went through.
    """

    values: np.ndarray
    onsets: np.ndarray | None = None
    durations: np.ndarray | None = None
    spelling: np.ndarray | None = None
    task: bool = False
    response: tuple[str, Events] | None = None
    convolution: Mapping[str, Any] | None = None

    @property
    def is_text(self) -> bool:
        return self.values.dtype == object

    @property
    def present(self) -> np.ndarray:
        return ~is_missing(self.values)

    @property
    def levels(self) -> np.ndarray:
        return as_levels(self.values) if self.spelling is None else self.spelling

    def holding(self, values: np.ndarray) -> "Variable":
        return replace(self, values=values, spelling=None, response=None)

    def subset(self, rows: np.ndarray) -> "Variable":
        timing = [None if each is None else each[rows] for each in (self.onsets, self.durations)]
        return Variable(self.values[rows], timing[0], timing[1], task=self.task)

    def only(self, rows: np.ndarray) -> "Variable":
        values = np.where(rows, self.values, None if self.is_text else np.nan)  # type: ignore[arg-type]
        spelling = None if self.spelling is None else np.where(rows, self.spelling, None)  # type: ignore[call-overload]
        return Variable(values, self.onsets, self.durations, spelling, self.task)


Loader = Callable[[], Variable]


class Namespace:
    """Variables by name. A column is read when it is first used, so unused ones may hold anything.

    A level that a factor lacks here, such as a condition that is not in this run, stands for
    `vacant[prefix]` and is recorded in `absent`. `fallback` stands for any other unknown name.
    A level such as `trial_type.go` that no Factor has made is made when it is first named.
    """

    def __init__(
        self,
        loaders: Mapping[str, Loader],
        source: str,
        frame_times: np.ndarray | None = None,
        fallback: Variable | None = None,
        tables: Sequence[Table] = (),
    ) -> None:
        self.variables: dict[str, Variable | Loader] = dict(loaders)
        self.source, self.frame_times, self.fallback = source, frame_times, fallback
        self.tables = tables
        self.made: set[str] = set()
        self.latest: list[str] = []  # what the last instruction made
        self.groups: dict[str, list[str]] = {}
        self.vacant: dict[str, Variable] = {}
        self.absent: dict[str, str] = {}  # name to level
        self.notes: list[str] = []
        self._implied: dict[str, dict[str, Variable]] = {}  # each factor's levels

    def __getitem__(self, name: str) -> Variable:
        if not isinstance(variable := self.variables[name], Variable):
            variable = self.variables[name] = variable()
        return variable

    def __setitem__(self, name: str, variable: Variable) -> None:
        if name in self._implied:  # Its levels are to be made anew.
            del self.vacant[f"{name}."]
            for level, old in self._implied.pop(name).items():
                if self.variables.get(level) is old:
                    del self.variables[level]
                    self.made.discard(level)
        self.variables[name] = variable
        self.made.add(name)

    def levels(self, name: str, variable: Variable, where: str) -> list[str]:
        """In pybids' order, which decides the default reference."""
        levels = levels_of(variable.levels)
        where = f"{where}: {name} in {self.source}"
        limits.check_limit(where, len(levels), limits.CONDITIONS, "levels", "Is it a factor?")
        return sorted(levels, key=float if all(map(is_number, levels)) else str)

    def imply_factor(self, name: str, where: str) -> list[str]:
        """The names of a variable for each level. Unlike Factor, this keeps the column."""
        if name not in self._implied:
            variable = self[name]
            base = np.where(variable.present, 0.0, np.nan)
            self.vacant[f"{name}."] = variable.holding(base)
            self._implied[name] = {
                f"{name}.{level}": variable.holding(base + (variable.levels == level))
                for level in self.levels(name, variable, where)
            }
            for level, each in self._implied[name].items():
                if level not in self.made:
                    self[level] = each
        return list(self._implied[name])

    def expand(self, patterns: Iterable[str], where: str) -> list[str]:
        """The variables that names, groups and wildcards stand for."""
        return list(dict.fromkeys(name for each in patterns for name in self.find(each, where)))

    def find(self, pattern: str, where: str, wildcard: bool = True) -> list[str]:
        if pattern in self.groups:
            return self.groups[pattern]
        if found := matching(pattern, self.variables, wildcard):
            return found
        if "==" in pattern:  # as bidspm's first transformer named a level
            return self.find(".".join(map(str.strip, pattern.split("==", 1))), where, wildcard)
        if factor := self._factor_of(pattern):
            self.imply_factor(factor, where)
            return self.find(pattern, where, wildcard)
        if wildcard and re.search(r"[*?]", pattern):
            self.notes.append(f"The model's {pattern} matches nothing in some of the data.")
            return []
        prefixes = [prefix for prefix in self.vacant if pattern.startswith(prefix)]
        if prefixes and pattern not in self.made:
            prefix = max(prefixes, key=len)
            self[pattern] = self.vacant[prefix]
            self.absent[pattern] = pattern.removeprefix(prefix).partition("]")[0]
        elif self.fallback:
            self[pattern] = self.fallback
            self.notes.append(f"The model's {pattern} is missing, and --drop-missing drops it.")
        else:
            hint = " If it is meant to be absent, use --drop-missing."
            raise DataError(
                f"{where}: there is no variable {pattern!r} in {self.source} or made by an "
                f"earlier instruction. Valid: {closest_first(pattern, self.variables)}."
                + hint
                * (self.frame_times is not None)
            )
        return [pattern]

    def _factor_of(self, pattern: str) -> str | None:
        """The column whose levels `pattern` may name, if nothing has made them yet."""
        names = [pattern[: dot.start()] for dot in re.finditer(r"\.", pattern)]
        name = next((name for name in reversed(names) if name in self.variables), None)
        if name is None or any(prefix.startswith(f"{name}.") for prefix in self.vacant):
            return None
        # Confounds are not factors.
        return name if self.frame_times is None or self[name].onsets is not None else None


def is_number(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False


def matching(pattern: str, names: Iterable[str], wildcard: bool = True) -> list[str]:
    """The name itself, else those that match it as a wildcard or spell it as other tools do."""
    names = list(names)
    if pattern in names:
        return [pattern]
    plain = _plain(pattern)
    if len(alike := [name for name in names if _plain(name) == plain]) == 1:
        return alike
    # Drafts named a cell of Split `x.level`, not `x.by[level]`.
    cells = [name for name in names if name.endswith("]")]
    if len(alike := [n for n in cells if re.sub(r"\.[^.]+\[(.*)\]$", r".\1", n) == pattern]) == 1:
        return alike
    return [name for name in names if wildcard and fnmatch.fnmatchcase(name, pattern)]


def _plain(name: str) -> str:
    """pybids writes the level 01 as 1 or 1.0, and old formulaic wrote every level as [T.level]."""
    return re.sub(r"(?<=[.\[])0*(\d+)(\.0)?(?=\]|$)", r"\1", name.replace("[T.", "["))
