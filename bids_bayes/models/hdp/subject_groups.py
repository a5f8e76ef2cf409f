"""Ward clustering of subjects by their maps (section 4.2)."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import pdist, squareform

from bids_bayes.models.hdp.group_evidence import (
    MOST_GROUPS,
    memberships,
    one_population_p,
    principal_scores,
)
from bids_bayes.models.hdp.likelihood import Likelihood
from bids_bayes.models.hdp.spec import HdpSettings

# The usual reading of a lower mean silhouette is that there are no groups to speak of.
_DISTINCT = 0.25


class SubjectGroups(NamedTuple):
    """`labels` count from 1. `silhouettes` has the mean silhouette of each number of groups.

    `p` is the evidence against one population, and `probabilities` is (subjects, groups).
    """

    labels: np.ndarray
    linkage: np.ndarray
    silhouettes: dict[int, float]
    map_name: str
    p: float
    probabilities: np.ndarray


class _Tree(NamedTuple):
    map_name: str
    linkage: np.ndarray
    silhouettes: dict[int, float]


def group_subjects(
    maps: Sequence[Mapping[str, np.ndarray]],
    likelihoods: Sequence[Likelihood],
    settings: HdpSettings,
    rng: np.random.Generator,
) -> SubjectGroups:
    """Effects tell subjects apart by size and sign, and inclusion probabilities by place."""
    names = ("effect", "ppi") if settings.group_by == "auto" else (settings.group_by,)
    least = 0 if settings.groups == "auto" else settings.groups
    trees = [_ward([own[name] for own in maps], name, max(least, MOST_GROUPS)) for name in names]

    def best_count(tree: _Tree) -> int:
        scores = {1: _DISTINCT} | tree.silhouettes
        return least or max(scores, key=scores.__getitem__)

    tree = max(trees, key=lambda each: each.silhouettes.get(best_count(each), 0))
    scores = principal_scores(_unshrunk(maps, likelihoods, tree.map_name))
    count, p = best_count(tree), one_population_p(scores, rng)
    if settings.groups == "auto" and settings.group_alpha and p > settings.group_alpha:
        count = 1
    labels = cut_tree(tree.linkage, count)[:, 0] + 1
    probabilities = memberships(scores, labels)
    return SubjectGroups(labels, tree.linkage, tree.silhouettes, tree.map_name, p, probabilities)


def _unshrunk(
    maps: Sequence[Mapping[str, np.ndarray]], likelihoods: Sequence[Likelihood], name: str
) -> np.ndarray:
    """The estimates behind the named maps, weighted by how likely anybody is to respond there.

    The maps themselves would show groups in one population: the spike and the atoms turn a
    continuum of responses into a few values.
    """
    estimates = np.array([each.mean() for each in likelihoods], float)
    weights = np.sqrt(np.mean([own["ppi"] for own in maps], axis=0))
    return weights * (estimates if name == "effect" else np.abs(estimates))


def _ward(maps: list[np.ndarray], name: str, most: int) -> _Tree:
    distances = pdist(np.array(maps))
    tree = linkage(distances, "ward")
    silhouettes = {
        count: _silhouette(squareform(distances), cut_tree(tree, count)[:, 0])
        for count in range(2, min(len(maps) - 1, most) + 1)
    }
    return _Tree(name, tree, silhouettes)


def _silhouette(distances: np.ndarray, labels: np.ndarray) -> float:
    members = labels[:, None] == np.arange(labels.max() + 1)
    sizes, totals = members.sum(axis=0), distances @ members
    within = totals[members] / np.maximum(sizes[labels] - 1, 1)
    between = np.where(members, np.inf, totals / sizes).min(axis=1)
    width = (between - within) / np.maximum(np.maximum(within, between), 1e-300)
    return float(np.mean(width * (sizes[labels] > 1)))
