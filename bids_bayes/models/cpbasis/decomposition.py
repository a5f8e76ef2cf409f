"""The CP decomposition of the masked maps (equation 3), by alternating least squares.

Voxels outside the mask are missing, not zero, so each slice has its own normal equations. The maps
are read twice in a sweep, each time by one matrix product: one serves the x and y factors, the
other the z factor and the loadings. Flipping the sign of a map flips only its loadings.
"""

from dataclasses import dataclass

import numpy as np

from bids_bayes.models.base.context import chunks

# Keeps the normal equations regular in thin slices, and atoms from growing in cancelling pairs.
_RIDGE = 1e-4

Factors = tuple[np.ndarray, ...]


class MaskedTensor:
    """(maps, voxels) values as a matrix with a row for each line of the mask along z."""

    def __init__(self, maps: np.ndarray, cells: np.ndarray) -> None:
        self.coordinates = tuple(np.ascontiguousarray(cells.T))
        self.mask = np.zeros([along.max() + 1 for along in self.coordinates], np.float32)
        self.mask[self.coordinates] = 1
        self.lines = np.nonzero(self.mask.any(axis=2))
        numbers = np.cumsum(self.mask.any(axis=2)).reshape(self.mask.shape[:2]) - 1
        line, depth = numbers[self.coordinates[:2]], self.coordinates[2]
        values = np.zeros((len(self.lines[0]), self.mask.shape[2], len(maps)), np.float32)
        self.squares = np.zeros(len(maps))
        for part in chunks(maps.shape[1], 4096):
            values[line[part], depth[part]] = maps[:, part].T
            self.squares += np.einsum("nv,nv->n", maps[:, part], maps[:, part])
        self.values = values.reshape(len(values), -1)

    def atoms(self, factors: Factors) -> np.ndarray:
        """The Khatri-Rao product of the factors at the masked voxels: (rank, voxels)."""
        atoms = np.ones((factors[0].shape[1], len(self.coordinates[0])), np.float32)
        for factor, along in zip(factors, self.coordinates, strict=True):
            for atom, column in zip(atoms, factor.T, strict=True):
                atom *= column[along]
        return atoms


@dataclass(frozen=True, eq=False)
class Decomposition:
    """maps ≈ loadings @ atoms, where each atom is the outer product of three factors.

    Atoms have length 1 within the mask, so the loadings carry the paper's weights. `gram` is
    atoms @ atoms.T and `products` is maps @ atoms.T.
    """

    factors: Factors
    loadings: np.ndarray
    gram: np.ndarray
    products: np.ndarray
    explained: float
    sweeps: int


def extend(tensor: MaskedTensor, factors: Factors, rank: int, rng: np.random.Generator) -> Factors:
    """Starting values: `factors` (which may be empty), then random bumps up to `rank`."""
    factors = factors or tuple(np.empty((n, 0), np.float32) for n in tensor.mask.shape)
    centres = rng.integers(len(tensor.coordinates[0]), size=rank - factors[0].shape[1])
    extended = []
    for old, along in zip(factors, tensor.coordinates, strict=True):
        width = 0.5 + (len(old) - 1) / 6
        bumps = np.exp(-0.5 * ((np.arange(len(old))[:, None] - along[centres]) / width) ** 2)
        bumps *= 1 + 0.3 * rng.standard_normal(bumps.shape)
        extended.append(_unit(np.hstack([old, bumps])))
    return tuple(extended)


def decompose(
    tensor: MaskedTensor,
    start: Factors,
    sweeps: int,
    tolerance: float = 0.0,
    used: np.ndarray | None = None,
) -> Decomposition:
    """Minimise the squared error of the maps that are `used`; all get loadings.

    It stops early when a sweep explains less than `tolerance` more of the sum of squares.
    """
    used = np.ones(len(tensor.squares), bool) if used is None else used
    total = max(tensor.squares[used].sum(), np.finfo(float).tiny)
    x, y, z = start
    fitted, explained = np.empty(0), -np.inf
    for sweep in range(sweeps + 1):
        if sweep:
            x, y, fitted = _update_x_and_y(tensor, y, z, fitted)
        planes = x[tensor.lines[0]] * y[tensor.lines[1]]
        by_depth = (tensor.values.T @ planes).reshape(len(z), len(used), -1)
        grams = _slice_grams(_sum_pairs(tensor.mask.transpose(2, 0, 1), y), x)
        if sweep:
            z, _ = _update_factor(grams, np.einsum("knr,nr->kr", by_depth, fitted), fitted)
        gram = np.einsum("krs,kr,ks->rs", grams, z, z)
        products = np.einsum("knr,kr->nr", by_depth, z).astype(float)
        loadings = _solve(gram[None], products.T[None])[0].T
        fitted = loadings * used[:, None]
        previous, explained = explained, np.sum(fitted * (2 * products - fitted @ gram)) / total
        if abs(explained - previous) < tolerance:
            break
    lengths = np.sqrt(np.maximum(np.diag(gram), 1e-30))
    return Decomposition(
        ((x / lengths).astype(np.float32), y, z),
        loadings * lengths,
        gram / np.outer(lengths, lengths),
        products / lengths,
        float(explained),
        sweep,
    )


def _update_x_and_y(
    tensor: MaskedTensor, y: np.ndarray, z: np.ndarray, loadings: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both factors, and the loadings with the factors' lengths moved into them."""
    rank = z.shape[1]
    by_line = np.zeros((*tensor.mask.shape[:2], rank), np.float32)
    depths = z[:, None] * loadings.astype(np.float32)
    by_line[tensor.lines] = tensor.values @ depths.reshape(-1, rank)
    pairs = _sum_pairs(tensor.mask, z)
    targets = np.einsum("ijr,jr->ir", by_line, y)
    x, lengths = _update_factor(_slice_grams(pairs, y), targets, loadings)
    loadings = loadings * lengths
    targets = np.einsum("ijr,ir->jr", by_line, x) * lengths
    y, lengths = _update_factor(_slice_grams(pairs.transpose(1, 0, 2), x), targets, loadings)
    return x, y, loadings * lengths


def _pairs(factor: np.ndarray) -> np.ndarray:
    """The products of a factor's columns, for the upper triangle of a Gram matrix."""
    first, second = np.triu_indices(factor.shape[1])
    return factor.take(first, axis=1) * factor.take(second, axis=1)


def _sum_pairs(mask: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """`_pairs` summed over the masked voxels along the last axis."""
    return (mask.reshape(-1, len(factor)) @ _pairs(factor)).reshape(*mask.shape[:2], -1)


def _slice_grams(pairs: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """For each slice, the Gram matrix of two factors' outer products within the mask."""
    rank = factor.shape[1]
    place = np.zeros((rank, rank), int)
    place[np.triu_indices(rank)] = np.arange(pairs.shape[2])
    upper = np.einsum("ijp,jp->ip", pairs, _pairs(factor)).astype(float)
    return upper.take(np.maximum(place, place.T), axis=1)


def _update_factor(
    grams: np.ndarray, targets: np.ndarray, loadings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares factor, as columns of length 1 and their lengths."""
    factor = _solve(grams * (loadings.T @ loadings), targets[..., None])[..., 0]
    return _unit(factor), np.linalg.norm(factor, axis=0)


def _solve(grams: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """A stack of normal equations, with a ridge in proportion to their mean diagonal."""
    diagonal = np.einsum("irr->r", grams) / len(grams)
    ridge = _RIDGE * diagonal + 1e-12 * diagonal.max() + 1e-100
    return np.linalg.solve(grams + np.diag(ridge), targets)


def _unit(factor: np.ndarray) -> np.ndarray:
    """Columns of length 1. Negligible entries become 0, because subnormal products are slow."""
    unit = factor / np.maximum(np.linalg.norm(factor, axis=0), 1e-30)
    return np.where(np.abs(unit) < 1e-5, 0, unit).astype(np.float32)
