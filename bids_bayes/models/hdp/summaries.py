"""One subject's maps, from the distribution of each voxel's atom."""

import numpy as np
from scipy.special import stdtrit

from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.hdp.atoms import CHUNK, AtomGrid, over_delays, terms
from bids_bayes.models.hdp.likelihood import Likelihood
from bids_bayes.models.hdp.solution import Solution

_TAIL = 0.025


def summarize_subject(
    likelihood: Likelihood,
    delays: np.ndarray,
    grid: AtomGrid,
    solution: Solution,
    subject: int,
    context: Context,
) -> dict[str, np.ndarray]:
    """The maps `effect`, `variance`, `lower`, `upper`, `ppi`, `delay` and `delaysd`."""
    inclusion = solution.inclusion[subject]
    # Mass, first and second moment, of negative and of positive atoms.
    moments = np.empty((3, 2, len(inclusion)))
    delay = np.empty((2, len(inclusion)))

    def fill(voxels: slice) -> None:
        mass = (solution.membership[subject][voxels] @ solution.locations).T
        mean, variance, delay_given = _given_atom(likelihood, delays, grid, voxels)
        # A voxel that was never active has almost no mass to place. It goes to the least atoms.
        mass[len(mass) // 2 - 1 : len(mass) // 2 + 1] += 1e-6
        mass = mass / mass.sum(axis=0, dtype=float) * inclusion[voxels]
        by_sign = np.array([mass, mass * mean, mass * (variance + mean**2)])
        moments[..., voxels] = by_sign.reshape(3, 2, len(mass) // 2, -1).sum(axis=2)
        delay[:, voxels] = np.sum(mass * delay_given[:, :-1], axis=1)
        delay[:, voxels] += (1 - inclusion[voxels]) * delay_given[:, -1]

    context.map(fill, chunks(len(inclusion), CHUNK))
    mass, first, second = moments
    effect = first.sum(axis=0)
    mean = first / np.maximum(mass, 1e-300)
    sd = np.sqrt(np.maximum(second / np.maximum(mass, 1e-300) - mean**2, 0))
    # A delay of the grid stands for its whole cell.
    cell = np.ptp(delays) / max(len(delays) - 1, 1)
    maps = {
        "effect": effect * grid.unit,
        "variance": np.maximum(second.sum(axis=0) - effect**2, 0) * grid.unit**2,
        "lower": _lower_bound(mass, mean, sd, likelihood.dof) * grid.unit,
        "upper": 0 - _lower_bound(mass[::-1], -mean[::-1], sd[::-1], likelihood.dof) * grid.unit,
        "ppi": inclusion,
        "delay": delay[0],
        "delaysd": np.sqrt(np.maximum(delay[1] - delay[0] ** 2, 0) + cell**2 / 12),
    }
    return {name: values.astype(np.float32) for name, values in maps.items()}


def _given_atom(
    likelihood: Likelihood, delays: np.ndarray, grid: AtomGrid, voxels: slice
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The effect's mean and variance given each atom, and the delay's first two moments given each
    atom and zero.
    """
    log_density, deviation, precision = terms(likelihood, grid, voxels)
    share = over_delays(log_density)[0]
    share /= share.sum(axis=1, keepdims=True)
    delay = (np.array([delays, delays**2], np.float32) @ share).swapaxes(0, 1)
    share, deviation, precision = share[:-1], deviation[:-1], precision[:-1]
    dof, squared_scale = likelihood.dof[voxels], (likelihood.scale[:, voxels] / grid.unit) ** 2
    gain = grid.spreads[:, None, None] ** 2 * precision
    shift = gain * deviation
    spread = gain * (dof + deviation**2 * precision) * (squared_scale / (dof - 1)) + shift**2
    mean_shift, second = (np.einsum("alv,alv->av", share, x).astype(float) for x in (shift, spread))
    return grid.values[:, None] + mean_shift, np.maximum(second - mean_shift**2, 0), delay


def _lower_bound(mass: np.ndarray, mean: np.ndarray, sd: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """The 2.5% point of a t density below zero, a spike at zero and a t density above."""
    bound = np.zeros(len(dof))
    sides = (
        (mass[0] > _TAIL, np.zeros(len(dof)), np.minimum),
        (mass[1] > 1 - _TAIL, 1 - mass[1], np.maximum),
    )
    for side, (holds, below, clip) in enumerate(sides):
        freedom = dof[holds] + 1.0
        quantile = stdtrit(freedom, (_TAIL - below[holds]) / mass[side, holds])
        reach = sd[side, holds] * np.sqrt(1 - 2 / freedom) * quantile
        bound[holds] = clip(mean[side, holds] + reach, 0)
    return bound
