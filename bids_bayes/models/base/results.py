"""What an estimator returns. The derivatives layer turns each part into files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from bids_bayes.inference.posterior import Posterior


class Key(NamedTuple):
    """What a result is about. Each field that is set becomes an entity of the file name."""

    contrast: str | None = None
    term: str | None = None
    node: str | None = None  # the Stats Model node, where there are several
    subgroup: str | None = None  # the participants of a node that is grouped by a covariate
    desc: str | None = None
    subject: str | None = None  # a `Subject.label`, for one subject's maps from a joint fit


@dataclass(frozen=True, eq=False)
class Stored:
    """Statistics that the participant level keeps for the group level, as arrays without pickles.

    The last axis of each of `voxel_arrays` is the voxels. They come back on the group's mask.
    Names and meanings are part of the output format.
    """

    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    voxel_arrays: Mapping[str, np.ndarray] = field(default_factory=dict)


Figure = Literal["curve", "bands", "dendrogram", "traces", "table", "regions", "none"]


@dataclass(frozen=True, eq=False)
class Table:
    """Written as `<key>_<suffix>.tsv`. `figure` tells the report how to show it.

    curve: the first column is x, the second y, and an optional `chosen` column marks a row.
    bands: the columns of `Trajectories.table`.
    dendrogram: linkage columns `left`, `right`, `distance`, `size`; leaves in `metadata["Leaves"]`.
    regions: the columns of `inference.regions.region_summaries`.
    traces: `chain`, `draw`, and a column for each quantity.
    """

    key: Key
    suffix: str
    columns: Mapping[str, Sequence[Any] | np.ndarray]
    description: str
    figure: Figure = "none"
    metadata: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Image:
    """A map that no rule decides on: (voxels,) or (volumes, voxels), written as `stat-<stat>`."""

    key: Key
    stat: str
    values: np.ndarray
    description: str
    units: str = ""


@dataclass(frozen=True, eq=False)
class Network:
    """Partial correlations between the regions `np.flatnonzero(covered)`.

    The posterior's elements are the edges in `np.triu_indices(covered.sum(), 1)` order, with
    `lower`, `upper` and draws, so that sequential 2-means can select among them.
    """

    covered: np.ndarray
    posterior: Posterior
    description: str


@dataclass(eq=False)
class Fit:
    """Everything from one estimator on one task. `networks` is keyed by the `desc` entity."""

    posteriors: dict[Key, Posterior] = field(default_factory=dict)
    tables: list[Table] = field(default_factory=list)
    images: list[Image] = field(default_factory=list)
    networks: dict[str, Network] = field(default_factory=dict)
    stored: Stored | None = None
    warnings: list[str] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)  # what only this fit shows to have run
