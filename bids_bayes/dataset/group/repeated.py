"""The part of a design that says what varies between participants."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bids_bayes.dataset.group.formula import Formula, formula_columns, written
from bids_bayes.design.group import GroupDesign
from bids_bayes.design.matrix import orthonormal_basis
from bids_bayes.errors import DataError

MAX_RANDOM_COLUMNS = 12


def changes_within(values: np.ndarray, people: np.ndarray) -> bool:
    return len(set(zip(people, values, strict=True))) > len(set(people))


def with_random_effects(
    design: GroupDesign,
    formula: Formula,
    data: Mapping[str, np.ndarray],
    people: np.ndarray,
    title: str,
) -> GroupDesign:
    """`design` with a row for each visit, refused where people's differences cannot be seen."""
    n_people = int(people.max()) + 1
    if n_people == len(people):
        raise DataError(
            f"{title} has one session of each participant, so nothing is repeated. Remove the part "
            "(... | participant) from the formula, or include more sessions."
        )
    random = replace(formula, terms=formula.random, random=())
    for name in random.variables:
        if not changes_within(data[name], people):
            raise DataError(
                f"{title} lets the effect of {name} vary between participants, but {name} never "
                f"changes within one. Take {written(name)} out of (... | participant)."
            )
    columns = formula_columns(random, data, len(people), centred=True)
    if len(columns) > MAX_RANDOM_COLUMNS:
        raise DataError(
            f"{title} has {len(columns)} effects that vary between participants, and the limit is "
            f"{MAX_RANDOM_COLUMNS}. Write (1 | participant): the errors stay valid."
        )
    if (between := _between_people(design.matrix, people)) >= n_people:
        raise DataError(
            f"{title} has {n_people} participants, and its {between} columns that compare people "
            f"need at least {between + 1}, however many visits there are. Add participants or "
            "remove covariates."
        )
    matrix = np.column_stack([each.values for each in columns])
    return replace(design, people=people, random=matrix[:, matrix.any(axis=0)])


def _between_people(matrix: np.ndarray, people: np.ndarray) -> int:
    """How many independent combinations of the columns are constant within every person."""
    basis = orthonormal_basis(matrix)
    first = np.unique(people, return_index=True)[1][people]
    return basis.shape[1] - int(np.linalg.matrix_rank(basis - basis[first], tol=1e-8))
