"""What a group's design is."""

from dataclasses import dataclass

import numpy as np

from bids_bayes.design.types import Contrast


@dataclass(frozen=True, eq=False)
class GroupDesign:
    """A full-rank matrix with a row for each observation, and the terms that get maps.

    With `repeated`, each person has one consecutive observation for each column. These may be
    correlated, and the one term is Hotelling's F test that all their means are zero.
    """

    matrix: np.ndarray
    column_names: tuple[str, ...]
    terms: tuple[Contrast, ...]
    repeated: bool = False
