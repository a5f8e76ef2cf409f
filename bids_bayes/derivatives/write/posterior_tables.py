"""The tables that come from a posterior itself: trajectories and traces."""

import numpy as np

from bids_bayes.inference.posterior import Posterior
from bids_bayes.models.base.results import Key, Table


def posterior_tables(key: Key, posterior: Posterior, clusters: list[np.ndarray]) -> list[Table]:
    tables = []
    if posterior.trajectories is not None:
        description = "The effect over time in each cluster of desc-active, with its 95% band."
        columns = posterior.trajectories.table(clusters)
        tables.append(Table(key, "trajectories", columns, description, "bands"))
    if posterior.traces:
        chain, draw = np.indices(next(iter(posterior.traces.values())).shape).reshape(2, -1) + 1
        traces = {name: values.ravel() for name, values in posterior.traces.items()}
        description = "The sampler's path, for judging convergence."
        tables.append(
            Table(key, "traces", {"chain": chain, "draw": draw, **traces}, description, "traces")
        )
    return tables
