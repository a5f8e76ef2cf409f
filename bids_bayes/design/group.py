"""What a group's design is."""

from dataclasses import dataclass, replace

import numpy as np

from bids_bayes.design.types import Contrast


@dataclass(frozen=True, eq=False)
class GroupDesign:
    """A full-rank matrix with a row for each observation, and the terms that get maps.

    Where a person has several observations, which may be correlated, `people` numbers each row's
    person from 0. `random` then holds the columns, if any, whose effects vary between people.
    """

    matrix: np.ndarray
    column_names: tuple[str, ...]
    terms: tuple[Contrast, ...]
    people: np.ndarray | None = None
    random: np.ndarray | None = None

    @property
    def repeated(self) -> bool:
        return self.people is not None

    @property
    def person_of_row(self) -> np.ndarray:
        return np.arange(len(self.matrix)) if self.people is None else self.people

    @property
    def n_people(self) -> int:
        return int(self.person_of_row.max()) + 1

    def of_rows(self, rows: np.ndarray) -> "GroupDesign":
        """The design of some of the observations. It need not have full rank."""
        people = None if self.people is None else np.unique(self.people[rows], False, True)[1]
        random = None if self.random is None else self.random[rows]
        return replace(self, matrix=self.matrix[rows], people=people, random=random)
