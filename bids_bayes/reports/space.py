"""What the page asks of the place where an analysis's values lie: a volume or a surface."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bids_bayes.reports.page import Page

Position = list[int]


class Space(ABC):
    """Maps are arrays of the mask's shape. Scripts index them in C order.

    A cut is whatever the scripts of this kind of space need to draw one picture of a strip.
    """

    page: Page
    mask: np.ndarray
    background_name: str
    noun = "voxel"
    help = "Click or drag to move."
    naming_note = "To name the clusters, run with --atlas and a label image in the data's space."
    vertex_names: Mapping[str, Sequence[str | None]] = {}  # by CIFTI structure

    @abstractmethod
    def read(self, name: str) -> np.ndarray: ...

    @abstractmethod
    def read_series(self, name: str, most: int) -> tuple[np.ndarray, int]:
        """The first maps of an image along the first axis, and how many it has."""

    @abstractmethod
    def cuts(self, interest: np.ndarray) -> Sequence[Any]:
        """A strip's pictures, chosen to show much of `interest`."""

    @abstractmethod
    def locate(self, cluster: Mapping[str, Any]) -> Position:
        """The peak of a row of a cluster table."""

    @abstractmethod
    def centre(self) -> Position: ...

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """What the scripts need. Its `kind` names an entry of their `GEOMETRIES`."""

    @property
    def flat(self) -> bool:
        """Whether the viewer shows everything at once, so that a strip would only repeat it."""
        return False

    def cuts_through(self, size: np.ndarray) -> Sequence[Any]:
        """A few pictures that show the peak of `size`."""
        return self.cuts(size)

    def cuts_at(self, position: Position) -> Sequence[Any]:
        """A few pictures that show a position."""
        return self.cuts(self.mask)

    def drawn(self, cuts: Sequence[Any]) -> np.ndarray:
        return self.mask

    def peak_name(self, cluster: Mapping[str, Any]) -> str | None:
        """The anatomy at a cluster's peak, where an atlas of the space is at hand."""
        names = self.vertex_names.get(cluster.get("structure", ""))
        return names[int(cluster["vertex"])] if names else None

    def extents(self, clusters: Sequence[Mapping[str, Any]], sign: np.ndarray) -> list[str] | None:
        """The anatomy that each cluster of the map of signs covers, likewise."""
        return None

    def encode(self, values: np.ndarray, shown: np.ndarray | None = None) -> dict[str, Any]:
        """Code c stands for `knee * sinh((c - 128) * step)`, and 0 for no value.

        The scale is linear for most voxels and logarithmic beyond, so outliers cost little detail.
        """
        shown = np.isfinite(values) & (self.mask if shown is None else shown)
        inside = values[shown].astype(float)
        largest = float(np.abs(inside).max(initial=0)) or 1.0
        knee = max(robust_limit(inside, 0.9), largest / 300)
        step = float(np.arcsinh(largest / knee) / 127)
        codes = np.zeros(values.shape, np.uint8)
        codes[shown] = np.rint(np.arcsinh(inside / knee) / step) + 128
        return {"volume": self.page.embed(codes), "knee": knee, "step": step}


def robust_limit(values: np.ndarray, share: float = 0.99) -> float:
    """A size, to two digits, that `share` of the values stay below."""
    sizes = np.abs(values[np.isfinite(values)])
    return float(f"{np.quantile(sizes, share) or sizes.max():.2g}") if sizes.any() else 1.0
