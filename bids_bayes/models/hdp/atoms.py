"""The values that an atom can take, and every voxel's evidence for each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.hdp.likelihood import Likelihood
from bids_bayes.models.hdp.spec import HdpSettings

CHUNK = 128


@dataclass(frozen=True, eq=False)
class AtomGrid:
    """The base measure on a grid, in multiples of `unit`; negative values come first.

    An effect that belongs to an atom is normal around its value, with SD `spreads`.
    """

    unit: float
    values: np.ndarray
    spreads: np.ndarray
    log_prior: np.ndarray


def make_atom_grid(likelihoods: Sequence[Likelihood], settings: HdpSettings) -> AtomGrid:
    """Steps are even within a standard error of zero, and grow with the value beyond."""
    errors = np.concatenate([each.standard_error() for each in likelihoods])
    sizes = np.abs(np.concatenate([each.mean() for each in likelihoods]))
    unit = float(np.median(errors))
    # Far out in the base measure's tail, a plain effect would be taken for an outlier of the noise.
    base_sd = max(settings.base_sd, sizes[sizes > 4 * errors].max(initial=0) / unit / 3)
    reach = settings.min_atom + 3.5 * base_sd
    steps = np.linspace(
        np.arcsinh(settings.min_atom), np.arcsinh(reach), 2 * settings.atom_points + 1
    )
    sizes, widths = np.sinh(steps[1::2]), np.diff(np.sinh(steps[::2]))
    values, widths = np.r_[-sizes[::-1], sizes], np.r_[widths[::-1], widths]
    return AtomGrid(
        unit,
        values.astype(np.float32),
        # A grid value stands for its whole cell.
        np.sqrt((settings.atom_spread * values) ** 2 + widths**2 / 12).astype(np.float32),
        log_softmax(np.log(widths) - (values / base_sd) ** 2 / 2),
    )


class Terms(NamedTuple):
    """The likelihood's terms, (values, delays, voxels), with zero as the last value."""

    log_density: np.ndarray
    deviation: np.ndarray
    precision: np.ndarray


def terms(likelihood: Likelihood, grid: AtomGrid, voxels: slice) -> Terms:
    weight, estimate, scale, dof = (each[..., voxels] for each in likelihood)
    values, spreads = (
        np.append(x, np.float32(0))[:, None, None] for x in (grid.values, grid.spreads)
    )
    precision = 1 / (spreads**2 + (scale / grid.unit) ** 2)
    deviation = estimate / grid.unit - values
    log_density = np.log(1 + deviation**2 * precision / dof)
    log_density *= -(dof + 1) / 2
    log_density += np.log(np.sqrt(precision) * np.maximum(weight, 1e-20))
    return Terms(log_density, deviation, precision)


def over_delays(log_density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Densities relative to the likeliest delay's, and the logarithm of that."""
    peak = log_density.max(axis=1, keepdims=True)
    return np.exp(np.maximum(log_density - peak, -30)), peak[:, 0]


def log_ratios(likelihood: Likelihood, grid: AtomGrid, context: Context) -> np.ndarray:
    """(voxels, values) log likelihood ratios of each atom against zero, summed over delays."""
    table = np.empty((len(likelihood.dof), len(grid.values)), np.float32)

    def fill(voxels: slice) -> None:
        relative, peak = over_delays(terms(likelihood, grid, voxels).log_density)
        total = peak + np.log(relative.sum(axis=1))
        table[voxels] = (total[:-1] - total[-1]).T

    context.map(fill, chunks(len(table), CHUNK))
    return table


def starting_atoms(tables: Sequence[np.ndarray], count: int, offset: float) -> np.ndarray:
    """Grid positions spread over the effects that the data suggest, the smallest first.

    Superfluous atoms lose their weight quickly, whereas a missing one is slow to appear.
    """
    size = tables[0].shape[1]
    suggested = [table[table.max(axis=1) > 4].argmax(axis=1) for table in tables]
    best = np.concatenate([[size // 2 - 1, size // 2], *suggested])
    positions = (best.min() + (np.ptp(best) + 1) * (np.arange(count) + offset) / count).astype(int)
    return positions[np.argsort(np.abs(positions - (size - 1) / 2), kind="stable")]
