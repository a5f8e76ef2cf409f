"""The tables that come from a posterior itself: trajectories and traces."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bids_bayes.inference.clusters import find_clusters
from bids_bayes.inference.posterior import Posterior, Trajectories
from bids_bayes.inference.rules import Decision
from bids_bayes.models.base.results import Key, Table
from bids_bayes.space.domain import Domain

Locate = Callable[[list[np.ndarray], np.ndarray, np.ndarray], Mapping[str, Any]]
"""The columns of a table of clusters, given their voxels, an effect and a score."""

_PLACES = {
    None: "cluster of desc-active",
    "fading": "cluster of desc-fading",
    "regions": "atlas region",
}


def posterior_tables(
    key: Key,
    posterior: Posterior,
    clusters: list[np.ndarray],
    verdicts: Mapping[str, Decision],
    domain: Domain,
    locate: Locate,
) -> list[Table]:
    """`clusters` are those of desc-active."""
    tables = []
    places: dict[str | None, list[np.ndarray]] = {None: clusters}
    if "fading" in verdicts:
        places["fading"] = find_clusters(verdicts["fading"].sign, domain)
        tables.append(_fading_clusters(key, posterior, places["fading"], locate))
    if posterior.trajectories is not None:
        regions = _regions(domain)
        if regions:
            places["regions"] = [voxels for _, voxels in regions]
        names = [name for name, _ in regions]
        tables += _trajectories(key, posterior.trajectories, places, names)
    if posterior.traces:
        chain, draw = np.indices(next(iter(posterior.traces.values())).shape).reshape(2, -1) + 1
        traces = {name: values.ravel() for name, values in posterior.traces.items()}
        description = "The sampler's path, for judging convergence."
        tables.append(
            Table(key, "traces", {"chain": chain, "draw": draw, **traces}, description, "traces")
        )
    return tables


def _regions(domain: Domain) -> list[tuple[str, np.ndarray]]:
    """The name and voxels of each region that has any."""
    if domain.regions is None:
        return []
    labels = np.unique(domain.regions[domain.regions > 0]).tolist()
    return [(domain.region_names[n - 1], np.flatnonzero(domain.regions == n)) for n in labels]


def _fading_clusters(
    key: Key, posterior: Posterior, clusters: list[np.ndarray], locate: Locate
) -> Table:
    change, sd = posterior.maps["change"], posterior.maps["changesd"]
    columns = locate(clusters, change, change / np.where(sd > 0, sd, np.inf))
    description = (
        "Clusters of desc-fading. Their effect is the change, late minus early, and their score "
        "is the change over its SD."
    )
    return Table(key._replace(desc="fading"), "clusters", columns, description, "table")


def _trajectories(
    key: Key,
    trajectories: Trajectories,
    places: Mapping[str | None, list[np.ndarray]],
    region_names: list[str],
) -> list[Table]:
    """All places in one call, since a group's trajectories read every participant's series."""
    together = trajectories.table([voxels for each in places.values() for voxels in each])
    tables, before = [], 0
    for desc, each in places.items():
        numbers = np.asarray(together["cluster"], int) - before
        rows = (numbers >= 1) & (numbers <= len(each))
        columns = {name: np.asarray(values)[rows] for name, values in together.items()}
        columns["cluster"] = numbers[rows]
        if desc == "regions":
            columns["region"] = np.array(region_names)[numbers[rows] - 1]
        description = f"The effect over time in each {_PLACES[desc]}, with its 95% band."
        own = key._replace(desc=desc or key.desc)
        tables.append(Table(own, "trajectories", columns, description, "bands"))
        before += len(each)
    return tables
