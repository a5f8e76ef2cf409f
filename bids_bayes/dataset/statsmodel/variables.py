"""The variables that a node's instructions work on."""

import fnmatch
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bids_bayes.dataset.group.participants import as_levels, is_missing
from bids_bayes.dataset.io.tables import Table
from bids_bayes.design.types import Events
from bids_bayes.errors import DataError, closest_first


@dataclass(frozen=True, eq=False)
class Variable:
    """A value for each event, or without `onsets`, for each scan or each input of a node.

    Numbers are floats with NaN, and text is objects with None: an event without a value is not
    there. `spelling` has a numeric column as it was written. `task` marks what comes from
    events. `response` holds the HRF and events of a plain convolution.
    """

    values: np.ndarray
    onsets: np.ndarray | None = None
    durations: np.ndarray | None = None
    spelling: np.ndarray | None = None
    task: bool = False
    response: tuple[str, Events] | None = None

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
        return Variable(values, self.onsets, self.durations, task=self.task)

    def only(self, rows: np.ndarray) -> "Variable":
        values = np.where(rows, self.values, None if self.is_text else np.nan)  # type: ignore[arg-type]
        spelling = None if self.spelling is None else np.where(rows, self.spelling, None)  # type: ignore[call-overload]
        return Variable(values, self.onsets, self.durations, spelling, self.task)


Loader = Callable[[], Variable]


class Namespace:
    """Variables by name. A column is read when it is first used, so unused ones may hold anything.

    A level that a factor lacks here, such as a condition that is not in this run, stands for
    `vacant[prefix]` and is recorded in `absent`. `fallback` stands for any other unknown name.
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

    def __getitem__(self, name: str) -> Variable:
        if not isinstance(variable := self.variables[name], Variable):
            variable = self.variables[name] = variable()
        return variable

    def __setitem__(self, name: str, variable: Variable) -> None:
        self.variables[name] = variable
        self.made.add(name)

    def expand(self, patterns: Iterable[str], where: str) -> list[str]:
        """The variables that names, groups and wildcards stand for."""
        return list(dict.fromkeys(name for each in patterns for name in self.find(each, where)))

    def find(self, pattern: str, where: str, wildcard: bool = True) -> list[str]:
        if pattern in self.groups:
            return self.groups[pattern]
        if found := matching(pattern, self.variables, wildcard):
            return found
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


def matching(pattern: str, names: Iterable[str], wildcard: bool = True) -> list[str]:
    """The name itself, else those that match it as a wildcard or spell it as other tools do."""
    names = list(names)
    if pattern in names:
        return [pattern]
    plain = _plain(pattern)
    if len(alike := [name for name in names if _plain(name) == plain]) == 1:
        return alike
    return [name for name in names if wildcard and fnmatch.fnmatchcase(name, pattern)]


def _plain(name: str) -> str:
    """pybids writes the level 01 as 1 or 1.0, and old formulaic wrote every level as [T.level]."""
    return re.sub(r"(?<=[.\[])0*(\d+)(\.0)?(?=\]|$)", r"\1", name.replace("[T.", "["))
