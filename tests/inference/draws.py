from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class ArrayDraws:
    """Draws small enough to hold, of shape (chain, draw, element)."""

    values: np.ndarray

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        yield np.arange(self.values.shape[-1]), self.values
