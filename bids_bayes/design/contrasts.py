"""Contrasts as people type them. Expressions are parsed, never evaluated as code."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterator
from typing import NamedTuple

from bids_bayes.design.codes import plain_code
from bids_bayes.design.types import Contrast
from bids_bayes.errors import UsageError, closest_first

MAX_CHARACTERS = 10_000
_MAX_DEPTH = 20
_OPERATORS = {mark: mark for mark in "+-*/()"} | {"\u2212": "-", "\u2013": "-", "\u00d7": "*"}
_QUOTES = {'"': '"', "'": "'", "`": "`", "\u201c": "\u201d", "\u2018": "\u2019"}
_LETTER = rf"[^\s{re.escape(''.join(_OPERATORS))}]"
_WORD = re.compile(f"{_LETTER}+")
_NUMBER = re.compile(rf"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?(?!{_LETTER})")
_SIGNS = re.compile("[+-]+( +[+-]+)*")
_EXAMPLE = 'Write it like hf=house-face or x=0.5*a+0.5*b-"go left"'


class UnknownConditionError(UsageError):
    """The expression is well formed, but names a condition that is not among those given."""


class _Token(NamedTuple):
    kind: str  # an operator, "name", "number" or "end"
    text: str


class _Product(NamedTuple):
    sign: float
    factors: list["_Factor"]
    divisors: list["_Factor"]


_Factor = _Token | list[_Product]  # a list is a sum


def split_contrast(text: str) -> tuple[str, str]:
    """The name and the expression of `NAME=EXPR`."""
    if len(text) > MAX_CHARACTERS:
        raise UsageError(
            f"A contrast has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}."
        )
    name, _, expression = unicodedata.normalize("NFC", text).partition("=")
    if not name.strip() or not expression.strip():
        raise UsageError(f"The contrast {text!r} needs the form NAME=EXPR. {_EXAMPLE}.")
    return name.strip(), expression.strip()


def parse_contrast(text: str, conditions: Collection[str]) -> Contrast:
    """The t contrast that `NAME=EXPR` describes: a weighted sum of `conditions`."""
    name, expression = split_contrast(text)
    parser = _Parser(text, conditions)
    weights = parser.weights(parser.parse(expression))
    if not all(map(math.isfinite, weights.values())):
        raise parser.error("a weight is too large")
    weights = {condition: weight for condition, weight in weights.items() if abs(weight) > 1e-12}
    if not weights:
        raise parser.error("all its weights are zero")
    return Contrast(name, (weights,))


class _Parser:
    def __init__(self, text: str, conditions: Collection[str]) -> None:
        self.text = text
        self.conditions = conditions
        self.tokens: list[_Token] = []

    def error(self, cause: str) -> UsageError:
        return UsageError(f"The contrast {self.text!r} cannot be read: {cause}. {_EXAMPLE}.")

    def parse(self, expression: str) -> list[_Product]:
        self.tokens = [*self._split(expression), _Token("end", "")][::-1]
        return self._sum("end", depth=0)

    def weights(self, factor: _Factor) -> dict[str, float]:
        if isinstance(factor, _Token):
            name = factor.text if factor.text in self.conditions else plain_code(factor.text)
            if name not in self.conditions:
                raise UnknownConditionError(
                    f"The contrast {self.text!r} names {factor.text!r}, which is not a condition. "
                    f"Conditions: {closest_first(factor.text, self.conditions)}."
                )
            return {name: 1.0}
        total: dict[str, float] = {}
        for sign, factors, divisors in factor:
            weighted = self._weighted_factor(factors)
            others = [each for each in factors if each is not weighted]
            scale = self._number([_Product(sign, others, divisors)])
            for condition, weight in self.weights(weighted).items():
                total[condition] = total.get(condition, 0.0) + scale * weight
        return total

    def _weighted_factor(self, factors: list[_Factor]) -> _Factor:
        """The factor that holds the conditions, which may themselves be named like numbers."""
        named = [each for each in factors if any(t.kind == "name" for t in _leaves(each))]
        if len(named) > 1:
            raise self.error("conditions cannot be multiplied together")
        named = named or [
            each for each in factors if any(t.text in self.conditions for t in _leaves(each))
        ]
        if len(named) > 1:
            raise self.error("a number could be a weight or a condition, so quote the conditions")
        return named[0] if named else factors[-1]

    def _number(self, factor: _Factor) -> float:
        if isinstance(factor, _Token):
            if factor.kind != "number":
                raise self.error("it divides by a condition")
            return float(factor.text)
        total = 0.0
        for sign, factors, divisors in factor:
            if not (divisor := math.prod(map(self._number, divisors))):
                raise self.error("it divides by zero")
            total += sign * math.prod(map(self._number, factors)) / divisor
        return total

    def _split(self, rest: str) -> Iterator[_Token]:
        compound = [name for name in self.conditions if _WORD.findall(name) not in ([], [name])]
        compound += [name for name in self.conditions if _SIGNS.fullmatch(name)]
        compound.sort(key=len, reverse=True)
        condition_is_due = True
        while rest := rest.lstrip():
            if rest[0] in _QUOTES:
                name, closed, rest = rest[1:].partition(_QUOTES[rest[0]])
                if not closed:
                    raise self.error("a quote is not closed")
                yield _Token("name", name)
                condition_is_due = False
                continue
            if condition_is_due and (name := self._compound_name(rest, compound)):
                token = _Token("name", name)
            elif match := _NUMBER.match(rest):
                token = _Token("number", match[0])
            elif match := _WORD.match(rest):
                token = _Token("name", match[0])
            else:
                token = _Token(_OPERATORS[rest[0]], rest[0])
            yield token
            condition_is_due = token.kind not in ("name", "number", ")", "/")
            rest = rest[len(token.text) :]

    def _compound_name(self, rest: str, compound: list[str]) -> str:
        """A condition such as `a-b` or `go left` that stands unquoted at the start of `rest`."""
        for name in compound:
            if rest.startswith(name) and not _WORD.match(rest, len(name)):
                follows = _OPERATORS.get(rest[len(name) :].lstrip()[:1], "(")
                if _SIGNS.fullmatch(name) and follows == "(" and rest != name:
                    continue  # A sign, although a condition such as + for fixation looks like it.
                splits = any(mark in name for mark in _OPERATORS)
                if splits and all(word in self.conditions for word in _WORD.findall(name)):
                    raise self.error(f"{name} could be one condition or several, so use quotes")
                return name
        return ""

    def _sum(self, closing: str, depth: int) -> list[_Product]:
        if depth > _MAX_DEPTH:
            raise self.error(f"brackets are nested more than {_MAX_DEPTH} deep")
        terms = [self._product(depth)]
        while self.tokens[-1].kind in ("+", "-"):
            terms.append(self._product(depth))
        if (token := self.tokens.pop()).kind != closing:
            raise self._unexpected(token)
        return terms

    def _product(self, depth: int) -> _Product:
        sign, operator = 1.0, "*"
        operands: dict[str, list[_Factor]] = {"*": [], "/": []}
        while True:
            while (token := self.tokens.pop()).kind in ("+", "-"):
                sign *= -1 if token.kind == "-" else 1
            if token.kind not in ("(", "name", "number"):
                raise self._unexpected(token)
            operands[operator].append(self._sum(")", depth + 1) if token.kind == "(" else token)
            if self.tokens[-1].kind not in operands:
                return _Product(sign, operands["*"], operands["/"])
            operator = self.tokens.pop().kind

    def _unexpected(self, token: _Token) -> UsageError:
        if token.kind == "end":
            return self.error("it ends too early")
        return self.error(f"{token.text!r} is out of place")


def _leaves(factor: _Factor) -> Iterator[_Token]:
    """The operands of a factor, apart from its divisors."""
    if isinstance(factor, _Token):
        yield factor
    else:
        for product in factor:
            for each in product.factors:
                yield from _leaves(each)
