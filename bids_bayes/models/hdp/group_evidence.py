"""Whether subjects fall into groups at all, and how surely each belongs to one.

Any cloud of points can be cut in two, and a population that differs only in how strongly people
respond gives a fine silhouette. So the cut is compared with those of single populations.
"""

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.special import softmax

MOST_GROUPS = 10
_REFERENCES = 999


def principal_scores(maps: np.ndarray) -> np.ndarray:
    """(subjects, axes): the (subjects, voxels) maps on their leading principal axes."""
    centred = maps - maps.mean(axis=0)
    variances, axes = np.linalg.eigh(centred @ centred.T)
    leading = slice(None, -min(MOST_GROUPS, len(maps) - 1) - 1, -1)
    return axes[:, leading] * np.sqrt(np.maximum(variances[leading], 0))


def one_population_p(scores: np.ndarray, rng: np.random.Generator) -> float:
    """How often a single population of the same spread is cut as cleanly by Ward's method.

    Its people are spread evenly along each axis, as for the gap statistic: among distributions
    with one mode, that is the one most easily cut. Two groups count for more than many.
    """
    count, spread = len(scores), np.linalg.norm(scores, axis=0)
    if count < 3 or not spread.any():
        return 1.0
    references = rng.uniform(size=(_REFERENCES, *scores.shape))
    references = np.linalg.qr(references - references.mean(axis=1, keepdims=True))[0] * spread
    sizes = np.arange(2, min(MOST_GROUPS, max(count // 2, 2)) + 1)
    within = np.log(_scatter(np.concatenate([scores[None], references]), sizes[-1]))
    gaps = (within.mean(axis=0) - within) / np.maximum(within.std(axis=0), 1e-12)
    best = np.max(gaps / np.sqrt(sizes - 1), axis=1)
    return float(np.mean(best >= best[0]))


def _scatter(clouds: np.ndarray, most: int) -> np.ndarray:
    """(clouds, cuts): the mean distance from a point to its group's centre, over that to the
    cloud's, when Ward's tree is cut into 2 to `most` groups. Squares would reward outliers.

    Two groups differ along one axis, three along two, and so on. Further axes add only noise.
    """
    count = clouds.shape[1]
    merges = np.array([linkage(each, "ward")[:, :2] for each in clouds])
    labels, ratios = np.tile(np.arange(count), (len(clouds), 1)), []
    for step in range(count - 2):
        merged = (labels == merges[:, step, :1]) | (labels == merges[:, step, 1:])
        labels[merged] = count + step
        if (n_groups := count - 1 - step) <= most:
            points = clouds[..., : n_groups - 1]
            names = np.unique(labels + 2 * count * np.arange(len(clouds))[:, None]) % (2 * count)
            members = labels[:, None] == names.reshape(len(clouds), n_groups, 1)
            centres = members.mT @ (members @ points / members.sum(axis=2, keepdims=True))
            within, total = np.linalg.norm([points - centres, points], axis=3).mean(axis=2)
            ratios.append(within / total)
    return np.maximum(np.transpose(ratios[::-1]), 1e-12)


def memberships(scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """(subjects, groups) probabilities, each from the other subjects' groups, numbered from 1.

    Groups are normal on the leading axes, with one covariance, so the predictive density is
    Student's. Somebody who is a group alone is compared with a group centred on themselves.
    """
    members = labels[:, None] == np.arange(1, labels.max() + 1)
    count, n_groups = members.shape
    dof = count - 1 - n_groups
    width = min(n_groups - 1, dof, scores.shape[1])
    if width < 1 or not scores.any():
        return members.astype(float)
    points, logs = scores[:, :width], np.empty(members.shape)
    for subject in range(count):
        others = members & ((np.arange(count) != subject)[:, None] | (members.sum(axis=0) == 1))
        sizes = others.sum(axis=0)
        centres = others.T @ points / sizes[:, None]
        residuals = (points - centres[labels - 1])[others.any(axis=1)]
        squares = residuals.T @ residuals + 1e-9 * np.sum(points**2) * np.eye(width)
        gaps, reach = points[subject] - centres, 1 + 1 / sizes
        distances = np.sum(gaps * np.linalg.solve(squares, gaps.T).T, axis=1) / reach
        logs[subject] = (
            np.log(sizes) - (width * np.log(reach) + (dof + 1) * np.log1p(distances)) / 2
        )
    return softmax(logs, axis=1)
