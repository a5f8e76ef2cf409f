"""Gaussian smoothing along a triangle mesh."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bids_bayes.jit import kernel
from bids_bayes.space.smoothing import FWHM_PER_SD, Smoother, gaussian

_REACH_IN_SD = 3  # as in Connectome Workbench
_MOST_WEIGHTS = 12_000_000
_BATCH = 32
_ROWS_AT_ONCE = 1024


class _SparseSmoother(Smoother):
    """Smooths (voxels,) or (voxels, maps) values. `_shares` weigh the voxels in a mean."""

    _shares: np.ndarray

    def mean(self, maps: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        kind = np.result_type(maps, np.float32)
        shares = (self._shares if weights is None else self._shares * weights).astype(kind)
        norm = np.maximum(self.total(shares), np.finfo(kind).tiny)
        rows = maps.reshape(-1, maps.shape[-1])
        means = np.empty(rows.shape, kind)
        for start in range(0, len(rows), _BATCH):
            columns = np.ascontiguousarray((rows[start : start + _BATCH] * shares).T)
            means[start : start + _BATCH] = self.total(columns).T / norm
        return means.reshape(maps.shape)


class Paths(NamedTuple):
    """`path_steps` of a whole mesh and of the vertices `inside`, and which of those are its rim."""

    whole: sparse.csr_array
    within: sparse.csr_array
    inside: np.ndarray
    rim: np.ndarray
    areas: np.ndarray  # of the whole mesh's vertices


class GeodesicSmoother(_SparseSmoother):
    """A kernel of `fwhm` mm. Means correct for the areas as Workbench's GEO_GAUSS_AREA does.

    A kernel too wide to store is applied as several narrower ones.
    """

    def __init__(self, paths: Paths, fwhm: float) -> None:
        areas = paths.areas.astype(np.float32)
        own, vertices = areas[paths.inside], np.flatnonzero(paths.inside)
        in_disc = float(np.pi * (_REACH_IN_SD * fwhm / FWHM_PER_SD) ** 2 / own.mean())
        self._passes = 1
        if min(in_disc, len(own)) * len(own) > _MOST_WEIGHTS:
            self._passes = math.ceil(in_disc * len(own) / _MOST_WEIGHTS)
        sd, size = fwhm / FWHM_PER_SD / self._passes**0.5, min(in_disc / self._passes, len(own))
        self._kernel = _kernel_rows(paths.within, np.arange(len(own)), sd, size)
        # A vertex shares itself out over its whole disc, also where that leaves the mask.
        discs = self._kernel @ own
        cut = np.flatnonzero(self._kernel @ paths.rim.astype(np.float32))
        for start in range(0, len(cut), _ROWS_AT_ONCE):
            rows = cut[start : start + _ROWS_AT_ONCE]
            discs[rows] = _kernel_rows(paths.whole, vertices[rows], sd, size) @ areas
        self._shares = own / discs
        self._norm = self._kernel @ self._shares

    def total(self, values: np.ndarray) -> np.ndarray:
        sums = self._kernel @ values
        for _ in range(self._passes - 1):
            sums = ((self._kernel @ (sums.T * self._shares).T).T / self._norm).T
        return sums * self._passes


class StepSmoother(_SparseSmoother):
    """A kernel of `fwhm` edges, as a random walk among the vertices `inside` the mesh."""

    def __init__(self, rings: np.ndarray, inside: np.ndarray, fwhm: float) -> None:
        variance = (fwhm / FWHM_PER_SD) ** 2
        self._passes = math.ceil(variance * 7 / 3)  # so that no step outweighs staying
        degree = np.count_nonzero(rings >= 0, axis=1)
        rows, columns = np.nonzero(rings >= 0)
        columns = rings[rows, columns]
        chances = 2 * variance / self._passes / np.maximum(degree[rows], degree[columns]).clip(6)
        moves = sparse.csr_array((chances, (rows, columns)), shape=(len(rings),) * 2)
        self._walk, everywhere = _with_staying(moves[inside][:, inside]), _with_staying(moves)
        # The walk turns back at the mask's edge, where a Gaussian would lose weight.
        covered = inside.astype(np.float32)
        for _ in range(self._passes):
            covered = everywhere @ covered
        self._mass = np.maximum(covered[inside] * np.float32(_lattice_sum(fwhm)), 1)
        self._shares = np.ones(len(self._mass), np.float32)

    def total(self, values: np.ndarray) -> np.ndarray:
        for _ in range(self._passes):
            values = self._walk @ values
        return (values.T * self._mass).T


def _with_staying(moves: sparse.csr_array) -> sparse.csr_array:
    return (moves + sparse.diags_array(1 - moves.sum(axis=1))).astype(np.float32).tocsr()


def _lattice_sum(fwhm: float) -> float:
    """The kernel's sum over a plane of equilateral triangles."""
    reach = int(2 * fwhm) + 2
    a, b = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    return float(gaussian(np.sqrt(a * a + a * b + b * b), fwhm).sum())


def path_steps(points: np.ndarray, triangles: np.ndarray, inside: np.ndarray) -> sparse.csr_array:
    """Lengths of the edges, and of straight lines across two triangles, among vertices `inside`.

    Paths along edges alone would zigzag, and be up to 15% too long.
    """
    points, n = points.astype(float), len(points)
    a, b, c = (np.roll(triangles, -shift, axis=1).ravel().astype(np.int64) for shift in range(3))
    a, b, c = (each[inside[a] & inside[b]] for each in (a, b, c))
    a, b = np.minimum(a, b), np.maximum(a, b)
    order = np.argsort(a * n + b)
    a, b, c = a[order], b[order], c[order]
    edge, side = points[b] - points[a], points[c] - points[a]
    length = np.maximum(np.linalg.norm(edge, axis=1), 1e-6)
    along = np.sum(edge * side, axis=1) / length
    height = np.sqrt(np.maximum(np.sum(side**2, axis=1) - along**2, 1e-12))
    repeated = (a[1:] == a[:-1]) & (b[1:] == b[:-1])
    one = np.flatnonzero(repeated)
    rise, shift = height[one] + height[one + 1], along[one + 1] - along[one]
    crossing = along[one] + shift * height[one] / rise
    straight = (crossing > 0) & (crossing < length[one]) & inside[c[one]] & inside[c[one + 1]]
    single = np.r_[True, ~repeated][: len(a)]
    index = np.cumsum(inside) - 1
    first = index[np.r_[a[single], c[one][straight]]]
    second = index[np.r_[b[single], c[one + 1][straight]]]
    lengths = np.r_[length[single], np.hypot(rise, shift)[straight]]
    # Built by hand, since SciPy would add up the lengths of two ways between the same vertices.
    rows, size = np.r_[first, second], int(inside.sum())
    order = np.argsort(rows, kind="stable")
    starts = np.r_[0, np.cumsum(np.bincount(rows, minlength=size))].astype(np.int32)
    ends = np.r_[second, first][order].astype(np.int32)
    return sparse.csr_array((np.r_[lengths, lengths][order], ends, starts), shape=(size, size))


def _kernel_rows(
    steps: sparse.csr_array, sources: np.ndarray, sd: float, size: float
) -> sparse.csr_array:
    """The kernel around each of the `sources`, which reaches about `size` vertices."""
    room = int((1.5 * size + 8) * len(sources))
    rows = _gaussians(steps.indptr, steps.indices, steps.data, sources, sd, room)
    return sparse.csr_array(rows, shape=(len(sources), steps.shape[1]))


@kernel
def _gaussians(
    starts: np.ndarray,
    ends: np.ndarray,
    lengths: np.ndarray,
    sources: np.ndarray,
    sd: float,
    room: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The arrays of a CSR matrix, from the shortest paths out of each source."""
    n, reach = len(starts) - 1, _REACH_IN_SD * sd
    weights, columns = np.empty(room, np.float32), np.empty(room, np.int32)
    bounds = np.zeros(len(sources) + 1, np.int32)
    distance, queued = np.full(n, np.inf), np.zeros(n, np.bool_)
    reached, queue = np.empty(n, np.int32), np.empty(n + 1, np.int32)
    for row, source in enumerate(sources):
        distance[source], reached[0], queue[0] = 0, source, source
        count, head, tail = 1, 0, 1
        # In so small a disc, correcting a few distances costs less than Dijkstra's heap.
        while head != tail:
            vertex = queue[head]
            head = head + 1 if head < n else 0
            queued[vertex] = False
            for step in range(starts[vertex], starts[vertex + 1]):
                other, further = ends[step], distance[vertex] + lengths[step]
                if further < distance[other] and further <= reach:
                    if distance[other] > reach:
                        reached[count] = other
                        count += 1
                    distance[other] = further
                    if not queued[other]:
                        queued[other], queue[tail] = True, other
                        tail = tail + 1 if tail < n else 0
        used = bounds[row]
        while used + count > len(weights):
            weights, columns = np.concatenate((weights, weights)), np.append(columns, columns)
        for other in reached[:count]:
            weights[used], columns[used] = np.exp(-0.5 * (distance[other] / sd) ** 2), other
            distance[other] = np.inf
            used += 1
        bounds[row + 1] = used
    return weights[: bounds[-1]], columns[: bounds[-1]], bounds
