"""Where the analysed voxels lie."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Grid:
    """A 3D mask. Every voxel axis in the package is in the order of `volume[mask]`.

    Any axis may have length 1. With an atlas, `regions[v]` is `g + 1` for the region named
    `region_names[g]`, and 0 outside the atlas. A region may have no voxels.
    """

    mask: np.ndarray
    voxel_size: tuple[float, float, float] = (1.0, 1.0, 1.0)
    regions: np.ndarray | None = None
    region_names: tuple[str, ...] = ()

    @property
    def n_voxels(self) -> int:
        return int(np.count_nonzero(self.mask))

    @property
    def voxel_volume(self) -> float:
        return float(np.prod(self.voxel_size))

    def unmask(self, values: np.ndarray, fill: float = 0) -> np.ndarray:
        """(..., voxels) to (..., x, y, z)."""
        volume = np.full(values.shape[:-1] + self.mask.shape, fill, dtype=values.dtype)
        volume[..., self.mask] = values
        return volume

    def neighbours(self, offsets: np.ndarray) -> np.ndarray:
        """(voxels, offsets) indices of the voxels at the (n, 3) `offsets`; -1 outside the mask."""
        reach = int(np.abs(offsets).max(initial=0))
        index = self.unmask(np.arange(self.n_voxels, dtype=np.int32), fill=-1)
        padded = np.pad(index, reach, constant_values=-1)
        position = np.argwhere(self.mask) + reach
        return np.stack([padded[tuple((position + offset).T)] for offset in offsets], axis=1)
