"""From the estimates of a contrast's rows to one summary."""

import numpy as np

from bids_bayes.design.matrix import independent_columns
from bids_bayes.design.types import Contrast

NOISE_MAPS = 32


def independent_rows(contrast: Contrast, names: tuple[str, ...]) -> np.ndarray:
    matrix = contrast.matrix(names)
    return matrix[independent_columns(matrix.T)]


def effect_and_error(
    contrast: Contrast, estimates: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Effect and standard error from (voxels, rows) estimates and their covariance.

    An F contrast has the root mean square of its rows as effect, and the standard error that
    makes (effect / error)² equal to F.
    """
    if contrast.test == "t":
        return estimates[:, 0], np.sqrt(covariance[:, 0, 0])
    weighted = np.linalg.solve(covariance, estimates[..., None])[..., 0]
    f_statistic = np.mean(estimates * weighted, axis=1)
    effect = np.sqrt(np.mean(estimates**2, axis=1))
    with np.errstate(invalid="ignore"):
        error = np.where(f_statistic > 0, effect / np.sqrt(f_statistic), covariance[:, 0, 0] ** 0.5)
    return effect, error
