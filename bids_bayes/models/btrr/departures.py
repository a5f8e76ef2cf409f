"""The voxel term: sparse departures of single voxels from the low-rank tensor.

A voxel's score is its tensor value plus, with some probability, a normal departure. Departures
are likely where the tensor is large and rare elsewhere. They are drawn given the tensor, which is
fitted without them, so that their draws can be rebuilt instead of stored.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from bids_bayes.jit import kernel
from bids_bayes.models.btrr.draws import TensorDraws
from bids_bayes.space.domain import Domain
from bids_bayes.space.smoothing import FWHM_PER_SD

# The prior odds of a departure start at the least, and follow the tensor's local mean square up
# to the most.
LEAST_ODDS, MOST_ODDS = 1e-3, 4.0
NEIGHBOURHOOD_SD = 1.0
SLAB_VARIANCE = 8.0
_MOST_ROWS = 1024


@dataclass(frozen=True, eq=False)
class DepartureDraws:
    """Each voxel reads its random numbers from its own window of two shared tables."""

    tensor: TensorDraws
    terms: np.ndarray  # (voxels, 4): probability of a departure, its pull, its SD, the estimate
    windows: np.ndarray  # (voxels, 2) starts
    uniforms: np.ndarray
    normals: np.ndarray

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for voxels in self.tensor.regions:
            yield voxels, self.at(voxels)

    def at(self, voxels: np.ndarray) -> np.ndarray:
        """(chain, draw, len(voxels)) float32."""
        draws = self.tensor.by_voxel(voxels)
        flat = draws.reshape(len(voxels), -1)
        _depart(flat, self.terms[voxels], self.windows[voxels], self.uniforms, self.normals)
        return draws.transpose(1, 2, 0)


def add_departures(
    tensor: TensorDraws, scores: np.ndarray, domain: Domain, rng: np.random.Generator
) -> DepartureDraws:
    """`tensor.scale` turns `scores` into the units of the draws."""
    mean, square = np.zeros((2, len(scores)))
    in_scores = TensorDraws(tensor.chains, np.ones_like(tensor.scale), tensor.regions)
    for voxels in tensor.regions:
        draws = in_scores.by_voxel(voxels).reshape(len(voxels), -1)
        mean[voxels] = draws.mean(axis=1)
        square[voxels] = np.einsum("vs,vs->v", draws, draws) / draws.shape[1]
    probability, pull = departure_posterior(
        scores - mean, domain.local_mean(square, NEIGHBOURHOOD_SD * FWHM_PER_SD, in_steps=True)
    )
    terms = [probability, pull, np.sqrt(pull) * tensor.scale, scores * tensor.scale]
    n_rows, n_draws = min(_MOST_ROWS, 4 * len(scores)), draws.shape[1]
    windows = 2 * n_draws * rng.integers(n_rows, size=(len(scores), 2))
    windows += rng.integers(n_draws, size=windows.shape)
    return DepartureDraws(
        tensor,
        np.column_stack(terms).astype(np.float32),
        windows.astype(np.uint32),
        _stratified(n_rows, n_draws, rng).astype(np.float32),
        special.ndtri(_stratified(n_rows, n_draws, rng)).astype(np.float32),
    )


def departure_posterior(residual: np.ndarray, square: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The probability of a departure, and the share of the residual that it takes up.

    The slab widens to hold a large residual, which stands in for a heavy tail.
    """
    slab = np.maximum(SLAB_VARIANCE, residual**2)
    pull = slab / (1 + slab)
    odds = LEAST_ODDS + square / (1 + square / MOST_ODDS)
    return special.expit(np.log(odds) + 0.5 * (pull * residual**2 - np.log1p(slab))), pull


def _stratified(n_rows: int, n_draws: int, rng: np.random.Generator) -> np.ndarray:
    """Rows with one uniform in each of `n_draws` strata, each laid twice end to end.

    Any window of a row then holds every stratum, which removes most of the Monte Carlo error.
    """
    strata = rng.permuted(np.tile(np.arange(n_draws), (n_rows, 1)), axis=1)
    return np.tile((strata + rng.uniform(1e-9, 1 - 1e-9, strata.shape)) / n_draws, 2).ravel()


@kernel
def _depart(
    draws: np.ndarray,
    terms: np.ndarray,
    windows: np.ndarray,
    uniforms: np.ndarray,
    normals: np.ndarray,
) -> None:
    for voxel in range(len(draws)):
        probability, pull = terms[voxel, 0], terms[voxel, 1]
        spread, estimate = terms[voxel, 2], terms[voxel, 3]
        row, uniform, normal = (
            draws[voxel],
            uniforms[windows[voxel, 0] :],
            normals[windows[voxel, 1] :],
        )
        for s in range(len(row)):
            step = pull * (estimate - row[s]) + spread * normal[s]
            row[s] += step if uniform[s] < probability else np.float32(0)
