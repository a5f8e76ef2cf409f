"""Functions of a mask's graph Laplacian Q, applied as Chebyshev polynomials without any solve."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse
from scipy.sparse.csgraph import connected_components

from bids_bayes.jit import kernel
from bids_bayes.space.domain import Domain

_USUAL_NEIGHBOURS = 6
_NODES = 2048


@dataclass(frozen=True, eq=False)
class Laplacian:
    """`neighbours` is (voxels, 6+) with -1 for none. Q's eigenvalues lie in [0, 2 `centre`]."""

    neighbours: np.ndarray
    degrees: np.ndarray
    centre: float

    @classmethod
    def of(cls, domain: Domain) -> "Laplacian":
        neighbours = domain.adjacent()
        spare = max(0, _USUAL_NEIGHBOURS - neighbours.shape[1])
        neighbours = np.pad(neighbours, ((0, 0), (0, spare)), constant_values=-1)
        degrees = (neighbours >= 0).sum(axis=1).astype(np.float32)
        return cls(neighbours, degrees, max(1.0, float(degrees.max())))

    def rank(self) -> int:
        rows, faces = np.nonzero(self.neighbours >= 0)
        size = len(self.degrees)
        edges = (np.ones(len(rows), bool), (rows, self.neighbours[rows, faces]))
        return size - connected_components(sparse.csr_array(edges, shape=(size, size)))[0]

    def part(self, start: int, stop: int) -> "Laplacian":
        """These rows and columns. A polynomial of degree m is exact beyond m steps from the cut."""
        neighbours = self.neighbours[start:stop] - np.int32(start)
        neighbours[(neighbours < 0) | (neighbours >= stop - start)] = -1
        return Laplacian(neighbours, self.degrees[start:stop], self.centre)

    def expand(self, function: Callable[[np.ndarray], np.ndarray], tolerance: float) -> np.ndarray:
        """(terms, ...) coefficients of `function`, which maps a column of eigenvalues to rows."""
        angles = np.pi * (np.arange(_NODES) + 0.5) / _NODES
        terms = fft.dct(function(self.centre * (1 + np.cos(angles))[:, None]), axis=0) / _NODES
        terms[0] /= 2
        sizes = np.abs(terms).reshape(_NODES, -1).max(axis=1)
        return terms[: max(1, np.count_nonzero(np.cumsum(sizes[::-1]) > tolerance))]

    def apply(self, terms: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Column j of `terms` as a function of Q, times column j of `vectors` (Clenshaw's sum)."""
        terms = np.ascontiguousarray(np.broadcast_to(terms, (len(terms), vectors.shape[1])), "f4")
        vectors = np.ascontiguousarray(vectors, np.float32)
        current, previous = self._zeros(vectors), self._zeros(vectors)
        for order in range(len(terms) - 1, -1, -1):
            self._step(current, previous, 2 if order else 1, terms[order], vectors)
            current, previous = previous, current
        return current[:-1]

    def moments(self, vectors: np.ndarray, count: int) -> np.ndarray:
        """(count, columns) values of v' T(Q) v for the first Chebyshev polynomials T."""
        vectors = np.ascontiguousarray(vectors, np.float32)
        current, previous = self._zeros(vectors), self._zeros(vectors)
        current[:-1] = vectors
        moments, nothing = np.empty((count, vectors.shape[1])), np.zeros(vectors.shape[1], "f4")
        for order in range(count):
            moments[order] = np.einsum("vj,vj->j", vectors, current[:-1], dtype=float)
            self._step(current, previous, 2 if order else 1, nothing, vectors)
            current, previous = previous, current
        return moments

    def _zeros(self, vectors: np.ndarray) -> np.ndarray:
        """The extra last row stays zero, and is what a neighbour of -1 reads."""
        return np.zeros((len(vectors) + 1, vectors.shape[1]), np.float32)

    def _step(
        self,
        current: np.ndarray,
        previous: np.ndarray,
        factor: int,
        term: np.ndarray,
        vectors: np.ndarray,
    ) -> None:
        """Set `previous` to factor (Q / centre - 1) current - previous + term vectors."""
        slope = np.float32(factor / self.centre)
        diagonal = slope * self.degrees - np.float32(factor)
        _recur(self.neighbours, diagonal, slope, current, previous, term, vectors)


@kernel
def _recur(
    neighbours: np.ndarray,
    diagonal: np.ndarray,
    slope: np.float32,
    current: np.ndarray,
    previous: np.ndarray,
    term: np.ndarray,
    vectors: np.ndarray,
) -> None:
    for voxel in range(len(neighbours)):
        near = neighbours[voxel]
        a, b, c = current[near[0]], current[near[1]], current[near[2]]
        d, e, f = current[near[3]], current[near[4]], current[near[5]]
        own, result, vector, weight = (
            current[voxel],
            previous[voxel],
            vectors[voxel],
            diagonal[voxel],
        )
        for j in range(len(term)):
            around = a[j] + b[j] + c[j] + d[j] + e[j] + f[j]
            result[j] = weight * own[j] - slope * around - result[j] + term[j] * vector[j]
        for further in near[_USUAL_NEIGHBOURS:]:
            if further >= 0:
                for j in range(len(term)):
                    result[j] -= slope * current[further, j]
