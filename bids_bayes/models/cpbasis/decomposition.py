"""The CP decomposition of the masked maps (equation 3), by alternating least squares.

Voxels outside the mask are missing, not zero, so each slice has its own normal equations. Flipping
the sign of a map flips its loadings and leaves the basis as it was.
"""

from dataclasses import dataclass

import numpy as np

from bids_bayes.models.context import chunks

# Keeps the normal equations regular in thin slices, and atoms from growing in cancelling pairs.
_RIDGE = 1e-4

Factors = tuple[np.ndarray, ...]


class Lattice:
    """The coordinates of a mask's voxels, and the voxels of each slice along each axis."""

    def __init__(self, mask: np.ndarray) -> None:
        self.shape = mask.shape
        self.coordinates = np.nonzero(mask)
        self.slices = [
            np.split(
                np.argsort(along, kind="stable"), np.bincount(along, minlength=n).cumsum()[:-1]
            )
            for along, n in zip(self.coordinates, self.shape, strict=True)
        ]

    def atoms(self, factors: Factors) -> np.ndarray:
        """The Khatri-Rao product of the factors at the masked voxels: (voxels, rank)."""
        atoms = np.empty((len(self.coordinates[0]), factors[0].shape[1]), np.float32)
        for part in chunks(len(atoms), 4096):
            x, y, z = (f.take(c[part], 0) for f, c in zip(factors, self.coordinates, strict=True))
            np.multiply(x, np.multiply(y, z, out=y), out=atoms[part])
        return atoms


@dataclass(frozen=True, eq=False)
class Decomposition:
    """maps ≈ loadings @ atoms.T, where each atom is the outer product of three factors.

    Atoms have length 1 within the mask, so the loadings carry the paper's weights.
    """

    factors: Factors
    atoms: np.ndarray
    loadings: np.ndarray
    explained: float
    iterations: int
    converged: bool


def extend(lattice: Lattice, factors: Factors, rank: int, rng: np.random.Generator) -> Factors:
    """Starting values: `factors` (which may be empty), then random bumps up to `rank`."""
    factors = factors or tuple(np.empty((n, 0), np.float32) for n in lattice.shape)
    centres = rng.integers(len(lattice.coordinates[0]), size=rank - factors[0].shape[1])
    extended = []
    for old, along in zip(factors, lattice.coordinates, strict=True):
        width = 0.5 + np.ptp(along) / 6
        bumps = np.exp(-0.5 * ((np.arange(len(old))[:, None] - along[centres]) / width) ** 2)
        bumps *= 1 + 0.3 * rng.standard_normal(bumps.shape)
        extended.append(np.hstack([old, _unit(bumps)]))
    return tuple(extended)


def decompose(
    maps: np.ndarray,
    lattice: Lattice,
    start: Factors,
    weights: np.ndarray,
    iterations: int,
    tolerance: float = 0.0,
) -> Decomposition:
    """Minimise the squared error of float32 `maps`, weighting each; weight 0 leaves a map out.

    It stops when a sweep explains less than `tolerance` more of the sum of squares.
    """
    total = max(float(weights @ np.einsum("nv,nv->n", maps, maps)), np.finfo(float).tiny)
    factors, explained, sweep = list(start), -np.inf, 0
    while True:
        atoms = lattice.atoms(tuple(factors))
        gram, products = (atoms.T @ atoms).astype(float), (maps @ atoms).astype(float)
        loadings = _solve(gram[None], products.T[None])[0].T
        previous = explained
        explained = float(weights @ (loadings * (2 * products - loadings @ gram)).sum(1)) / total
        converged = abs(explained - previous) < tolerance
        if converged or sweep == iterations:
            break
        sweep += 1
        weighted = weights[:, None] * loadings
        projected = np.matmul(maps.T, weighted.astype(np.float32), out=atoms)
        for axis in range(3):
            factors[axis] = _update_factor(lattice, factors, axis, projected, loadings.T @ weighted)
        factors = [_unit(factor) for factor in factors]
    lengths = np.sqrt(np.maximum(np.diag(gram), 1e-30)).astype(np.float32)
    atoms /= lengths
    factors[0] = factors[0] / lengths
    return Decomposition(tuple(factors), atoms, loadings * lengths, explained, sweep, converged)


def _update_factor(
    lattice: Lattice, factors: list[np.ndarray], axis: int, projected: np.ndarray, gram: np.ndarray
) -> np.ndarray:
    """The least-squares factor of one axis, given maps.T @ loadings and the loadings' Gram."""
    length, rank = factors[axis].shape
    first, second = (other for other in range(3) if other != axis)
    grams, targets = np.empty((length, rank, rank)), np.empty((length, rank, 1))
    for row, voxels in enumerate(lattice.slices[axis]):
        others = factors[first].take(lattice.coordinates[first][voxels], 0)
        others *= factors[second].take(lattice.coordinates[second][voxels], 0)
        grams[row] = others.T @ others
        targets[row, :, 0] = np.einsum("vr,vr->r", others, projected.take(voxels, 0))
    grams *= gram
    return _solve(grams, targets)[..., 0].astype(np.float32)


def _solve(grams: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """A stack of normal equations, with a ridge in proportion to their mean diagonal."""
    diagonal = np.einsum("irr->r", grams) / len(grams)
    ridge = _RIDGE * diagonal + 1e-12 * diagonal.max() + 1e-100
    return np.linalg.solve(grams + np.diag(ridge), targets)


def _unit(factor: np.ndarray) -> np.ndarray:
    """Columns of length 1. Negligible entries become 0, because subnormal products are slow."""
    unit = factor / np.maximum(np.linalg.norm(factor, axis=0), 1e-30)
    return np.where(np.abs(unit) < 1e-6, 0, unit).astype(np.float32)
