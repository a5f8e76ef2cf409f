"""Contrasts as nilearn takes them: an expression, weights, a matrix, or one for each run."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bids_bayes.api.arguments import choice
from bids_bayes.design.contrasts import parse_contrast
from bids_bayes.design.types import Contrast
from bids_bayes.errors import UsageError, listed

Rows = tuple[dict[str, float], ...]


def read_contrast(
    definition: Any, columns: Sequence[Sequence[str]], stat_type: str | None
) -> Contrast:
    """`columns` are those of each design. The result is named after its weights."""
    choice("stat_type", stat_type, (None, "t", "F"))
    by_run = isinstance(definition, list | tuple) and any(
        isinstance(each, str) or np.ndim(each) for each in definition
    )
    definitions = list(definition) if by_run else [definition]
    if len(definitions) not in (1, len(columns)):
        raise UsageError(
            f"The list has {len(definitions)} contrasts for {len(columns)} design(s). Give one "
            "contrast for all, or an F contrast's rows as one NumPy array."
        )
    known = list(dict.fromkeys(name for names in columns for name in names))
    first, *others = (
        _rows(definitions[run % len(definitions)], names, known)
        for run, names in enumerate(columns)
    )
    if any(rows != first for rows in others):
        raise UsageError(
            "The contrast weighs other columns in some runs than in others. Runs share their "
            "effects here, so write one contrast by name, as in 'house - face'."
        )
    if stat_type == "t" and len(first) > 1:
        raise UsageError(f"A t contrast has one row, and this has {len(first)}. Ask for 'F'.")
    name = "; ".join(map(_expression, first))
    return Contrast(name, first, stat_type or ("F" if len(first) > 1 else "t"))


def _rows(definition: Any, names: Sequence[str], known: Sequence[str]) -> Rows:
    if isinstance(definition, str):
        if definition in known:
            return ({definition: 1.0},)
        return (dict(parse_contrast(f"contrast={definition}", known).rows[0]),)
    try:
        matrix = np.atleast_2d(np.asarray(definition, float))
    except (TypeError, ValueError):
        matrix = np.full((1, 1), np.nan)
    if matrix.ndim > 2 or not np.isfinite(matrix).all() or not matrix.any():
        raise UsageError(
            f"{definition!r} is not a contrast. Give an expression such as 'house - face', or "
            "finite weights that are not all zero."
        )
    if matrix.shape[1] > len(names):
        raise UsageError(
            f"The contrast has {matrix.shape[1]} weights, and the design has {len(names)} "
            f"columns: {listed(names)}."
        )
    # As in nilearn, missing weights at the end are zero.
    rows = ({n: float(w) for n, w in zip(names, row, strict=False) if w} for row in matrix)
    return tuple(filter(None, rows))


def _expression(weights: dict[str, float]) -> str:
    terms = (
        f"{'-' if weight < 0 else '+'} {f'{abs(weight):g}*' * (abs(weight) != 1)}{name}"
        for name, weight in weights.items()
    )
    return " ".join(terms).removeprefix("+ ")
