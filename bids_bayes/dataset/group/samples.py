"""The regressions of the group level, from `--group-formula` or a Stats Model."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bids_bayes.dataset.group.formula import (
    INTERCEPT,
    Column,
    Formula,
    comparison,
    formula_columns,
    group_design,
    parse_formula,
)
from bids_bayes.dataset.group.inputs import GroupInput, Method
from bids_bayes.dataset.group.participants import Covariates, is_missing
from bids_bayes.dataset.statsmodel import load_model, model_samples
from bids_bayes.design.types import Contrast
from bids_bayes.errors import DataError, UsageError, listed
from bids_bayes.models.base.data import Part, Sample
from bids_bayes.models.base.results import Key
from bids_bayes.settings import PlanSettings


def plan_samples(
    settings: PlanSettings, inputs: Sequence[GroupInput]
) -> tuple[list[Sample], list[str]]:
    """The regressions on one task's results, and notes on who and what is in them."""
    inputs = sorted(inputs, key=lambda each: each.label)
    notes: list[str] = []
    if settings.model:
        model = load_model(settings.model)
        if any(node.level == "Dataset" for node in model.nodes):
            if settings.group_formula:
                raise UsageError(
                    f"{settings.model} has a Dataset node, so --group-formula cannot be used too. "
                    "Remove one of them."
                )
            samples, notes = model_samples(model, inputs, settings)
            return samples, list(dict.fromkeys(notes))
        notes.append("The model has no Dataset node, so --group-formula gives the group design.")
    covariates = Covariates(settings, [each.entities for each in inputs])
    formula = parse_formula(settings.group_formula or "1", "--group-formula")
    samples = _FormulaPlanner(formula, inputs, covariates, notes).samples()
    return samples, list(dict.fromkeys([*covariates.notes, *notes]))


class _FormulaPlanner:
    """Makes one observation of each person, so that observations are independent.

    `within` is the factor that changes between one person's sessions, if the formula has one.
    Terms without it are tested on each person's mean, and terms with it on their differences.
    """

    def __init__(
        self,
        formula: Formula,
        inputs: Sequence[GroupInput],
        covariates: Covariates,
        notes: list[str],
    ) -> None:
        self.formula, self.inputs, self.notes = formula, inputs, notes
        self.data = {
            name: covariates.column(name, name in formula.factors) for name in formula.variables
        }
        self.usable = np.ones(len(inputs), bool)
        for name, values in self.data.items():
            self.usable &= ~is_missing(values)
            if lacking := listed(inputs[row].label for row in _rows(is_missing(values))):
                notes.append(f"Left out, because {name} is n/a or has no row for them: {lacking}.")
        self.within = self._find_within()

    def samples(self) -> list[Sample]:
        """A contrast that too few participants have is skipped, unless no other is left."""
        samples = []
        for contrast in dict.fromkeys(name for each in self.inputs for name in each.contrasts):
            present = np.array([contrast in each.contrasts for each in self.inputs])
            if lacking := listed(self.inputs[row].label for row in _rows(~present)):
                self.notes.append(f"Contrast {contrast} is missing for {lacking}.")
            try:
                samples += list(self._samples_of(contrast, present & self.usable))
            except DataError as error:
                if not lacking:
                    raise DataError(" ".join([str(error), *dict.fromkeys(self.notes)])) from None
                self.notes.append(f"Contrast {contrast} is skipped. {error}")
        if not samples:
            raise DataError(" ".join(["No contrast is left for the group level.", *self.notes]))
        return samples

    def _people(self, selected: np.ndarray) -> list[list[int]]:
        people = defaultdict(list)
        for row in _rows(selected):
            people[self.inputs[row].entities["sub"]].append(row)
        return list(people.values())

    def _find_within(self) -> str | None:
        people = self._people(self.usable)
        factors = []
        for name, values in self.data.items():
            changes = any(len(set(values[rows])) > 1 for rows in people)
            if changes and values.dtype == object:
                factors.append(name)
            elif changes:
                self.notes.append(
                    f"{name} changes between sessions, and each person's mean is used. "
                    f"For paired differences between its values, write C({name})."
                )
        if len(factors) > 1:
            raise UsageError(
                f"The group formula has {' and '.join(factors)}, which all change between one "
                "person's sessions. Only one such factor is supported: keep one, or join them "
                "into one column of sessions.tsv."
            )
        return factors[0] if factors else None

    def _samples_of(self, contrast: str, selected: np.ndarray) -> Iterator[Sample]:
        people = self._people(selected)
        if self.within is None:
            if any(len(rows) > 1 for rows in people):
                self.notes.append("The sessions of each person are averaged into one observation.")
            yield self._sample(contrast, self.formula, [_mean(rows) for rows in people], people)
            return
        name, values = self.within, self.data[self.within]
        levels = self.formula.levels(name, values[self.usable])
        complete = [rows for rows in people if set(values[rows]) == set(levels)]
        if lacking := listed(
            f"sub-{self.inputs[rows[0]].entities['sub']}" for rows in people if rows not in complete
        ):
            self.notes.append(
                f"Left out, because they lack one of {name} {', '.join(levels)}: {lacking}."
            )

        def combine(weights: Mapping[str, float]) -> list[dict[int, float]]:
            return [
                {
                    row: weight * share
                    for level, weight in weights.items()
                    for row, share in _mean([row for row in rows if values[row] == level]).items()
                }
                for rows in complete
            ]

        between = replace(self.formula, terms=tuple(t for t in self.formula.terms if name not in t))
        crossed = tuple(
            tuple(other for other in term if other != name)
            for term in self.formula.terms
            if name in term
        )
        paired = replace(self.formula, terms=crossed)
        if between.terms:
            if paired.has(()) and not between.has(()):
                between = replace(between, terms=((), *between.terms))
            means = combine(dict.fromkeys(levels, 1 / len(levels)))
            yield self._sample(contrast, between, means, complete)
        compared = between.has(crossed[0])
        for level in levels[compared:]:
            weights, prefix = {level: 1.0}, (f"{name}[{level}]", f"{name}_{level}")
            if compared:
                weights, prefix = weights | {levels[0]: -1.0}, comparison(name, level, levels)
                self.notes.append(
                    f"The term {prefix[1]} is {level} minus {levels[0]}, paired within each person."
                )
            yield self._sample(contrast, paired, combine(weights), complete, prefix)

    def _sample(
        self,
        contrast: str,
        formula: Formula,
        observations: Sequence[Mapping[int, float]],
        people: Sequence[Sequence[int]],
        prefix: tuple[str, str] | None = None,
    ) -> Sample:
        """`prefix` holds the column and term names of the within-person comparison."""
        title = f"The group design of contrast {contrast}"
        if len(people) < 2:
            raise DataError(
                f"{title} has {len(people)} participant(s), and needs at least 2. Add participants."
            )
        data = {name: self._of_people(name, people) for name in formula.variables}
        columns = formula_columns(formula, data, len(people), centred=True)
        if prefix:
            columns = [
                replace(each, name=_cross(prefix[0], each.name), term=_cross(prefix[1], each.term))
                for each in columns
            ]
        if len({each.term for each in columns}) < len(columns):
            raise UsageError(
                f"{title} has two terms of one name among {listed(c.term for c in columns)}. "
                "Rename the covariate."
            )
        terms = [Contrast(each.term, ({each.name: 1.0},)) for each in columns]
        design = group_design({each.name: each.values for each in columns}, terms, title)
        for name, values in data.items():
            self._describe(name, values, columns)
        parts = tuple(
            tuple(Part(self.inputs[row].label, contrast, weight) for row, weight in each.items())
            for each in observations
        )
        return Sample(Key(contrast, term=prefix[1] if prefix else None), parts, design)

    def _of_people(self, name: str, people: Sequence[Sequence[int]]) -> np.ndarray:
        values = self.data[name]
        if values.dtype == object:
            return values[[rows[0] for rows in people]]
        means = np.array([values[list(rows)].mean() for rows in people])
        if np.ptp(means) <= 1e-12 * np.abs(means).max():
            raise DataError(
                f"The covariate {name} is {means[0]:g} for every participant analysed. "
                "Remove it from the formula."
            )
        return means

    def _describe(self, name: str, values: np.ndarray, columns: Sequence[Column]) -> None:
        if values.dtype != object:
            coded = len(set(values)) <= min(4, len(values) / 2) and not np.any(values % 1)
            hint = f" If its values stand for groups, write C({name})." if coded else ""
            note = f"{name} is continuous and centred at {values.mean():.6g}.{hint}"
            self.notes.append(note if hint else Method(note))
            return
        levels, counts = self.formula.levels(name, values), Counter(values)
        sizes = listed(f"{level} ({counts[level]})" for level in levels)
        sentences = [f"{name} is categorical: {sizes}."]
        for level in levels[1:]:
            column, term = comparison(name, level, levels)
            if any(each.name == column for each in columns):
                sentences.append(f"The term {term} is {level} minus {levels[0]}.")
        self.notes.append(Method(" ".join(sentences)))


def _rows(selected: np.ndarray) -> list[int]:
    return np.flatnonzero(selected).tolist()


def _mean(rows: Sequence[int]) -> dict[int, float]:
    return dict.fromkeys(rows, 1 / len(rows))


def _cross(first: str, second: str) -> str:
    return first if second == INTERCEPT else f"{first}:{second}"
