"""Cohorts whose networks differ between people, as the statistics that participants store."""

import numpy as np

from bids_bayes.models.base.data import GroupData, Subject, group_of
from bids_bayes.models.base.results import Stored
from bids_bayes.space.grid import Grid


def chain(size: int, strength: float = 0.3) -> np.ndarray:
    """The edges, in the order of `np.triu_indices`, of regions that are linked in a row."""
    return strength * np.eye(size, k=1)[np.triu_indices(size, 1)]


def network_cohort(
    rng: np.random.Generator,
    edges: np.ndarray,
    n_scans: int,
    covariates: dict[str, np.ndarray] | None = None,
) -> GroupData:
    """`edges` (people, edges) are each person's true partial correlations."""
    size = int(np.ceil(np.sqrt(2 * edges.shape[1])))
    names = tuple(f"r{number}" for number in range(size))
    subjects = []
    for number, own in enumerate(edges):
        precision = np.eye(size)
        precision[np.triu_indices(size, 1)] = -own
        values, vectors = np.linalg.eigh(precision, "U")
        series = (
            rng.standard_normal((n_scans, size)) / np.sqrt(np.maximum(values, 0.02)) @ vectors.T
        )
        arrays = {
            "n_scans": np.array(n_scans),
            "region_names": np.array(names),
            "region_baselines": np.zeros(size),
            "region_sd": np.ones(size),
            "region_correlation": np.corrcoef(series.T).astype(np.float32),
            "region_dof": np.array(n_scans - 1.0),
        }
        effects = {"task": rng.standard_normal(size).astype(np.float32)}
        subjects.append(Subject(f"sub-{number:03}", effects, stored={"glm": Stored(arrays)}))
    grid = Grid(np.ones((size, 1, 1), bool), regions=np.arange(1, size + 1), region_names=names)
    return group_of(grid, subjects, "task", covariates)
