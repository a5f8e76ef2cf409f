"""Who differs from the rest of a cohort. Medians judge, so that several do not hide each other."""

from typing import NamedTuple

import numpy as np
from scipy import special

# The chance that one criterion names anybody in a cohort whose measures are normal.
_FALSE_ALARM = 0.01
# A cohort is taken to be this many times likelier to hold no reversed map than one.
_ODDS = 3
_SD_PER_MAD = 1.4826
_MAD_EFFICIENCY = 0.37
_FEWEST_PEOPLE, _FEWEST_VOXELS = 5, 8
# A difference must also be large enough to matter.
_TOO_LARGE, _TOO_SMALL, _OTHER_UNITS = 2.5, 0.25, 10.0
_ODD_COVERAGE = 0.9
_ODD_MOTION, _HARMLESS_MM = 2.0, 0.2
_PANEL, _CHANCE_PANELS, _ROUNDS = 64, 16, 3


class Measure(NamedTuple):
    values: np.ndarray
    odd: np.ndarray


def judge_scale(maps: np.ndarray) -> Measure:
    """Each of (people, voxels) maps' median size, over the typical person's."""
    logs = np.log(_sizes(maps))
    logs -= np.median(logs)
    odd = _is_extreme(np.abs(logs), logs) & (
        (logs > np.log(_TOO_LARGE)) | (logs < np.log(_TOO_SMALL))
    )
    odd |= (np.abs(logs) > np.log(_OTHER_UNITS)) & (len(maps) > 2)
    return Measure(np.exp(logs), odd & (maps.shape[1] >= _FEWEST_VOXELS))


def judge_coverage(voxels: np.ndarray) -> Measure:
    shares = voxels / max(np.median(voxels), 1)
    odd = _is_extreme(1 - shares, 1 - shares) | (shares < 0.5)
    return Measure(shares, odd & (shares < _ODD_COVERAGE))


def judge_motion(millimetres: np.ndarray) -> Measure:
    """Mean framewise displacements, with NaN where unknown."""
    odd, known = np.zeros(len(millimetres), bool), ~np.isnan(millimetres)
    if known.any():
        logs = np.log(np.maximum(millimetres[known], 1e-3))
        logs -= np.median(logs)
        odd[known] = _is_extreme(logs, logs) & (logs > np.log(_ODD_MOTION))
    return Measure(millimetres, odd & (millimetres > _HARMLESS_MM))


def judge_pattern(maps: np.ndarray, groups: np.ndarray) -> tuple[Measure, np.ndarray]:
    """Each map's likeness to the others' pattern, and which maps look reversed.

    People are judged beside those with the same number in `groups`, since groups may really differ.
    """
    nobody = np.zeros(len(maps), bool)
    if len(maps) < _FEWEST_PEOPLE or maps.shape[1] < _FEWEST_VOXELS:
        return Measure(np.full(len(maps), np.nan), nobody), nobody
    sizes = _sizes(maps)
    unit = np.nan_to_num(maps / sizes[:, None].astype(np.float32))
    for axis in (0, 1):
        unit /= np.maximum(np.linalg.norm(unit, axis=axis, keepdims=True), 1e-30)
    panel = np.argsort(sizes)[:: -(-len(maps) // _PANEL)]
    products = (unit @ unit[panel].T).astype(float)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_CHANCE_PANELS, len(panel)))
    chance = _spread(np.ravel([_likeness(products, panel, each) for each in signs]))[0]
    unlike, reversed_ = nobody, nobody
    for _ in range(_ROUNDS):
        likeness = _likeness(products, panel, (1.0 - unlike - reversed_)[panel])
        unlike, reversed_ = _judge_likeness(likeness, groups, chance)
    return Measure(likeness, unlike), reversed_


def _sizes(maps: np.ndarray) -> np.ndarray:
    sizes = [np.abs(each[np.isfinite(each) & (each != 0)]) for each in maps]
    return np.array([np.median(each) if len(each) else 1e-30 for each in sizes], float)


def _likeness(products: np.ndarray, panel: np.ndarray, votes: np.ndarray) -> np.ndarray:
    """The cosine between each map and a weighted sum of the `panel`'s other maps.

    The weights come from a ridge regression of their `votes`, and so cancel the broad patterns in
    which people differ. Those would drown a weak common one. Random votes leave only chance.
    """
    gram = products[panel]
    inverse = np.linalg.inv(gram + np.eye(len(panel)))
    weights = np.tile(inverse @ votes, (len(products), 1))
    weights[panel] -= inverse * (weights[0] / np.diag(inverse))[:, None]  # each without itself
    lengths = np.sqrt(np.maximum(np.sum(weights @ gram * weights, axis=1), 1e-30))
    return np.sum(products * weights, axis=1) / lengths


def _judge_likeness(
    likeness: np.ndarray, groups: np.ndarray, chance: float
) -> tuple[np.ndarray, np.ndarray]:
    scores = np.arctanh(likeness.clip(-0.999, 0.999))
    expected = np.full(len(scores), np.median(scores))
    for group in np.flatnonzero(np.bincount(groups) >= _FEWEST_PEOPLE):
        expected[groups == group] = np.median(scores[groups == group])
    deviations = scores - expected
    unlike = _is_extreme(-deviations, deviations) & (likeness < np.tanh(expected) / 2)
    # Reversal is one definite alternative, so a likelihood ratio can name it sooner. Measured from
    # the nearer of the two, the spread does not grow as more maps are reversed.
    folded = _spread(np.abs(scores) - np.abs(expected))[0]
    # Folding understates a spread that reaches across zero, by up to a third.
    spread = max(folded, min(chance, 1.5 * _spread(deviations)[0]))
    log_ratio = -2 * scores * expected / spread**2
    reversed_ = (
        (scores < -expected / 2) & (expected > 0) & (log_ratio > np.log(_ODDS * len(scores)))
    )
    return unlike & ~reversed_, reversed_


def _spread(deviations: np.ndarray) -> tuple[float, float]:
    """A robust SD, and about as many degrees of freedom as it is worth."""
    spread = _SD_PER_MAD * float(np.median(np.abs(deviations)))
    return max(spread, 1e-9), _MAD_EFFICIENCY * len(deviations)


def _is_extreme(excess: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    if len(excess) < _FEWEST_PEOPLE:
        return np.zeros(len(excess), bool)
    spread, dof = _spread(deviations)
    return excess > spread * special.stdtrit(dof, 1 - _FALSE_ALARM / len(excess))
