"""The composite spatial basis: components within each region (Φ), then across regions (Ψ)."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bids_bayes.design.matrix import orthonormal_basis
from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.base.data import Run
from bids_bayes.models.hybrid.spec import HybridSettings


class Region(NamedTuple):
    """The region's series ≈ scores @ across @ within, in the units of the data."""

    voxels: np.ndarray
    across: np.ndarray  # (components, local components): its rows of Ψ, transposed
    within: np.ndarray  # (local components, voxels): Φ, transposed


class CleanSeries:
    """The runs' kept scans end to end, less the nuisance, read a few voxels at a time."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self._runs = runs
        self._nuisance = [
            orthonormal_basis(run.design.nuisance[run.design.keep]).astype(np.float32)
            for run in runs
        ]

    def __call__(self, voxels: np.ndarray) -> np.ndarray:
        parts = []
        for run, nuisance in zip(self._runs, self._nuisance, strict=True):
            series = run.bold[:, voxels][run.design.keep]
            parts.append(series - nuisance @ (nuisance.T @ series))
        return np.vstack(parts)


def composite_basis(
    read: Callable[[np.ndarray], np.ndarray],
    pieces: Sequence[np.ndarray],
    settings: HybridSettings,
    context: Context,
) -> tuple[np.ndarray, list[Region]]:
    """The components' (scans, components) scores, each of length 1, and their maps by region."""

    def local(voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        series = read(voxels)
        scale = np.ones(len(voxels), np.float32)
        if settings.standardize:
            scale = np.maximum(np.linalg.norm(series, axis=0), np.float32(1e-18))
        series /= scale
        within = principal_axes(series, settings.local_variance)
        return series @ within, within.T * scale

    found = context.map(local, pieces, "hybrid, spatial basis")
    gram = np.zeros((len(found[0][0]),) * 2)
    for part in chunks(len(found), 64):
        stacked = np.hstack([scores for scores, _ in found[part]])
        gram += stacked @ stacked.T
    scores = _leading(gram, settings.global_variance)[:, : settings.max_components]
    return scores, [
        Region(voxels, scores.T @ local_scores, within)
        for voxels, (local_scores, within) in zip(pieces, found, strict=True)
    ]


def principal_axes(series: np.ndarray, share: float) -> np.ndarray:
    """The fewest right singular vectors that hold `share` of the sum of squares."""
    if series.shape[1] <= len(series):
        return _leading(series.T @ series, share)
    axes = series.T @ _leading(series @ series.T, share)
    return axes / np.maximum(np.linalg.norm(axes, axis=0), np.float32(1e-30))


def _leading(gram: np.ndarray, share: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(gram)
    values = values[::-1][values[::-1] >= 1e-6 * values[-1]]
    count = min(int(np.searchsorted(np.cumsum(values), share * values.sum())) + 1, len(values))
    return vectors[:, ::-1][:, :count].astype(np.float32)
