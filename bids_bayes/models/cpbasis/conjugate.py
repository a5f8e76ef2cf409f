"""The regression of the loadings on the design (equation 4 and section 2.3.1)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bids_bayes.models.base.context import chunks

# The paper gives no hyperparameters. These are worth a small fraction of one observation.
_COEFFICIENT_WEIGHT = 1e-4
_COVARIANCE_WEIGHT = 1e-2


class NormalWishart(NamedTuple):
    """Σ ~ IW(scatter, dof) and γ* | Σ ~ MN(mean, precision⁻¹, Σ): the paper's V, ν, g and L."""

    mean: np.ndarray
    precision: np.ndarray
    scatter: np.ndarray
    dof: float

    def update(self, design: np.ndarray, loadings: np.ndarray) -> "NormalWishart":
        """The posterior. Where the paper's V_n has Y, it must be the loadings G."""
        precision = design.T @ design + self.precision
        mean = np.linalg.solve(precision, design.T @ loadings + self.precision @ self.mean)
        residuals, shift = loadings - design @ mean, mean - self.mean
        scatter = self.scatter + residuals.T @ residuals + shift.T @ self.precision @ shift
        return NormalWishart(mean, precision, scatter, self.dof + len(design))

    def contrast(self, weights: np.ndarray) -> "Student":
        """The distribution of weights @ γ*, with Σ integrated out."""
        dof = self.dof - len(self.scatter) + 1
        spread = weights @ np.linalg.solve(self.precision, weights)
        values, vectors = np.linalg.eigh(self.scatter * spread / dof)
        return Student(weights @ self.mean, (vectors * np.sqrt(np.maximum(values, 0))).T, dof)


class Student(NamedTuple):
    """A multivariate t distribution whose scale matrix is root.T @ root."""

    mean: np.ndarray
    root: np.ndarray
    dof: float

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        normal = rng.standard_normal((count, len(self.mean))) @ self.root
        return self.mean + normal * np.sqrt(self.dof / rng.chisquare(self.dof, (count, 1)))


def vague_prior(design: np.ndarray, loadings: np.ndarray) -> NormalWishart:
    """Proper at any rank, however few the subjects, and free of the units of both arguments."""
    rank = loadings.shape[1]
    variance = np.maximum(loadings.var(axis=0), np.finfo(float).tiny)
    return NormalWishart(
        np.zeros((design.shape[1], rank)),
        _COEFFICIENT_WEIGHT * design.T @ design / len(design),
        _COVARIANCE_WEIGHT * np.diag(variance),
        rank,
    )


@dataclass(frozen=True, eq=False)
class BasisDraws:
    """γ = γ* L for each draw (section 2.3.3)."""

    coefficients: np.ndarray  # (draws, rank)
    atoms: np.ndarray  # (rank, voxels)

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for part in chunks(self.atoms.shape[1], 512):
            yield np.arange(part.start, part.stop), (self.coefficients @ self.atoms[:, part])[None]
