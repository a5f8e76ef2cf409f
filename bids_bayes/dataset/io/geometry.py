"""Where the values of an image file lie."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bids_bayes.space.domain import MaskedDomain
from bids_bayes.space.grid import Grid


@dataclass(frozen=True, eq=False)
class Geometry:
    """A voxel grid in millimetres. `xform_code` is NIfTI's name for the space."""

    shape: tuple[int, ...]
    affine: np.ndarray
    xform_code: int = 2
    on_surface: ClassVar[bool] = False

    @property
    def voxel_size(self) -> tuple[float, float, float]:
        x, y, z = np.linalg.norm(self.affine[:3, :3], axis=0)
        return float(x), float(y), float(z)

    def coordinates(self, mask: np.ndarray) -> np.ndarray:
        """(voxels, 3) in the millimetres of the image's space."""
        return np.argwhere(mask) @ self.affine[:3, :3].T + self.affine[:3, 3]

    def addresses(self, mask: np.ndarray) -> dict[str, np.ndarray]:
        """What besides its coordinates says where each voxel is, as columns of a table."""
        return {}

    def domain(
        self, mask: np.ndarray, regions: np.ndarray | None = None, names: tuple[str, ...] = ()
    ) -> MaskedDomain:
        """The places where `mask`, of this `shape`, is true."""
        return Grid(mask, self.voxel_size, regions, names)
