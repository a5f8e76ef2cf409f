"""The designs of the nodes above Run, whose inputs are contrasts."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from bids_bayes.dataset.group.formula import INTERCEPT, formula_columns
from bids_bayes.dataset.group.participants import Covariates
from bids_bayes.dataset.statsmodel.model import Edge, Node
from bids_bayes.dataset.statsmodel.naming import ENTITIES, is_allowed
from bids_bayes.dataset.statsmodel.transforms import numeric, transform
from bids_bayes.dataset.statsmodel.variables import Namespace, Variable, matching
from bids_bayes.design.types import Contrast
from bids_bayes.errors import DataError, closest_first, listed
from bids_bayes.settings import PlanSettings


class Input(NamedTuple):
    """One contrast of one run, session or participant."""

    label: str
    entities: Mapping[str, str]
    contrast: str


@dataclass(frozen=True, eq=False)
class NodeDesign:
    """`matrix` has a row for each of `rows`, the positions of the inputs that have every value."""

    rows: list[int]
    matrix: np.ndarray
    names: tuple[str, ...]
    contrasts: tuple[Contrast, ...]
    absent: tuple[str, ...]


class NodeReader:
    """Filters, groups and models a list of inputs. What it has to interpret goes to `notes`."""

    def __init__(self, settings: PlanSettings, inputs: Sequence[Input], scans: bool) -> None:
        self.inputs, self.drop_missing = inputs, settings.drop_missing
        self.covariates = Covariates(settings, [each.entities for each in inputs], scans)
        self.notes = self.covariates.notes

    def passing(self, edge: Edge, rows: Sequence[int]) -> list[int]:
        for key, allowed in edge.filters.items():
            labels = self._labels(key, rows, edge.destination)
            rows = [row for row in rows if is_allowed(key, labels[row], allowed)]
        return list(rows)

    def groups(self, node: Node, rows: Sequence[int]) -> list[tuple[dict[str, str], list[int]]]:
        """The values of the GroupBy variables in each group, and its rows."""
        labels = {key: self._labels(key, rows, node) for key in node.group_by}
        groups = defaultdict(list)
        for row in rows:
            values = tuple((key, str(each[row])) for key, each in labels.items() if each[row])
            if all(each[row] or key in ENTITIES for key, each in labels.items()):
                groups[values].append(row)
        return [(dict(values), members) for values, members in groups.items()]

    def design(self, node: Node, rows: list[int]) -> NodeDesign:
        """Transformations such as Demean see only the inputs that stay in the design."""
        while rows:
            space = self._namespace(node, rows)
            transform(space, node.instructions)
            wanted = (*node.variables, *(node.formula.variables if node.formula else ()))
            names = space.expand(wanted, f"{node.where}, X")
            complete = np.ones(len(rows), bool)
            for name in names:
                complete &= (present := space[name].present)
                self._note_missing(node, name, [rows[i] for i in np.flatnonzero(~present)])
            if complete.all():
                names = names if node.formula else _with_levels(node, space, names)
                columns = _columns(node, space, names, len(rows))
                self.notes += space.notes
                absent = tuple(name for name in space.absent if name in columns)
                matrix = np.column_stack(list(columns.values()))
                contrasts = node_contrasts(node, tuple(columns), tuple(columns))
                return NodeDesign(rows, matrix, tuple(columns), contrasts, absent)
            rows = [row for row, kept in zip(rows, complete, strict=True) if kept]
        raise DataError(f"{node.where}: no input has a value for every variable in X.")

    def _labels(self, key: str, rows: Sequence[int], node: Node) -> Sequence[str | None]:
        if key == "contrast":
            return [each.contrast for each in self.inputs]
        if key in ENTITIES:
            return [each.entities.get(ENTITIES[key]) for each in self.inputs]
        labels = list(self.covariates.column(key, categorical=True))
        self._note_missing(node, key, [row for row in rows if labels[row] is None])
        return labels

    def _note_missing(self, node: Node, name: str, rows: Sequence[int]) -> None:
        if lacking := listed(self.inputs[row].label for row in rows):
            self.notes.append(
                f"Left out of node {node.name}, because {name} is n/a, filtered out or has no row "
                f"for them: {lacking}."
            )

    def _namespace(self, node: Node, rows: Sequence[int]) -> Namespace:
        """Each contrast that comes in is also a variable, which marks its own rows."""
        incoming = np.array([self.inputs[row].contrast for row in rows], object)
        made = {name: Variable((incoming == name).astype(float)) for name in incoming}
        made |= {"contrast": Variable(incoming), INTERCEPT: Variable(np.ones(len(rows)))}
        plain = not (node.instructions or node.formula) and set(node.variables) <= set(made)
        loaders = {
            n: partial(self._covariate, n, rows) for n in (() if plain else self._names(node))
        }
        fallback = Variable(np.zeros(len(rows))) if self.drop_missing else None
        tables = "participants.tsv, sessions.tsv" + ", scans.tsv" * (node.level != "Dataset")
        space = Namespace(loaders, tables, fallback=fallback)
        space.variables |= made
        return space

    def _names(self, node: Node) -> list[str]:
        """The columns, spelt as the model spells them."""
        return [
            *self.covariates.names,
            *(name for name in node.mentioned if name in self.covariates),
        ]

    def _covariate(self, name: str, rows: Sequence[int]) -> Variable:
        values = self.covariates.column(name)[list(rows)]
        coded = values.dtype == object and all(v is None or v.isdecimal() for v in values)
        if coded and name not in ENTITIES:
            return Variable(values.astype(float), spelling=values)
        return Variable(values)


def node_contrasts(
    node: Node, columns: Sequence[str], usual: Sequence[str]
) -> tuple[Contrast, ...]:
    """The node's contrasts on `columns`. DummyContrasts without a list takes the `usual` ones."""

    def column(name: str, where: str) -> str:
        found = matching(name, columns, wildcard=False)
        # bidspm names a level without its factor.
        factors = () if node.level == "Run" else node.variables
        found = found or [c for f in factors for c in matching(f"{f}.{name}", columns, False)]
        if len(found) != 1:
            raise DataError(
                f"{node.where}: {where} uses {name!r}, which is not a column of the design. "
                f"Add it to X, or choose from: {closest_first(name, columns)}."
            )
        return found[0]

    dummies = {name: name for name in usual} if node.dummies is None else {}
    for pattern in node.dummies or ():
        if "*" in pattern or "?" in pattern:
            dummies |= {name: name for name in matching(pattern, columns)}
        else:
            dummies[pattern] = column(pattern, "DummyContrasts")
    contrasts = {
        name: Contrast(name, ({found: 1.0},), node.dummy_test) for name, found in dummies.items()
    }
    for each in node.contrasts:
        found = {name: column(name, f"the contrast {each.name}") for name in each.rows[0]}
        if len(set(found.values())) < len(found):
            raise DataError(f"{node.where}: the contrast {each.name} names a column twice.")
        rows = [{found[name]: weight for name, weight in row.items()} for row in each.rows]
        contrasts[each.name] = Contrast(each.name, tuple(rows), each.test)
    return tuple(contrasts.values())


def is_in_span(weights: np.ndarray, matrix: np.ndarray) -> bool:
    """Whether a design with the rows of `matrix` can estimate the rows of `weights`."""
    scale = np.linalg.norm(matrix, axis=0)
    scale[scale == 0] = 1
    weights, matrix = weights / scale, matrix / scale
    rest = weights - weights @ np.linalg.pinv(matrix, rcond=1e-9) @ matrix
    return bool(np.all(np.linalg.norm(rest, axis=1) < 1e-6 * np.linalg.norm(weights, axis=1)))


def _with_levels(node: Node, space: Namespace, names: list[str]) -> list[str]:
    """`names` with a column for each level of a text variable. They make the intercept needless."""
    levels = {name: space.imply_factor(name, node.where) for name in names if space[name].is_text}
    if not levels:
        return names
    asked = [*(node.dummies or ()), *(name for each in node.contrasts for name in each.rows[0])]
    if INTERCEPT in names and INTERCEPT in asked:
        raise DataError(
            f"{node.where}: beside the levels of {listed(levels)}, the intercept has no meaning. "
            "Test the mean of the levels, or choose a reference level with Factor or a Formula."
        )
    space.notes.append(
        f"Node {node.name} has a column for each level of {listed(levels)}, and no intercept."
    )
    expanded = (each for name in names if name != INTERCEPT for each in levels.get(name, [name]))
    return list(dict.fromkeys(expanded))


def _columns(node: Node, space: Namespace, names: list[str], n_rows: int) -> dict[str, np.ndarray]:
    if not names:
        raise DataError(f"{node.where}: X matches no variable in {space.source}. Correct it.")
    if not node.formula:
        return {name: numeric(space, name, f"{node.where}, X").values for name in names}
    data = {}
    for name in node.formula.variables:
        variable = space[space.expand([name], node.where)[0]]
        data[name] = variable.values if variable.spelling is None else variable.spelling
    if unused := [name for name in names if name not in (*data, INTERCEPT)]:
        space.notes.append(f"The Formula of node {node.name} leaves out {listed(unused)}.")
    return {each.name: each.values for each in formula_columns(node.formula, data, n_rows, False)}
