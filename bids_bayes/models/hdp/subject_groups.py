"""Ward clustering of subjects by their maps (section 4.2)."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import pdist, squareform

from bids_bayes.models.hdp.spec import HdpSettings

_MOST_GROUPS = 10
# The usual reading of a lower mean silhouette is that there are no groups to speak of.
_DISTINCT = 0.25


class SubjectGroups(NamedTuple):
    """`labels` count from 1. `silhouettes` has the mean silhouette of each number of groups."""

    labels: np.ndarray
    linkage: np.ndarray
    silhouettes: dict[int, float]
    map_name: str


def group_subjects(
    maps: Sequence[Mapping[str, np.ndarray]], settings: HdpSettings
) -> SubjectGroups:
    """Effects tell subjects apart by size and sign, and inclusion probabilities by place."""
    names = ("effect", "ppi") if settings.group_by == "auto" else (settings.group_by,)
    candidates = [_ward([own[name] for own in maps], name, settings.groups) for name in names]
    return max(candidates, key=lambda each: each.silhouettes.get(each.labels.max(), 0))


def _ward(maps: list[np.ndarray], name: str, groups: int | Literal["auto"]) -> SubjectGroups:
    distances = pdist(np.array(maps))
    tree = linkage(distances, "ward")
    most = min(len(maps) - 1, _MOST_GROUPS if groups == "auto" else max(groups, _MOST_GROUPS))
    silhouettes = {
        count: _silhouette(squareform(distances), cut_tree(tree, count)[:, 0])
        for count in range(2, most + 1)
    }
    if groups == "auto":
        scores = {1: _DISTINCT} | silhouettes
        groups = max(scores, key=scores.__getitem__)
    return SubjectGroups(cut_tree(tree, groups)[:, 0] + 1, tree, silhouettes, name)


def _silhouette(distances: np.ndarray, labels: np.ndarray) -> float:
    members = labels[:, None] == np.arange(labels.max() + 1)
    sizes, totals = members.sum(axis=0), distances @ members
    within = totals[members] / np.maximum(sizes[labels] - 1, 1)
    between = np.where(members, np.inf, totals / sizes).min(axis=1)
    width = (between - within) / np.maximum(np.maximum(within, between), 1e-300)
    return float(np.mean(width * (sizes[labels] > 1)))
