"""Connected clusters of flagged voxels."""

import numpy as np
from scipy import ndimage

from bids_bayes.design.grid import Grid


def find_clusters(sign: np.ndarray, grid: Grid) -> list[np.ndarray]:
    """The voxels of each face-connected cluster of one sign, largest first."""
    clusters: list[np.ndarray] = []
    for direction in (1, -1):
        labels, count = ndimage.label(grid.unmask(sign == direction))
        members = np.flatnonzero(sign == direction)
        labels = labels[grid.mask][members]
        if count:
            ends = np.cumsum(np.bincount(labels)[1:])
            clusters += np.split(members[np.argsort(labels, kind="stable")], ends[:-1])
    return sorted(clusters, key=len, reverse=True)


def drop_small_clusters(sign: np.ndarray, grid: Grid, min_volume: float) -> np.ndarray:
    kept = sign.copy()
    for voxels in find_clusters(sign, grid):
        if len(voxels) * grid.voxel_volume < min_volume * (1 - 1e-6):
            kept[voxels] = 0
    return kept


def cluster_table(
    clusters: list[np.ndarray],
    effect: np.ndarray,
    score: np.ndarray,
    grid: Grid,
    affine: np.ndarray,
) -> dict[str, list]:
    """A row for each cluster, located in millimetres at the voxel with the largest |score|."""
    peaks = np.array([voxels[np.argmax(np.abs(score[voxels]))] for voxels in clusters], int)
    position = np.argwhere(grid.mask)[peaks] @ affine[:3, :3].T + affine[:3, 3]
    table: dict[str, list] = {
        "cluster": list(range(1, len(clusters) + 1)),
        "sign": ["negative" if value < 0 else "positive" for value in effect[peaks]],
        "voxels": [len(voxels) for voxels in clusters],
        "volume_mm3": [round(len(voxels) * grid.voxel_volume, 1) for voxels in clusters],
        **{axis: list(position[:, index].round(1)) for index, axis in enumerate("xyz")},
        "peak_effect": list(effect[peaks]),
        "peak_score": list(score[peaks]),
        "mean_effect": [effect[voxels].mean() for voxels in clusters],
    }
    if grid.regions is not None:
        names = (None, *grid.region_names)
        table["region"] = [names[region] for region in grid.regions[peaks]]
    return table
