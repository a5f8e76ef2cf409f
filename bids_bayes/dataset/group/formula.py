"""Wilkinson formulas and the columns that they stand for. Nothing in a formula is evaluated."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bids_bayes.dataset.group.participants import as_levels, levels_of
from bids_bayes.design.group import GroupDesign
from bids_bayes.design.matrix import independent_columns
from bids_bayes.design.types import Contrast
from bids_bayes.errors import DataError, UsageError, closest_first

Term = tuple[str, ...]  # the variables that are multiplied; none for the intercept

INTERCEPT = "intercept"
PARTICIPANT = ("participant", "participant_id", "subject", "sub")
MAX_TOKENS = 400
MAX_TERMS = 256
MAX_LEVELS = 500
MAX_COLUMNS = 1000

_NAME = r"`[^`]+`|[^\W\d][\w.]*"
_QUOTED = r"""(?:"[^"]*"|'[^']*'|\d+)"""
_TOKEN = re.compile(
    rf"""\s*(?:
      C\(\s*(?P<factor>{_NAME})\s*
        (?:,\s*(?P<call>(?:Treatment|contr\.treatment)\(\s*)?(?:(?:reference|base)\s*=\s*)?
           (?P<reference>{_QUOTED})\s*(?(call)\)\s*))?\)
    | (?P<name>(?>{_NAME}))(?!\s*\()
    | (?P<operator>[01](?![\w.])|\*(?!\s*\*)|\|\|?|[-+:/()])
    )""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Formula:
    """`factors` maps each variable written as `C(name)` to its reference level, if one is given.

    `random` holds the terms that vary between participants, as in `(1 + months | participant)`.
    """

    terms: tuple[Term, ...]
    factors: Mapping[str, str | None] = field(default_factory=dict)
    random: tuple[Term, ...] = ()

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for term in self.terms + self.random for name in term))

    def has(self, term: Sequence[str]) -> bool:
        return any(set(term) == set(other) for other in self.terms)

    def levels(self, name: str, values: np.ndarray) -> list[str]:
        """The levels of a categorical variable, the reference first."""
        levels = levels_of(as_levels(values))
        if not 2 <= len(levels) <= MAX_LEVELS:
            raise DataError(
                f"The covariate {name} has {len(levels)} level(s) among the participants analysed "
                f"({closest_first('', levels, 5)}), and needs from 2 to {MAX_LEVELS}. "
                "Correct its values or remove it from the formula."
            )
        reference = self.factors.get(name) or levels[0]
        if reference not in levels:
            raise UsageError(
                f"{name} has no level {reference!r} to be the reference. "
                f"Valid: {closest_first(reference, levels)}."
            )
        return sorted(levels, key=lambda level: level != reference)


@dataclass(frozen=True, eq=False)
class Column:
    """`name` shows the coding, and `term` is the short name of the column's maps."""

    name: str
    term: str
    values: np.ndarray


def parse_formula(text: str, source: str, repeated: bool = False) -> Formula:
    """Parts like `(1 | participant)` are refused unless `repeated` is set."""
    tokens, names, factors = _tokens(text, source)
    random: dict[frozenset[str], Term] = {}
    while bars := [position for position, token in enumerate(tokens) if token[0] == "|"]:
        if not repeated:
            raise UsageError(
                f"{source} has a part like (1 | participant), which only --group-formula takes. "
                "Remove it, or give the design there."
            )
        tokens, inside = _take_random(tokens, bars[0], names, source)
        random |= {frozenset(term): term for term in _expand(inside, names, text, source)}
    terms = _expand(tokens or ["1"] * bool(random), names, text, source)
    return Formula(terms, factors, tuple(sorted(random.values(), key=len)))


def written(name: str) -> str:
    """A variable as a formula must spell it."""
    return name if re.fullmatch(_NAME, name) else f"`{name}`"


def _tokens(text: str, source: str) -> tuple[list[str], list[str], dict[str, str | None]]:
    """Operators and placeholders like `v0`, the names that they stand for, and the factors."""
    names: list[str] = []
    factors: dict[str, str | None] = {}
    tokens: list[str] = []
    rest = text.strip().removeprefix("~")
    while rest:
        if not (match := _TOKEN.match(rest)):
            raise UsageError(
                f"{source} cannot be read from {rest.strip()[:40]!r} on. A formula holds only "
                "column names, 0, 1, + - * : / ( ) and C(name), as in '1 + age * C(group)'. Put "
                "backticks around a name with other characters, and computed values in a column."
            )
        rest = rest[match.end() :]
        name = (match["factor"] or match["name"] or "").strip("`")
        if name and name not in names:
            names.append(name)
        if match["factor"]:
            reference = match["reference"] and match["reference"].strip("'\"")
            factors[name] = reference or factors.get(name)
        tokens.append(f"v{names.index(name)}" if name else match["operator"])
        if len(tokens) > MAX_TOKENS or _most_terms(tokens) > MAX_TERMS:
            raise UsageError(
                f"{source} is too large: the limits are {MAX_TOKENS} names and operators, and "
                f"{MAX_TERMS} terms once products are expanded. Simplify it."
            )
    return tokens, names, factors


def _take_random(
    tokens: list[str], bar: int, names: Sequence[str], source: str
) -> tuple[list[str], list[str]]:
    """The tokens without the bracket that holds the `bar`, and those before the bar in it."""
    depths = list(itertools.accumulate((token == "(") - (token == ")") for token in tokens[:bar]))
    start = max((position + 1 for position, depth in enumerate(depths) if not depth), default=0)
    before, inside, closing, after = (
        tokens[:start],
        tokens[start + 1 : bar],
        tokens[bar + 1 : bar + 3],
        tokens[bar + 3 :],
    )
    added = before[-1:] in ([], ["+"]) and after[:1] in ([], ["+"], ["-"])
    if not (added and inside and depths[-1] == 1 and closing[1:] == [")"] and "v" in closing[0]):
        raise UsageError(
            f"{source} has a | out of place. Add what varies between participants in brackets, "
            "as in 'months + (1 + months | participant)'."
        )
    if (unit := names[int(closing[0][1:])]).lower() not in PARTICIPANT:
        raise UsageError(
            f"{source} has effects that vary by {unit}, and they can vary only by participant. "
            f"Write (1 | participant), and add C({written(unit)}) as an ordinary term."
        )
    return before[:-1] + after if before else after[after[:1] == ["+"] :], inside


def _expand(tokens: list[str], names: Sequence[str], text: str, source: str) -> tuple[Term, ...]:
    """Formulaic expands the operators. It sees placeholders, never the user's names."""
    from formulaic import Formula as Expanded  # Slow to import, and most analyses do without it.
    from formulaic.errors import FormulaicError

    try:
        terms = tuple(
            tuple(names[int(str(factor)[1:])] for factor in term.factors if str(factor) != "1")
            for term in Expanded(" ".join(tokens))
        )
    except (FormulaicError, ValueError, TypeError):
        raise UsageError(
            f"{source} is not a formula: {text!r}. Check its brackets, and put an operator "
            "between names, as in '1 + age + group'. A name with spaces needs backticks."
        ) from None
    if not terms:
        raise UsageError(f"{source} has no terms. Give at least 1, the intercept.")
    return terms


def formula_columns(
    formula: Formula, data: Mapping[str, np.ndarray], n_rows: int, centred: bool
) -> list[Column]:
    """The columns of the design, from complete `data`.

    A factor is compared with its reference level where the formula also has the term without it,
    and otherwise has a column for each level. `centred` makes every term hold at the mean of the
    continuous variables and the unweighted mean of the groups. Without it the columns and their
    names are formulaic's, which is what a Stats Model means by a formula.
    """
    columns: list[Column] = []
    spans_constant = formula.has(())
    for term in formula.terms:
        codings = []
        for name in term:
            others = [other for other in term if other != name]
            if data[name].dtype != object and name not in formula.factors:
                codings.append([Column(name, name, data[name] - centred * data[name].mean())])
                continue
            compared = formula.has(others) if others else spans_constant
            spans_constant |= not others
            codings.append(_code_factor(formula, name, data[name], compared, centred))
        if len(columns) + math.prod(map(len, codings)) > MAX_COLUMNS:
            raise DataError(f"The formula gives more than {MAX_COLUMNS} columns. Simplify it.")
        columns += [
            Column(
                ":".join(part.name for part in parts) or INTERCEPT,
                ":".join(part.term for part in parts) or INTERCEPT,
                np.prod([np.ones(n_rows), *(part.values for part in parts)], axis=0),
            )
            for parts in itertools.product(*codings)
        ]
    return columns


def comparison(name: str, level: str, levels: Sequence[str]) -> tuple[str, str]:
    """The names of the column and the term that compare `level` with the first of `levels`."""
    term = name if len(levels) == 2 else f"{name}_{level}_vs_{levels[0]}"
    return f"{name}[{level} - {levels[0]}]", term


def _most_terms(tokens: Sequence[str]) -> int:
    """An upper bound on the terms, found without expanding them."""
    stack = [(0, 0)]  # for each open bracket: the terms of its finished sums and its last product
    for token in tokens:
        size = int(token[0] == "v")
        if token == "(":
            stack.append((0, 0))
        elif token == ")" and len(stack) > 1:
            size = sum(stack.pop())
        done, product = stack[-1]
        stack[-1] = (done + product, 0) if token in "+-" else (done, (product + 1) * (size + 1) - 1)
    return max(map(sum, stack))


def _code_factor(
    formula: Formula, name: str, values: np.ndarray, compared: bool, centred: bool
) -> list[Column]:
    levels = formula.levels(name, values)
    shown = f"C({name})" if name in formula.factors and not centred else name
    columns = []
    for level in levels[compared:]:
        member = (as_levels(values) == level).astype(float)
        if compared and centred:
            columns.append(Column(*comparison(name, level, levels), member - 1 / len(levels)))
        else:
            columns.append(Column(f"{shown}[{'T.' * compared}{level}]", f"{name}_{level}", member))
    return columns


def group_design(
    columns: Mapping[str, np.ndarray], terms: Sequence[Contrast], title: str
) -> GroupDesign:
    """A design with a row for each participant, refused unless it has full rank and residuals."""
    names, matrix = tuple(columns), np.column_stack(list(columns.values()))
    if len(matrix) <= len(names):
        raise DataError(
            f"{title} has {len(matrix)} participant(s), and its {len(names)} column(s) "
            f"({', '.join(names[:12])}) need at least {len(names) + 1}. "
            "Add participants or remove covariates."
        )
    check_rank(names, matrix, title)
    return GroupDesign(matrix, names, tuple(terms))


def check_rank(names: Sequence[str], matrix: np.ndarray, title: str) -> None:
    independent = independent_columns(matrix)
    for position in sorted(set(range(len(names))) - set(independent)):
        weights = np.linalg.lstsq(matrix[:, independent], matrix[:, position])[0]
        shares = np.abs(weights) * np.linalg.norm(matrix[:, independent], axis=0)
        others = [names[independent[i]] for i in np.flatnonzero(shares > 1e-6 * shares.sum())]
        cause = f"is a combination of {', '.join(others)}" if others else "does not vary"
        raise DataError(
            f"{title} is rank deficient: the column {names[position]} {cause}. Remove a redundant "
            "term, or an interaction whose combinations of levels are not all present."
        )
