"""Which voxels' series are modelled together (equations 3 and 8 to 10)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from bids_bayes.models.base.context import chunks
from bids_bayes.models.mvdlm.kernels import combine_columns
from bids_bayes.models.mvdlm.series import Series
from bids_bayes.space.domain import Domain

# Series filtered at once: few enough to stay in the cache, and not a power of two.
_SERIES_AT_ONCE = 1000
_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Pool:
    """Turns voxels into `width` series for each target. The rows are (width, targets).

    The filter is linear, so the average effect is the effect in the average series. `voxels`,
    (width, targets), has the voxel that each series stands for.
    """

    weights: csr_array
    voxels: np.ndarray

    @property
    def width(self) -> int:
        return len(self.voxels)

    @property
    def n_targets(self) -> int:
        return self.voxels.shape[1]

    def of_voxels(self, values: np.ndarray) -> np.ndarray:
        """Each series' entry in a map. A map of one value holds everywhere."""
        return values[self.voxels] if len(values) > 1 else values[None]

    def values(self, series: Series, rows: slice = _ALL) -> np.ndarray:
        """(scans, width, targets)."""
        matrix = self.weights
        pooled = combine_columns(
            np.ascontiguousarray(series.values[rows]),
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.int64),
            (matrix.data * series.scale[matrix.indices]).astype(np.float32),
        )
        return pooled.reshape(len(pooled), self.width, -1)

    def prior_noise(self, series: Series) -> np.ndarray:
        """(width, targets): the diagonal of S₀, which is the identity for standardised voxels."""
        return (self.weights.power(2) @ series.variance).astype(np.float32).reshape(self.width, -1)


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """`members` is (voxels, q) with the voxel itself first, and -1 outside the mask."""

    members: np.ndarray
    joint: bool = False

    @classmethod
    def of(cls, domain: Domain, effect: str, radius: int) -> "Neighbourhoods":
        members = domain.neighbourhood(0 if effect == "marginal" else radius)
        return cls(members[:, (members >= 0).any(axis=0)], effect == "joint")

    @classmethod
    def singletons(cls, n_voxels: int) -> "Neighbourhoods":
        return cls(np.arange(n_voxels)[:, None])

    @property
    def width(self) -> int:
        return self.members.shape[1] if self.joint else 1

    def scalar(self) -> "Neighbourhoods":
        """One series for each voxel: for the joint effect, its own."""
        return Neighbourhoods(self.members[:, :1]) if self.joint else self

    def pieces(self, voxels: np.ndarray | None = None) -> list[np.ndarray]:
        voxels = np.arange(len(self.members)) if voxels is None else voxels
        return [voxels[part] for part in chunks(len(voxels), _SERIES_AT_ONCE // self.width)]

    def pool(self, voxels: np.ndarray) -> Pool:
        """A joint neighbour outside the mask is a series of zeros, which is never negative."""
        members = self.members[voxels]
        own = members[:, : self.width].T
        members = members.T.reshape(-1, 1) if self.joint else members
        inside = members >= 0
        counts = inside.sum(axis=1)
        rows = (1 / np.repeat(counts, counts), members[inside], np.r_[0, np.cumsum(counts)])
        return Pool(csr_array(rows, shape=(len(members), len(self.members))), own)


def mean_pool(clusters: Sequence[np.ndarray], n_voxels: int) -> Pool:
    """The mean of each cluster's voxels."""
    sizes = np.array([len(cluster) for cluster in clusters])
    means = (1 / np.repeat(sizes, sizes), np.concatenate(clusters), np.r_[0, np.cumsum(sizes)])
    first = np.array([[cluster[0] for cluster in clusters]])
    return Pool(csr_array(means, shape=(len(clusters), n_voxels)), first)
