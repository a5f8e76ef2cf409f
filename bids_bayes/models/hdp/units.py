"""What the model treats as a voxel: a voxel, or the mean of an atlas region."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from bids_bayes.errors import UsageError
from bids_bayes.models.base.data import Run
from bids_bayes.space.domain import Domain

_NEAREST_REGIONS = 6


@dataclass(frozen=True, eq=False)
class Units:
    """`regions` lists the atlas labels that have voxels, or is None where units are voxels."""

    domain: Domain
    regions: np.ndarray | None = None

    def average(self, run: Run) -> Run:
        if self.regions is None:
            return run
        means = [run.bold[:, self.domain.regions == label].mean(axis=1) for label in self.regions]
        return replace(run, bold=np.column_stack(means), baseline=None)

    def expand(self, values: np.ndarray) -> np.ndarray:
        """Give each voxel its unit's value, and 0 outside the atlas."""
        if self.regions is None:
            return values
        by_label = np.zeros(len(self.domain.region_names) + 1, values.dtype)
        by_label[self.regions] = values
        return by_label[self.domain.regions]

    def names(self) -> list[str]:
        labels = [] if self.regions is None else self.regions.tolist()
        return [self.domain.region_names[label - 1] for label in labels]

    def neighbours(self) -> np.ndarray:
        """(units, any number) indices, -1 for none.

        Voxels are neighbours if they share a face, and regions if each is among the six whose
        centroids are nearest to the other's.
        """
        if self.regions is None:
            return self.domain.adjacent()
        position = self.domain.positions()
        centroids = [position[self.domain.regions == label].mean(axis=0) for label in self.regions]
        distance = cdist(centroids, centroids)
        np.fill_diagonal(distance, -1)
        nearest = np.argsort(distance, axis=1, kind="stable")[:, 1 : _NEAREST_REGIONS + 1]
        mutual = (nearest[nearest] == np.arange(len(nearest))[:, None, None]).any(axis=2)
        return np.where(mutual, nearest, -1).astype(np.int32)


def choose_units(domain: Domain, unit: str) -> Units:
    if unit == "voxel":
        return Units(domain)
    if domain.regions is None or not domain.regions.any():
        raise UsageError(
            "hdp.unit=region needs an atlas that covers part of the mask. Give one with --atlas."
        )
    return Units(domain, np.unique(domain.regions[domain.regions > 0]))
