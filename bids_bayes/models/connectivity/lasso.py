"""The Gibbs sampler of the Bayesian graphical lasso (Wang 2012; Spencer et al. 2020, eq. 4-6)."""

import numpy as np
from scipy.linalg import lapack

from bids_bayes.jit import kernel
from bids_bayes.models.connectivity.settings import ConnectivitySettings

# A column is drawn this many entries at a time, which makes its cost quadratic in the regions.
BLOCK = 12
# The rate of the diagonal's prior where each edge has its own penalty, as in Wang (2012).
_DIAGONAL_PENALTY = 1.0


def start(scatter: np.ndarray, n_samples: float) -> np.ndarray:
    """A ridge estimate of the precision matrix, which exists with more regions than samples."""
    ridge = np.sqrt(len(scatter))
    return _inverse((scatter + ridge * np.eye(len(scatter))) / (n_samples + ridge))


def sweep(
    precision: np.ndarray,
    scatter: np.ndarray,
    n_samples: float,
    settings: ConnectivitySettings,
    rng: np.random.Generator,
) -> None:
    """Update `precision`, given the summed outer products of `n_samples` zero-mean vectors."""
    size = len(scatter)
    shape = settings.connectivity_penalty_shape
    rate = settings.connectivity_penalty_rate or 1 / (size * np.sqrt(n_samples))
    if settings.connectivity_penalty == "shared":
        diagonal = draw_shared_penalty(precision, shape, rate, rng)
        penalties = np.array(diagonal)
    else:
        diagonal, penalties = _DIAGONAL_PENALTY, draw_edge_penalties(precision, shape, rate, rng)
    shrinkage = draw_shrinkage(precision, penalties, rng)
    penalised = scatter + diagonal * np.eye(size)
    # Inverting afresh keeps the rounding of the rank-one updates from building up.
    covariance = _inverse(precision)
    order = rng.permutation(size)
    draw_columns(precision, covariance, penalised, shrinkage, float(n_samples), order, rng)


def partial_correlations(precision: np.ndarray) -> np.ndarray:
    """The edges in the order of `np.triu_indices`."""
    scale = np.sqrt(np.diag(precision))
    return -(precision / np.outer(scale, scale))[_upper(len(scale))]


def draw_shared_penalty(
    precision: np.ndarray, shape: float, rate: float, rng: np.random.Generator
) -> float:
    """The penalty ζ of equation 4, with the latent scales integrated out."""
    n_entries = len(precision) * (len(precision) + 1) / 2
    return float(rng.gamma(shape + n_entries) / (rate + np.abs(precision).sum() / 2))


def draw_edge_penalties(
    precision: np.ndarray, shape: float, rate: float, rng: np.random.Generator
) -> np.ndarray:
    """The adaptive lasso: equation 4 with a ζ for each edge."""
    sizes = np.abs(precision[_upper(len(precision))])
    return rng.standard_gamma(shape + 1, len(sizes)) / (rate + sizes)


def draw_shrinkage(
    precision: np.ndarray, penalties: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The reciprocals of the latent scales η of equations 5 and 6."""
    upper = _upper(len(precision))
    shrinkage = np.zeros_like(precision)
    sizes = np.maximum(penalties * np.abs(precision[upper]), 1e-6)
    shrinkage[upper] = penalties**2 * rng.wald(1 / sizes, 1.0)
    return shrinkage + shrinkage.T


def _inverse(matrix: np.ndarray) -> np.ndarray:
    lower = np.tril(lapack.dpotri(np.linalg.cholesky(matrix), lower=True)[0])
    return np.ascontiguousarray(lower + np.tril(lower, -1).T)


def _upper(n_regions: int) -> np.ndarray:
    return ~np.tri(n_regions, dtype=bool)


@kernel
def draw_columns(
    precision: np.ndarray,
    covariance: np.ndarray,
    penalised: np.ndarray,
    shrinkage: np.ndarray,
    n_samples: float,
    order: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Each column of the precision matrix given the others (equation 5), keeping its inverse.

    With `rest` the inverse of the matrix without column j, the off-diagonal entries γ are normal
    and the Schur complement `precision[j, j] - γ' rest γ` is gamma.
    """
    size = len(precision)
    solved, others = np.empty(size), np.empty(size - 1, np.int64)
    for position in range(size):
        j = order[position]
        for k in range(size - 1):
            others[k] = order[(position + 1 + k) % size]
        for k in range(size):
            solved[k] = -covariance[j, k] / covariance[j, j]
        _add_outer(covariance, solved, -covariance[j, j])  # leaves `rest`; `solved` is rest γ
        column = precision[j]
        _draw_entries(
            column, solved, covariance, penalised[j], penalised[j, j], shrinkage[j], others, rng
        )
        complement = 2 * rng.standard_gamma(n_samples / 2 + 1) / penalised[j, j]
        column[j] = complement
        for other in others:
            precision[other, j] = column[other]
            column[j] += column[other] * solved[other]
        solved[j] = -1.0
        _add_outer(covariance, solved, 1 / complement)


@kernel
def _draw_entries(
    column: np.ndarray,
    solved: np.ndarray,
    rest: np.ndarray,
    scatter: np.ndarray,
    weight: float,
    shrinkage: np.ndarray,
    others: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Blocks of γ, whose precision is `weight * rest + diag(shrinkage)`. Keeps `solved`."""
    factor, step = np.empty((BLOCK, BLOCK)), np.empty(BLOCK)
    for first in range(0, len(others), BLOCK):
        block = others[first : first + BLOCK]
        for a, k in enumerate(block):
            for b in range(a + 1):
                factor[a, b] = weight * rest[k, block[b]]
            factor[a, a] += shrinkage[k]
            step[a] = -scatter[k] - weight * solved[k] - shrinkage[k] * column[k]
        _draw_normal(factor, step, len(block), rng)
        for a, k in enumerate(block):
            change, row = step[a], rest[k]
            column[k] += change
            for m in range(len(solved)):
                solved[m] += change * row[m]


@kernel
def _draw_normal(
    precision: np.ndarray, shift: np.ndarray, size: int, rng: np.random.Generator
) -> None:
    """Overwrite `shift` with a draw from N(P⁻¹ shift, P⁻¹), given the lower triangle of P."""
    for a in range(size):
        for b in range(a + 1):
            value = precision[a, b]
            for c in range(b):
                value -= precision[a, c] * precision[b, c]
            # The Cholesky factor, with reciprocals on its diagonal.
            precision[a, b] = value * precision[b, b] if b < a else 1 / np.sqrt(value)
        for b in range(a):
            shift[a] -= precision[a, b] * shift[b]
        shift[a] *= precision[a, a]
    for a in range(size - 1, -1, -1):
        shift[a] += rng.standard_normal()
        for b in range(a + 1, size):
            shift[a] -= precision[b, a] * shift[b]
        shift[a] *= precision[a, a]


@kernel
def _add_outer(matrix: np.ndarray, vector: np.ndarray, weight: float) -> None:
    for a in range(len(vector)):
        scale, row = weight * vector[a], matrix[a]
        for b in range(len(vector)):
            row[b] += scale * vector[b]
