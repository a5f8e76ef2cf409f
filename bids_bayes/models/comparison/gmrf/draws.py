"""Draws of the field, rebuilt one slab of the image at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bids_bayes.models.base.context import chunks
from bids_bayes.models.comparison.gmrf.laplacian import Laplacian
from bids_bayes.models.comparison.scores import blocks_of
from bids_bayes.space.domain import Domain

_BATCH = 64


@dataclass(frozen=True, eq=False)
class FieldDraws:
    """With A = 1 + λQ, a draw is A⁻¹ scores + A^(-1/2) noise, times `scale`.

    `smoothing` and `spreading` are those two functions as polynomials, with a column for each
    draw's λ. A polynomial reaches only as far as its degree, and each plane's noise has its own
    stream, so a slab with that margin gives the same values as the whole image would.
    """

    domain: Domain
    scores: np.ndarray
    scale: np.ndarray
    smoothing: np.ndarray
    spreading: np.ndarray
    seed: int
    slab_values: int = 2**25

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        laplacian = Laplacian.of(self.domain)
        starts = self.domain.layers()
        n_slabs = -(-len(self.scores) * self.spreading.shape[1] // self.slab_values)
        cuts = np.unique(np.searchsorted(starts, np.linspace(0, len(self.scores), n_slabs + 1)))
        for first, last in zip(cuts[:-1], cuts[1:], strict=True):
            draws = self._slab(laplacian, starts, first, last)
            for voxels in blocks_of(self.domain, np.arange(starts[first], starts[last])):
                yield voxels, (draws[voxels - starts[first]] * self.scale[voxels, None]).T[None]
            del draws

    def _slab(self, laplacian: Laplacian, starts: np.ndarray, first: int, last: int) -> np.ndarray:
        """(voxels, draws) of the planes `first` to `last`, whose voxels begin at `starts`."""
        margin = max(len(self.smoothing), len(self.spreading)) - 1
        planes = range(max(first - margin, 0), min(last + margin, len(starts) - 1))
        start, stop = starts[planes.start], starts[planes.stop]
        part, inner = (
            laplacian.part(start, stop),
            slice(starts[first] - start, starts[last] - start),
        )
        draws = np.empty((inner.stop - inner.start, self.spreading.shape[1]), np.float32)
        for batch in chunks(draws.shape[1], _BATCH):
            noise = np.empty((stop - start, batch.stop - batch.start), np.float32)
            for plane in planes:
                rng = np.random.default_rng([self.seed, plane, batch.start])
                rows = noise[starts[plane] - start : starts[plane + 1] - start]
                rng.standard_normal(dtype=np.float32, out=rows)
            draws[:, batch] = part.apply(self.spreading[:, batch], noise)[inner]
            terms, which = np.unique(self.smoothing[:, batch], axis=1, return_inverse=True)
            scores = np.broadcast_to(self.scores[start:stop, None], (stop - start, terms.shape[1]))
            draws[:, batch] += part.apply(terms, scores)[inner][:, which.ravel()]
        return draws
