"""The one type that every model returns and every decision rule reads."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np


class Draws(Protocol):
    """Posterior draws, rebuilt on demand from something compact. Must be picklable."""

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield `(voxels, draws)` with draws of shape (chain, draw, len(voxels)).

        The blocks cover each voxel once, every call yields the same values, and one draw index is
        one joint draw across blocks. Sequential 2-means treats each block as a region.
        """
        ...


class Trajectories(Protocol):
    """The course of an effect over time. Must be picklable."""

    def table(self, clusters: Sequence[np.ndarray]) -> Mapping[str, Sequence[Any] | np.ndarray]:
        """Columns cluster (from 1), run, time, effect, lower and upper, given clusters' voxels."""
        ...


@dataclass(frozen=True, eq=False)
class Posterior:
    """One effect at every voxel, in the units of the data.

    `maps` holds further statistics by their output name, such as `lower`, `p`, `ppi` or
    `evidence`. `standard_error` is the GLM's, the yardstick for a small effect. `diagnostics`
    goes into the sidecars, so it holds plain JSON values. `traces` are (chain, draw) series.
    """

    effect: np.ndarray
    variance: np.ndarray
    maps: Mapping[str, np.ndarray] = field(default_factory=dict)
    standard_error: np.ndarray | None = None
    draws: Draws | None = None
    trajectories: Trajectories | None = None
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    traces: Mapping[str, np.ndarray] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    estimate: np.ndarray | None = None  # the GLM's, where a rule checks the posterior against it
    dof: float | np.ndarray = np.inf  # of `standard_error`
