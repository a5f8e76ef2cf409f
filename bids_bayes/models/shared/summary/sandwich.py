"""Least squares with errors that let each person have a variance of their own.

The errors are the bias-reduced sandwich of Bell and McCaffrey (2002), known as CR2, or as HC2
where each person has one observation. Degrees of freedom are Satterthwaite's, and for F tests
those of Hotelling's approximation (Pustejovsky and Tipton 2018).

Every array starts with an axis of patterns: sets of people who have a voxel.
"""

from typing import NamedTuple

import numpy as np

_SINGULAR = 1e-8


class Test(NamedTuple):
    """A term's rows as sums over the observations, and how to judge them."""

    weights: np.ndarray  # (patterns, people, visits, rows): on the values, giving the estimates
    corrected: np.ndarray  # the same on the residuals, giving each person's share of the error
    inflation: np.ndarray  # (patterns,) of the sandwich's covariance
    dof: np.ndarray
    pooled: np.ndarray  # (patterns,) whether one variance for everybody stands in for the sandwich


class Projection:
    """Of (people, visits, columns) `matrix`, for each pattern of `present` people."""

    def __init__(self, matrix: np.ndarray, visits: np.ndarray, present: np.ndarray) -> None:
        self.visits, self.present = visits, present
        n_columns = matrix.shape[2]
        whole, triangle = np.linalg.qr(matrix.reshape(-1, n_columns))
        kept = whole * np.repeat(present, matrix.shape[1], axis=1)[..., None]
        root, full_rank = _inverse_root(kept.swapaxes(1, 2) @ kept)
        self.basis = (kept @ root).reshape(len(present), *matrix.shape)
        self.coefficients = np.linalg.inv(triangle) @ root
        self.dof = present @ visits - n_columns
        self.estimable = full_rank & (self.dof > 0) & (present.sum(axis=1) > 1)
        hat = self.basis @ self.basis.swapaxes(2, 3)
        self.leverage = np.einsum("kijj->ki", hat)
        self.correction = _inverse_root(np.eye(matrix.shape[1]) - hat)[0]

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """Of (patterns, people, visits, voxels), which are 0 for those who are absent."""
        basis, flat = _stacked(self.basis), _stacked(values)
        return (flat - basis @ (basis.swapaxes(1, 2) @ flat)).reshape(values.shape)

    def test(self, rows: np.ndarray, variances: np.ndarray, equal: bool) -> Test:
        """`variances` are the people's, in any unit. They can only make the test more cautious."""
        weights = self.basis @ (rows @ self.coefficients).swapaxes(1, 2)[:, None]
        corrected = self.correction @ weights
        seen, dof = self._moments(weights, corrected, np.ones(len(variances)))
        # The residuals say nothing of a person whom the design fits exactly, as in a group of one.
        pooled = (seen < 1 - 1e-6) | equal
        if np.ptp(variances) > 1e-9:
            seen, unequal_dof = self._moments(weights, corrected, variances)
            dof = np.minimum(dof, unequal_dof)
        dof = np.maximum(dof, len(rows))
        test_dof = dof - len(rows) + 1
        inflation = dof / test_dof / np.clip(seen, _SINGULAR, 1)
        test_dof = np.where(pooled, np.maximum(self.dof, 1), test_dof)
        return Test(weights, corrected, inflation, test_dof, pooled)

    def _moments(
        self, weights: np.ndarray, corrected: np.ndarray, variances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sandwich's mean over the truth, and the dof of a Wishart with its total variance.

        The shares of people i and j have the covariance `own[i]` if i is j, plus
        `left[i] @ right[j].T`, so the sums over pairs take time linear in the people.
        """
        n_rows, scale = weights.shape[3], variances[:, None, None]
        truth = _stacked(weights).swapaxes(1, 2) @ _stacked(scale * weights)
        unit = (corrected @ _inverse_root(truth, relative=True)[0][:, None]).swapaxes(2, 3)
        own, along = scale * unit @ unit.swapaxes(2, 3), unit @ self.basis
        spread = _stacked(self.basis).swapaxes(1, 2) @ _stacked(scale * self.basis)
        left = np.concatenate([along @ spread[:, None] - scale * along, -along], axis=3)
        right = np.concatenate([along, scale * along], axis=3)
        shared = left @ right.swapaxes(2, 3)
        lefts, rights = _gram(left), _gram(right)
        total = np.sum(lefts * (rights + rights.swapaxes(1, 3)), axis=(1, 2, 3, 4))
        total += _pair_variance(own + shared) - _pair_variance(shared)
        seen = np.einsum("kiss->k", own + shared) / n_rows
        return seen, seen**2 * n_rows * (n_rows + 1) / np.maximum(total, 1e-300)


def _stacked(array: np.ndarray) -> np.ndarray:
    return array.reshape(len(array), -1, array.shape[3])


def _gram(array: np.ndarray) -> np.ndarray:
    flat = array.reshape(*array.shape[:2], -1)
    return (flat.swapaxes(1, 2) @ flat).reshape(len(array), *array.shape[2:], *array.shape[2:])


def _pair_variance(blocks: np.ndarray) -> np.ndarray:
    traces = np.einsum("kiss->ki", blocks)
    return np.einsum("kist,kits->k", blocks, blocks) + np.sum(traces**2, axis=1)


def _inverse_root(matrices: np.ndarray, relative: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The symmetric root of each pseudoinverse, and whether the matrix has full rank."""
    if matrices.shape[-1] == 1:
        values, vectors = matrices[..., 0], np.ones_like(matrices)
    else:
        values, vectors = np.linalg.eigh(matrices)
    regular = values > (1e-14 * values[..., -1:] if relative else _SINGULAR)
    scales = regular / np.sqrt(np.where(regular, values, 1))
    return (vectors * scales[..., None, :]) @ vectors.swapaxes(-1, -2), np.asarray(
        regular.all(axis=-1)
    )
