"""From several measurements of each person to one observation, for formulas and Stats Models."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bids_bayes.models.base.data import Part

Observation = tuple[Part, ...]

AVERAGED = "The sessions of each person are averaged into one observation."


class Source(NamedTuple):
    """One map. A person's maps of one `measurement` are alike to the design, and are averaged."""

    person: str
    measurement: Hashable
    label: str
    contrast: str


class Measurements:
    """Those of the people who have all `size` of them; by default, as many as anybody has.

    `complete` and `incomplete` hold positions among the sources, the first by person and
    measurement.
    """

    def __init__(self, sources: Sequence[Source], size: int | None = None) -> None:
        self.sources = sources
        people: dict[str, dict[Hashable, list[int]]] = defaultdict(dict)
        for position, source in enumerate(sources):
            people[source.person].setdefault(source.measurement, []).append(position)
        self.size = size or max(map(len, people.values()), default=1)
        self.complete = [list(each.values()) for each in people.values() if len(each) == self.size]
        self.incomplete = [
            position
            for position, source in enumerate(sources)
            if len(people[source.person]) < self.size
        ]
        self.averaged = any(len(positions) > 1 for each in self.complete for positions in each)

    @property
    def firsts(self) -> np.ndarray:
        """(people, measurements): the position of each measurement's first source."""
        firsts = [[positions[0] for positions in each] for each in self.complete]
        return np.array(firsts, int).reshape(len(firsts), self.size)

    def observation(self, person: int, weights: Iterable[float]) -> Observation:
        """A weighted sum of the person's measurements."""
        return tuple(
            Part(source.label, source.contrast, float(weight) / len(positions))
            for positions, weight in zip(self.complete[person], weights, strict=True)
            for source in map(self.sources.__getitem__, positions)
            if weight
        )
