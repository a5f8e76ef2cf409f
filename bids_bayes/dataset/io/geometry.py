"""Where the values of an image file lie."""

from dataclasses import dataclass

import numpy as np

from bids_bayes.space.grid import Grid


@dataclass(frozen=True, eq=False)
class Geometry:
    """A voxel grid in millimetres. `xform_code` is NIfTI's name for the space."""

    shape: tuple[int, int, int]
    affine: np.ndarray
    xform_code: int = 2

    @property
    def voxel_size(self) -> tuple[float, float, float]:
        x, y, z = np.linalg.norm(self.affine[:3, :3], axis=0)
        return float(x), float(y), float(z)

    def domain(
        self, mask: np.ndarray, regions: np.ndarray | None = None, names: tuple[str, ...] = ()
    ) -> Grid:
        """The places where `mask`, of this `shape`, is true."""
        return Grid(mask, self.voxel_size, regions, names)
