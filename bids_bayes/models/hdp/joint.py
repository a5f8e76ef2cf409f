"""Fitting one effect in any number of subjects at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bids_bayes.models.base.context import Context
from bids_bayes.models.hdp.atoms import log_ratios, make_atom_grid
from bids_bayes.models.hdp.gibbs import sample
from bids_bayes.models.hdp.likelihood import Likelihood
from bids_bayes.models.hdp.solution import Problem, Solution
from bids_bayes.models.hdp.spec import HdpSettings
from bids_bayes.models.hdp.summaries import summarize_subject
from bids_bayes.models.hdp.variational import optimize

_ENOUGH_VOXELS = 10


@dataclass(frozen=True, eq=False)
class JointFit:
    """`maps` has each subject's maps by name. `labels` (subjects, voxels) numbers the voxels'
    clusters from 1, in the order of their effects `centres`; 0 is a voxel more likely inactive.
    """

    maps: list[dict[str, np.ndarray]]
    labels: np.ndarray
    centres: np.ndarray
    diagnostics: Mapping[str, object]
    traces: Mapping[str, np.ndarray]
    warnings: tuple[str, ...]


def fit_jointly(
    likelihoods: Sequence[Likelihood],
    delays: np.ndarray,
    neighbours: np.ndarray,
    settings: HdpSettings,
    context: Context,
) -> JointFit:
    grid = make_atom_grid(likelihoods, settings)
    tables = [log_ratios(each, grid, context) for each in context.track(likelihoods, "hdp: tables")]
    problem = Problem(grid, tables, neighbours)
    solution = (sample if settings.method == "mcmc" else optimize)(problem, settings, context)
    maps = [
        summarize_subject(likelihoods[subject], delays, grid, solution, subject, context)
        for subject in context.track(range(len(likelihoods)), "hdp: maps")
    ]
    labels, centres = _cluster_voxels(problem, solution)
    warnings = solution.warnings + _crowding(settings, neighbours)
    warnings += _timing(likelihoods, maps, delays)
    return JointFit(maps, labels, centres, solution.diagnostics, solution.traces, warnings)


def _cluster_voxels(problem: Problem, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """Give each active voxel to its likeliest atom. Atoms within one spread are one cluster."""
    active = np.array(solution.inclusion) > 0.5
    likeliest = [
        solution.atoms[np.argmax(table[voxels][:, solution.atoms] + log_weights, axis=1)]
        for table, voxels, log_weights in zip(
            problem.tables, active, solution.log_weights, strict=True
        )
    ]
    used, which = np.unique(np.concatenate(likeliest), return_inverse=True)
    values, spreads = problem.grid.values[used], problem.grid.spreads[used]
    numbers = np.cumsum(np.diff(values, prepend=-np.inf) > spreads)[which]
    labels = np.zeros(active.shape, np.int16)
    labels[active] = numbers
    centres = np.bincount(numbers, values[which])[1:] / np.bincount(numbers)[1:]
    return labels, centres * problem.grid.unit


def _timing(
    likelihoods: Sequence[Likelihood], maps: list[dict[str, np.ndarray]], delays: np.ndarray
) -> tuple[str, ...]:
    """What the clearly active voxels say about the range of delays."""
    clear = np.concatenate([own["ppi"] > 0.95 for own in maps])
    if clear.sum() < _ENOUGH_VOXELS or not np.ptp(delays):
        return ()
    warnings = []
    negative = np.concatenate([np.sum(x.weight * (x.estimate < 0), axis=0) for x in likelihoods])
    if (unsigned := np.mean(np.abs(negative[clear] - 0.5) < 0.45)) > 0.2:
        warnings.append(
            f"The sign is in doubt at {unsigned:.0%} of the clearly active voxels: in a fast "
            "design, a late response looks like an early one of the opposite sign. Narrow the "
            "range from hdp.min_delay to hdp.max_delay."
        )
    typical = np.median(np.concatenate([own["delay"] for own in maps])[clear])
    if abs(typical - delays.mean()) > 0.45 * np.ptp(delays):
        warnings.append(
            f"The median delay of clearly active voxels, {typical:.1f} s, is at the end of the "
            "range from hdp.min_delay to hdp.max_delay. Check that the onsets are those of the "
            "stimuli and count from the first scan, or widen the range."
        )
    return tuple(warnings)


def _crowding(settings: HdpSettings, neighbours: np.ndarray) -> tuple[str, ...]:
    """The field can turn wholly active only beyond the line on which its two states balance."""
    degree = np.count_nonzero(neighbours >= 0, axis=1).max()
    if settings.sparsity + settings.coupling * degree / 2 < 0:
        return ()
    return (
        f"With {degree} neighbours, hdp.sparsity={settings.sparsity:g} and "
        f"hdp.coupling={settings.coupling:g} make most voxels active before any data are seen. "
        "Lower one of them unless that is what you expect.",
    )
