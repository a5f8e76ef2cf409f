"""The regressions of the group level, from `--group-formula` or a Stats Model."""

from collections import Counter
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
    written,
)
from bids_bayes.dataset.group.inputs import GroupInput, Method
from bids_bayes.dataset.group.participants import Covariates, is_missing
from bids_bayes.dataset.group.people import AVERAGED, Measurements, Source
from bids_bayes.dataset.group.repeated import changes_within, with_random_effects
from bids_bayes.dataset.statsmodel import load_model, model_samples
from bids_bayes.design.group import GroupDesign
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
    planner = _FormulaPlanner(settings.group_formula or "1", inputs, covariates, notes)
    samples = planner.samples()
    return samples, list(dict.fromkeys([*covariates.notes, *notes]))


class _FormulaPlanner:
    """Makes an observation of each visit if the formula has a random part, else of each person.

    In the second case `within` is the factor that changes between one person's sessions, if there
    is one. Terms without it are tested on each person's mean, and terms with it on their
    differences.
    """

    def __init__(
        self, text: str, inputs: Sequence[GroupInput], covariates: Covariates, notes: list[str]
    ) -> None:
        self.text, self.inputs, self.notes = text.strip(), inputs, notes
        self.formula = formula = parse_formula(text, "--group-formula", repeated=True)
        self.data = {
            name: covariates.column(name, name in formula.factors) for name in formula.variables
        }
        self.people = np.unique([each.entities["sub"] for each in inputs], return_inverse=True)[1]
        self.usable = np.ones(len(inputs), bool)
        for name, values in self.data.items():
            self.usable &= ~is_missing(values)
            if lacking := listed(inputs[row].label for row in _rows(is_missing(values))):
                notes.append(f"Left out, because {name} is n/a or has no row for them: {lacking}.")
        self.within = None if formula.random else self._find_within()

    def samples(self) -> list[Sample]:
        """A contrast that too few participants have is skipped, unless no other is left."""
        samples = []
        samples_of = self._by_visit if self.formula.random else self._by_person
        for contrast in dict.fromkeys(name for each in self.inputs for name in each.contrasts):
            present = np.array([contrast in each.contrasts for each in self.inputs])
            if lacking := listed(self.inputs[row].label for row in _rows(~present)):
                self.notes.append(f"Contrast {contrast} is missing for {lacking}.")
            try:
                samples += list(samples_of(contrast, np.flatnonzero(present & self.usable)))
            except DataError as error:
                if not lacking:
                    raise DataError(" ".join([str(error), *dict.fromkeys(self.notes)])) from None
                self.notes.append(f"Contrast {contrast} is skipped. {error}")
        if not samples:
            raise DataError(" ".join(["No contrast is left for the group level.", *self.notes]))
        return samples

    def _with_random(self, inside: str) -> str:
        return f'--group-formula "{self.text} + ({inside} | participant)"'

    def _find_within(self) -> str | None:
        factors = []
        for name, values in self.data.items():
            changes = changes_within(values[self.usable], self.people[self.usable])
            if changes and values.dtype == object:
                factors.append(name)
            elif changes:
                self.notes.append(
                    f"{name} changes between sessions, and each person's mean is used, so its term "
                    "compares people with one another. For the change within people, use "
                    f"{self._with_random(f'1 + {written(name)}')}. "
                    f"For paired differences between its values, write C({written(name)})."
                )
        if len(factors) > 1:
            raise UsageError(
                f"The group formula has {' and '.join(factors)}, which all change between one "
                f"person's sessions. For such repeated measures, use {self._with_random('1')}."
            )
        return factors[0] if factors else None

    def _by_visit(self, contrast: str, rows: np.ndarray) -> Iterator[Sample]:
        people = np.unique(self.people[rows], return_inverse=True)[1]
        data = {name: values[rows] for name, values in self.data.items()}
        design = self._design(contrast, self.formula, data, people)
        design = with_random_effects(design, self.formula, data, people, _title(contrast))
        visits = np.bincount(people)
        counts = "-".join(map(str, sorted({visits.min(), visits.max()})))
        self.notes.append(
            Method(f"It had {len(rows)} visits of {len(visits)} participants, with {counts} each.")
        )
        parts = tuple((Part(self.inputs[row].label, contrast),) for row in rows)
        yield Sample(Key(contrast), parts, design)

    def _by_person(self, contrast: str, rows: np.ndarray) -> Iterator[Sample]:
        name = self.within
        values = self.data[name] if name else np.full(len(self.inputs), "", object)
        levels = self.formula.levels(name, values[self.usable]) if name else [""]
        sources = [
            Source(self.inputs[row].entities["sub"], values[row], self.inputs[row].label, contrast)
            for row in rows
        ]
        measurements = Measurements(sources, len(levels))
        if lacking := listed(f"sub-{sources[each].person}" for each in measurements.incomplete):
            self.notes.append(
                f"Left out, because they lack one of {name} {', '.join(levels)}: {lacking}. "
                f"To keep them, use {self._with_random('1')}."
            )
        people = [rows[np.concatenate(each)] for each in measurements.complete]

        def sample(
            formula: Formula, weights: Mapping[str, float], prefix: tuple[str, str] | None = None
        ) -> Sample:
            data = {each: _of_people(self.data[each], people) for each in formula.variables}
            design = self._design(contrast, formula, data, np.arange(len(people)), prefix)
            observations = tuple(
                measurements.observation(person, [weights.get(level, 0) for level in theirs])
                for person, theirs in enumerate(values[rows[measurements.firsts]])
            )
            return Sample(Key(contrast, term=prefix[1] if prefix else None), observations, design)

        mean = dict.fromkeys(levels, 1 / len(levels))
        if name is None:
            self.notes += [AVERAGED] * measurements.averaged
            yield sample(self.formula, mean)
            return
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
            yield sample(between, mean)
        compared = between.has(crossed[0])
        for level in levels[compared:]:
            weights, prefix = {level: 1.0}, (f"{name}[{level}]", f"{name}_{level}")
            if compared:
                weights, prefix = weights | {levels[0]: -1.0}, comparison(name, level, levels)
                self.notes.append(
                    f"The term {prefix[1]} is {level} minus {levels[0]}, paired within each person."
                )
            yield sample(paired, weights, prefix)

    def _design(
        self,
        contrast: str,
        formula: Formula,
        data: Mapping[str, np.ndarray],
        people: np.ndarray,
        prefix: tuple[str, str] | None = None,
    ) -> GroupDesign:
        """`prefix` holds the column and term names of the within-person comparison."""
        title = _title(contrast)
        if (count := len(set(people))) < 2:
            raise DataError(
                f"{title} has {count} participant(s), and needs at least 2. Add participants."
            )
        for name, values in data.items():
            if values.dtype != object and np.ptp(values) <= 1e-12 * np.abs(values).max():
                raise DataError(
                    f"The covariate {name} is {values[0]:g} for every participant analysed. "
                    "Remove it from the formula."
                )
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
            self._describe(name, values, people, columns)
        return design

    def _describe(
        self, name: str, values: np.ndarray, people: np.ndarray, columns: Sequence[Column]
    ) -> None:
        if values.dtype != object:
            coded = len(set(values)) <= min(4, len(values) / 2) and not np.any(values % 1)
            coded = coded and not changes_within(values, people)
            hint = f" If its values stand for groups, write C({name})." if coded else ""
            note = f"{name} is continuous and centred at {values.mean():.6g}.{hint}"
            self.notes.append(note if hint else Method(note))
            return
        levels = self.formula.levels(name, values)
        counts = Counter(level for level, _ in set(zip(values, people, strict=True)))
        sizes = listed(f"{level} ({counts[level]})" for level in levels)
        sentences = [f"{name} is categorical: {sizes}."]
        for level in levels[1:]:
            column, term = comparison(name, level, levels)
            if any(each.name == column for each in columns):
                sentences.append(f"The term {term} is {level} minus {levels[0]}.")
        self.notes.append(Method(" ".join(sentences)))


def _title(contrast: str) -> str:
    return f"The group design of contrast {contrast}"


def _of_people(values: np.ndarray, people: Sequence[np.ndarray]) -> np.ndarray:
    if values.dtype == object:
        return values[[rows[0] for rows in people]]
    return np.array([values[rows].mean() for rows in people])


def _rows(selected: np.ndarray) -> list[int]:
    return np.flatnonzero(selected).tolist()


def _cross(first: str, second: str) -> str:
    return first if second == INTERCEPT else f"{first}:{second}"
