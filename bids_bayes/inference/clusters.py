"""Connected clusters of flagged voxels."""

from collections.abc import Mapping

import numpy as np

from bids_bayes.space.domain import Domain


def find_clusters(sign: np.ndarray, domain: Domain) -> list[np.ndarray]:
    """The voxels of each connected cluster of one sign, largest first."""
    clusters = [*domain.clusters(sign == 1), *domain.clusters(sign == -1)]
    return sorted(clusters, key=len, reverse=True)


def drop_small_clusters(sign: np.ndarray, domain: Domain, min_volume: float) -> np.ndarray:
    kept, sizes = sign.copy(), domain.sizes()
    for voxels in find_clusters(sign, domain):
        if sizes[voxels].sum() < min_volume * (1 - 1e-6):
            kept[voxels] = 0
    return kept


def cluster_table(
    clusters: list[np.ndarray],
    effect: np.ndarray,
    score: np.ndarray,
    domain: Domain,
    coordinates: np.ndarray,
    addresses: Mapping[str, np.ndarray] | None = None,
) -> dict[str, list]:
    """A row for each cluster, located in millimetres at the voxel with the largest |score|.

    A surface gives `addresses`: further columns, with a value for each voxel.
    """
    peaks = np.array([voxels[np.argmax(np.abs(score[voxels]))] for voxels in clusters], int)
    position, sizes = coordinates[peaks], domain.sizes()
    table: dict[str, list] = {
        "cluster": list(range(1, len(clusters) + 1)),
        "sign": ["negative" if value < 0 else "positive" for value in effect[peaks]],
        "voxels": [len(voxels) for voxels in clusters],
        "volume_mm3": [round(float(sizes[voxels].sum()), 1) for voxels in clusters],
        **{axis: list(position[:, index].round(1)) for index, axis in enumerate("xyz")},
        "peak_effect": list(effect[peaks]),
        "peak_score": list(score[peaks]),
        "mean_effect": [effect[voxels].mean() for voxels in clusters],
    }
    if addresses:
        extents = list(zip(table["volume_mm3"], domain.sheets()[peaks], strict=True))
        table["volume_mm3"] = [None if sheet else size for size, sheet in extents]
        table["area_mm2"] = [size if sheet else None for size, sheet in extents]
        table |= {name: list(column[peaks]) for name, column in addresses.items()}
    if domain.regions is not None:
        names = (None, *domain.region_names)
        table["region"] = [names[region] for region in domain.regions[peaks]]
    return table
