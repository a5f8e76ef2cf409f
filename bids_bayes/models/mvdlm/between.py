"""One term of the group's regression, and its error from how people differ."""

from dataclasses import dataclass

import numpy as np

from bids_bayes.models.shared.summary.sandwich import Projection


@dataclass(frozen=True, eq=False)
class Term:
    """Least squares, with the sandwich variance (HC2). For two groups that is Welch's.

    `dof` is 0 if the residuals cannot show the variance, as with a group of one.
    """

    weights: np.ndarray  # (observations,)
    corrected: np.ndarray  # the same, on the residuals
    basis: np.ndarray  # (observations, columns), orthonormal
    dof: float

    @classmethod
    def of(cls, matrix: np.ndarray, row: np.ndarray, present: np.ndarray | None = None) -> "Term":
        """Observations that are not `present` get no weight. With too few, nobody does."""
        ones = np.ones(len(matrix))
        present = ones > 0 if present is None else present
        if np.linalg.matrix_rank(matrix * present[:, None]) < matrix.shape[1]:
            return cls(0 * ones, 0 * ones, 0 * matrix, 0.0)
        projection = Projection(matrix[:, None], ones, present[None])
        test = projection.test(row[None], ones, equal=False)
        dof = 0.0 if test.pooled[0] else float(test.dof[0])
        return cls(test.weights.ravel(), test.corrected.ravel(), projection.basis[0, :, 0], dof)

    def estimate(self, values: np.ndarray) -> np.ndarray:
        """Of (observations, ...) `values`."""
        return np.tensordot(self.weights, values, 1)

    def variance(self, values: np.ndarray) -> np.ndarray:
        residuals = values - np.tensordot(self.basis, np.tensordot(self.basis.T, values, 1), 1)
        return np.tensordot(self.corrected**2, residuals**2, 1)
