"""The queries of the Filter transformation. They are parsed, and never run as code."""

import ast
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from bids_bayes.dataset.group.participants import is_missing
from bids_bayes.errors import DataError, closest_first

MAX_CHARACTERS = 2000

_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_UNREADABLE = (
    SyntaxError,
    ValueError,
    TypeError,
    KeyError,
    OverflowError,
    RecursionError,
    MemoryError,
)
_QUOTED = r"""("[^"]*"|'[^']*')"""
_GRAMMAR = (
    "A query compares variables with numbers or quoted text, using == != < <= > >= in, and, or, "
    "not and brackets, as in \"RT > 0.2 and response in ['left', 'right']\"."
)


def select_rows(query: str, columns: Mapping[str, np.ndarray], where: str) -> np.ndarray:
    """The rows for which `query` holds. A row that lacks one of its variables is not selected."""
    names = sorted(columns, key=len, reverse=True)
    variable = "|".join(rf"`{re.escape(n)}`|(?<![\w.]){re.escape(n)}(?![\w.])" for n in names)
    used: dict[str, np.ndarray] = {}

    def substitute(match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        if match[2]:  # pandas gives these the precedence of the words
            return {"&": " and ", "|": " or ", "~": " not "}[match[2]]
        used[placeholder := f"_{len(used)}"] = columns[match[0].strip("`")]
        return placeholder

    def refuse(problem: str) -> DataError:
        return DataError(f"{where}: the query {query[:80]!r} {problem}")

    def operand(node: ast.expr) -> Any:
        if isinstance(node, ast.Name) and node.id in used:
            return used[node.id]
        if isinstance(node, ast.Name):
            raise refuse(
                f"uses {node.id}, which is not among {closest_first(node.id, names)}. "
                "List a variable under By, and put quotes around text."
            )
        if not isinstance(value := ast.literal_eval(node), str | int | float):
            raise ValueError
        return value

    def compare(left: ast.expr, how: ast.cmpop, right: ast.expr) -> Any:
        if isinstance(how, ast.In | ast.NotIn) and isinstance(right, ast.List | ast.Tuple):
            matches = [compare(left, ast.Eq(), each) for each in right.elts]
            found = reduce(np.logical_or, matches, False)
            return found if isinstance(how, ast.In) else np.logical_not(found)
        sides = [operand(left), operand(right)]
        text = [isinstance(side, str) or getattr(side, "dtype", None) == "O" for side in sides]
        if text[0] != text[1]:
            raise refuse("compares text with a number. Put quotes around text, and only text.")
        return _COMPARISONS[type(how)](*sides)

    def holds(node: ast.expr) -> Any:
        if isinstance(node, ast.BoolOp):
            join = np.logical_and if isinstance(node.op, ast.And) else np.logical_or
            return reduce(join, map(holds, node.values))
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return np.logical_not(holds(node.operand))
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            return reduce(np.logical_and, map(compare, sides, node.ops, sides[1:]))
        raise ValueError

    if len(query) > MAX_CHARACTERS:
        raise refuse(f"is longer than {MAX_CHARACTERS} characters. Shorten it.")
    plain = re.sub(rf"{_QUOTED}|([&|~])|{variable}", substitute, query).strip()
    selected = np.ones(len(columns[names[0]]), bool)
    for values in used.values():
        selected &= ~is_missing(values)
    used = {placeholder: values[selected] for placeholder, values in used.items()}
    if selected.any():
        try:
            with warnings.catch_warnings(action="ignore"):  # about Python's own style
                tree = ast.parse(plain, mode="eval")
            selected[selected.copy()] = holds(tree.body)
        except _UNREADABLE:
            raise refuse(f"is not supported. {_GRAMMAR}") from None
    return selected
