"""Applying a node's instructions to its variables.

pybids runs the queries of Filter and the names of Split as code, so those are done here.
"""

import fnmatch
import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from bids_bayes.dataset.group.participants import as_levels, is_missing
from bids_bayes.dataset.io import limits
from bids_bayes.dataset.statsmodel import arithmetic
from bids_bayes.dataset.statsmodel.instructions import MERGING, Instruction, Wildcard
from bids_bayes.dataset.statsmodel.naming import ENTITIES
from bids_bayes.dataset.statsmodel.query import select_rows
from bids_bayes.dataset.statsmodel.responses import convolved, to_dense
from bids_bayes.dataset.statsmodel.variables import Namespace, Variable, is_number, matching
from bids_bayes.errors import DataError, closest_first

DENSE_RATE = 10.0


def transform(space: Namespace, instructions: Iterable[Instruction]) -> None:
    for instruction in instructions:
        _Step(space, instruction).apply()
        limits.check_limit(
            instruction.where, len(space.variables), 2 * limits.TABLE_COLUMNS, "variables", ""
        )


def numeric(space: Namespace, name: str, where: str) -> Variable:
    if (variable := space[name]).is_text:
        words = [value for value in variable.values if value and not is_number(value)]
        for table in space.tables:
            if name in table and len(words) < variable.present.sum() / 2:
                table.numbers(name)  # Names the row of the stray text.
        raise DataError(
            f"{where}: {name} in {space.source} holds text, such as {[*words, ''][0]!r}, where "
            f"numbers are needed. Correct the values, or write {name}.* for the levels of a Factor."
        )
    return variable


def note_missed(space: Namespace, name: str) -> None:
    variable = space[name]
    if variable.durations is not None and not variable.is_text:
        missed = variable.present & (variable.values != 0) & np.isnan(variable.durations)
        if missed.any():
            space.notes.append(
                f"{space.tables[0].path.name}: {missed.sum()} events of {name} whose duration is "
                "n/a were dropped."
            )


class _Step:
    """One instruction. Each method turns one input into variables, by the suffix of their name."""

    def __init__(self, space: Namespace, instruction: Instruction) -> None:
        self.space, self.instruction = space, instruction
        self.where, self.arguments = instruction.where, instruction.arguments
        self.inputs = space.expand(instruction.inputs, self.where)

    def apply(self) -> None:
        space, kind = self.space, self.instruction.name
        if kind in ("Delete", "Select"):
            keep = kind == "Select"
            space.variables = {
                k: v for k, v in space.variables.items() if (k in self.inputs) == keep
            }
        elif kind == "Group":
            space.groups[self.instruction.outputs[0]] = self.inputs
        elif kind == "Concatenate":
            space[self.instruction.outputs[0]] = self._concatenate()
        elif kind in MERGING:
            space[self.instruction.outputs[0]] = self._merge()
        else:
            self._apply_to_each()

    def _apply_to_each(self) -> None:
        methods: Mapping[str, Callable[[str], Mapping[str, Variable]]] = {
            "Assign": self._assign,
            "Convolve": self._convolve,
            "Factor": self._factor,
            "Filter": self._filter,
            "Replace": self._replace,
            "Split": self._split,
            "ToDense": lambda name: {"": self._numeric(name)},
        } | dict.fromkeys(("Copy", "DropNA", "Rename"), lambda name: {"": self._input(name)})
        instruction, method = self.instruction, methods.get(self.instruction.name, self._compute)
        names = instruction.outputs or self._targets() or self.inputs
        if len(names) != len(self.inputs):
            raise DataError(
                f"{self.where}: Output has {len(names)} name(s) for {len(self.inputs)} input(s) "
                f"({', '.join(self.inputs[:8])}). Give one for each, or use OutputSuffix."
            )
        made = {
            f"{instruction.prefix}{output}{instruction.suffix}{ending}": variable
            for name, output in zip(self.inputs, names, strict=True)
            for ending, variable in method(name).items()
        }
        if instruction.name in ("Rename", "Factor"):
            for name in self.inputs:
                del self.space.variables[name]
        self.space.latest = list(made)
        for name, variable in made.items():
            self.space[name] = variable

    def _dense(self, variable: Variable) -> Variable:
        wanted = self.instruction.dense or self.instruction.name == "ToDense"
        if not wanted or self.space.frame_times is None or variable.is_text:
            return variable
        rate = self.arguments.get("SamplingRate", DENSE_RATE)
        return to_dense(variable, rate, self.space.frame_times, self.where)

    def _input(self, name: str) -> Variable:
        return self._dense(self.space[name])

    def _numeric(self, name: str) -> Variable:
        return self._dense(numeric(self.space, name, self.where))

    def _others(self, patterns: Iterable[str], like: Variable) -> dict[str, Variable]:
        names = self.space.expand(patterns, self.where)
        others = {name: self._input(name) for name in names}
        for name, other in others.items():
            if len(other.values) != len(like.values) or (other.onsets is None) != (
                like.onsets is None
            ):
                raise DataError(
                    f"{self.where}: {name} and the input do not describe the same events or "
                    "scans. Put this instruction before Convolve and ToDense."
                )
        return others

    def _merge(self) -> Variable:
        if not self.inputs:
            raise DataError(f"{self.where}: Input matches no variable in {self.space.source}.")
        variables = [self._numeric(name) for name in self.inputs]
        return arithmetic.compute(self.instruction, variables, self.space.frame_times)

    def _compute(self, name: str) -> dict[str, Variable]:
        names = [name, *self.space.expand(self.arguments.get("Other", ()), self.where)]
        variables = [self._numeric(each) for each in names]
        times = self.space.frame_times
        if not (factors := self._grouping(variables[0])):
            return {"": arithmetic.compute(self.instruction, variables, times)}
        variables = list(self._others(names, variables[0]).values())
        cells, values = _joined(factors, "\0"), np.full(len(variables[0].values), np.nan)
        groups = set(cells) - {None}
        limits.check_limit(self.where, len(groups), limits.CONDITIONS, "groups", "Group by less.")
        for rows in (np.array([cell == group for cell in cells]) for group in groups):
            within = [each.subset(rows) for each in variables]
            values[rows] = arithmetic.compute(self.instruction, within, times).values
        return {"": variables[0].holding(values)}

    def _grouping(self, like: Variable) -> list[Variable]:
        """The variables of Groupby, where that can change the result."""
        if self.instruction.name not in (*arithmetic.CENTRING, "Lag"):
            return []
        # A run has one label of each entity.
        constant = set(ENTITIES) - set(self.space.variables)
        in_run = self.space.frame_times is not None
        names = [n for n in self.instruction.group_by if not (in_run and n in constant)]
        return list(self._others(names, like).values())

    def _concatenate(self) -> Variable:
        if not self.inputs:
            raise DataError(f"{self.where}: Input matches no variable in {self.space.source}.")
        first = self.space[self.inputs[0]]
        return first.holding(_joined(self._others(self.inputs, first).values(), "_"))

    def _convolve(self, name: str) -> dict[str, Variable]:
        assert self.space.frame_times is not None
        where = f"{self.where}, for {name} in {self.space.source}"
        note_missed(self.space, name)
        made = convolved(self._numeric(name), self.arguments, self.space.frame_times, where)
        return {ending: replace(each, convolution=self.arguments) for ending, each in made.items()}

    def _factor(self, name: str) -> dict[str, Variable]:
        variable, separator = self.space[name], self.arguments.get("Sep", ".")
        values, levels = variable.levels, self.space.levels(name, variable, self.where)
        base = np.where(is_missing(values), np.nan, 0.0)
        self.space.vacant[name + separator] = variable.holding(base)
        constraint = self.arguments.get("Constraint", "none")
        if constraint != "none" and len(levels) > 1:
            wanted = str(self.arguments.get("RefLevel", levels[0]))
            found = matching(f".{wanted}", [f".{level}" for level in levels])
            if len(found) != 1:
                raise DataError(
                    f"{self.where}: {name} in {self.space.source} has no level {wanted!r} to be "
                    f"the RefLevel. Valid: {closest_first(wanted, levels)}."
                )
            levels.remove(found[0][1:])
            if constraint == "mean_zero":
                base = base - (values == found[0][1:]) / len(levels)
        return {separator + level: variable.holding(base + (values == level)) for level in levels}

    def _split(self, name: str) -> dict[str, Variable]:
        variable = self._numeric(name)
        factors = self._others(self.arguments.get("By", ()), variable)
        levels = [self.space.levels(key, each, self.where) for key, each in factors.items()]
        cells = float(np.prod([len(each) for each in levels], dtype=float))
        limits.check_limit(self.where, int(cells), limits.CONDITIONS, "cells", "Split by less.")
        outside = variable.holding(np.where(variable.onsets is None, 0.0, np.nan) * variable.values)
        made = {}
        for cell in itertools.product(*levels):
            pairs = list(zip(factors.items(), cell, strict=True))
            rows = np.all([each.levels == level for (_, each), level in pairs], axis=0)
            ending = "".join(f".{key}[{level}]" for (key, _), level in pairs)
            made[ending] = variable.holding(np.where(rows, variable.values, outside.values))
        self.space.vacant[f"{name}.{next(iter(factors), '')}["] = outside
        return made

    def _filter(self, name: str) -> dict[str, Variable]:
        variable = self._input(name)
        columns = {name: variable} | self._others(self.arguments.get("By", ()), variable)
        values = {key: each.values for key, each in columns.items()}
        return {"": variable.only(select_rows(self.arguments["Query"], values, self.where))}

    def _replace(self, name: str) -> dict[str, Variable]:
        variable, attribute = self._input(name), self.arguments.get("Attribute", "value")
        old = self._attribute(variable, attribute)
        new, text = old.astype(object), as_levels(old)
        for key, value in self.arguments["Replace"].items():
            if not isinstance(value, str | int | float):
                raise DataError(f"{self.where}: replace {key!r} with a number or with text.")
            if isinstance(key, Wildcard):
                same = np.array(
                    [bool(t) and fnmatch.fnmatchcase(t, key.pattern) for t in text], bool
                )
            elif old.dtype == object or not is_number(key):
                same = text == key
            else:
                same = old == float(key)
            new[same] = value
        new[[value is None or value != value for value in new]] = None
        if not any(isinstance(value, str) for value in new):
            return {"": self._with(variable, attribute, new.astype(float))}
        written = [v if v is None or isinstance(v, str) else f"{v:.15g}" for v in new]
        return {"": self._with(variable, attribute, np.array(written, object))}

    def _targets(self) -> list[str]:
        targets = [
            name
            for pattern in self.arguments.get("Target", ())
            for name in self.space.expand([pattern], self.where)
        ]
        if len(targets) == 1 and (self.instruction.outputs or len(self.inputs) == 1):
            return targets * len(self.inputs)
        if "Target" in self.arguments and len(targets) != len(self.inputs):
            raise DataError(f"{self.where}: give one Target for each Input.")
        return targets

    def _assign(self, name: str) -> dict[str, Variable]:
        source, target = self.space[name], self.space[self._targets()[self.inputs.index(name)]]
        given = self._attribute(source, self.arguments.get("InputAttr", "amplitude"))
        attribute = self.arguments.get("TargetAttr", "amplitude")
        needed = target.present & ((target.values != 0) | (attribute == "amplitude"))
        alike = len(given) == len(needed) and (source.onsets is None) == (target.onsets is None)
        if alike and source.present[needed].all():
            values = source.holding(given).only(target.present & source.present).values
        elif source.present.sum() == target.present.sum():
            values = np.full(len(needed), None if given.dtype == object else np.nan, given.dtype)
            values[target.present] = given[source.present]
        else:
            raise DataError(
                f"{self.where}: {name} in {self.space.source} is n/a for some events of the "
                "Target. Remove those events from the Target with Filter."
            )
        return {"": self._with(target, attribute, values)}

    def _attribute(self, variable: Variable, attribute: str) -> np.ndarray:
        values = {"onset": variable.onsets, "duration": variable.durations}
        if (found := values.get(attribute, variable.values)) is None:
            raise DataError(f"{self.where}: only events have the attribute {attribute}.")
        return found

    def _with(self, variable: Variable, attribute: str, values: np.ndarray) -> Variable:
        if attribute not in ("onset", "duration"):
            return variable.holding(values)
        self._attribute(variable, attribute)
        if values.dtype == object:
            raise DataError(f"{self.where}: the {attribute} must be a number, not text.")
        if attribute == "onset":
            return replace(variable, onsets=values)
        return replace(variable, durations=values)


def _joined(variables: Iterable[Variable], separator: str) -> np.ndarray:
    """Each row's levels as one text, or None where one is missing."""
    rows = zip(*(each.levels for each in variables), strict=True)
    return np.array([None if None in row else separator.join(row) for row in rows], object)
