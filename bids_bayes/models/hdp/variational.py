"""Mean-field variational Bayes for the spiked hierarchical Dirichlet process (section 3.2).

There is one factor for each voxel's indicator and atom together, for each atom's value and for
each subject's weights. The population's weights are a point estimate.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import digamma, entr, gammaln, log_softmax

from bids_bayes.jit import kernel
from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.hdp.atoms import starting_atoms
from bids_bayes.models.hdp.solution import Problem, Solution, break_sticks, stick_shapes
from bids_bayes.models.hdp.spec import HdpSettings

_CHUNK = 2048


class _Update(NamedTuple):
    counts: np.ndarray
    evidence: np.ndarray
    objective: float
    change: float


def optimize(problem: Problem, settings: HdpSettings, context: Context) -> Solution:
    n_subjects, n_voxels = len(problem.tables), len(problem.neighbours)
    log_prior = problem.grid.log_prior
    # The extra element stays 0: it is the neighbour with index -1.
    inclusion = np.zeros((n_subjects, n_voxels + 1))
    membership = np.empty((n_subjects, settings.atoms, n_voxels), np.float32)
    locations = np.eye(len(log_prior))[starting_atoms(problem.tables, settings.atoms, 0.5)]
    sticks = 1 / np.arange(settings.atoms, 1, -1)
    shapes = np.ones((n_subjects, settings.atoms))
    objective = []

    def update(i: int) -> _Update:
        table, log_weights = problem.tables[i], _expected_logs(shapes[i])
        slab = update_labels(table, locations, log_weights, membership[i])
        before = inclusion[i].copy()
        energy = update_indicators(
            slab + settings.sparsity, settings.coupling, problem.neighbours, inclusion[i]
        )
        counts, evidence = _expected_sums(table, membership[i], inclusion[i, :-1])
        return _Update(counts, evidence, energy, np.abs(inclusion[i] - before).max())

    for _ in context.track(range(settings.max_iterations), "hdp: variational Bayes"):
        updates = context.map(update, range(n_subjects))
        objective.append(
            sum(each.objective for each in updates)
            + np.sum(locations * log_prior + entr(locations))
            + _weights_objective(shapes, sticks, settings)
        )
        change = max(each.change for each in updates)
        if change <= settings.tolerance and len(objective) > 1:
            break
        counts = np.array([each.counts for each in updates])
        locations = update_atoms(np.sum([each.evidence for each in updates], axis=0), log_prior)
        sticks = update_population(counts, sticks, settings)
        shapes = settings.subject_mass * break_sticks(sticks) + counts
    converged = bool(change <= settings.tolerance)
    unfinished = (
        f"Variational Bayes stopped after {len(objective)} iterations while an inclusion "
        f"probability still moved by {change:.2g}. Raise hdp.max_iterations."
    )
    return Solution(
        inclusion=list(inclusion[:, :-1]),
        membership=[each.T for each in membership],
        locations=locations.astype(np.float32),
        atoms=locations.argmax(axis=1),
        log_weights=_expected_logs(shapes),
        diagnostics={"Iterations": len(objective), "Converged": converged},
        traces={"objective": np.array([objective])},
        warnings=() if converged else (unfinished,),
    )


def update_labels(
    table: np.ndarray, locations: np.ndarray, log_weights: np.ndarray, membership: np.ndarray
) -> np.ndarray:
    """Each voxel's atom if it is active (2.5). Returns the slab's log evidence against zero."""
    slab = np.empty(len(table))
    narrow = locations.astype(np.float32)
    offsets = np.maximum(log_weights, -1e30).astype(np.float32)[:, None]
    for voxels in chunks(len(table), _CHUNK):
        logits = narrow @ table[voxels].T + offsets
        peak = logits.max(axis=0)
        mass = np.exp(np.maximum(logits - peak, -30))
        total = mass.sum(axis=0)
        membership[:, voxels] = mass / total
        slab[voxels] = peak + np.log(total)
    return slab


@kernel
def update_indicators(
    log_odds: np.ndarray, coupling: float, neighbours: np.ndarray, inclusion: np.ndarray
) -> float:
    """Each inclusion probability in turn (2.6). Returns the voxels' part of the objective."""
    objective = 0.0
    for voxel in range(len(log_odds)):
        earlier = later = 0.0
        for side in range(neighbours.shape[1]):
            other = neighbours[voxel, side]
            earlier += inclusion[other] * (other < voxel)
            later += inclusion[other] * (other > voxel)
        logit = log_odds[voxel] + coupling * (earlier + later)
        small = np.exp(-abs(logit))
        inclusion[voxel] = (1.0 if logit > 0 else small) / (1 + small)
        # Energy plus entropy. An edge counts at its later end, when both ends are up to date.
        objective += max(logit, 0.0) + np.log(1 + small) - coupling * later * inclusion[voxel]
    return objective


def _expected_sums(
    table: np.ndarray, membership: np.ndarray, inclusion: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    counts, evidence = np.zeros(len(membership)), np.zeros((len(membership), table.shape[1]))
    for voxels in chunks(len(table), _CHUNK):
        joint = membership[:, voxels] * np.maximum(inclusion[voxels], 1e-15, dtype=np.float32)
        counts += joint.sum(axis=1)
        evidence += joint @ table[voxels]
    return counts, evidence


def update_atoms(evidence: np.ndarray, log_prior: np.ndarray) -> np.ndarray:
    """Each atom's distribution over the grid (3.1). Negligible mass would be slow subnormals."""
    log_mass = log_softmax(evidence + log_prior, axis=1)
    return np.where(log_mass > -30, np.exp(log_mass), 0)


def update_population(counts: np.ndarray, sticks: np.ndarray, settings: HdpSettings) -> np.ndarray:
    """An EM step on the sticks (3.1), with the subjects' weights at their optimum.

    For fractional counts the step can overshoot, so it is halved until it gains.
    """

    def profile(candidate: np.ndarray) -> float:
        shapes = settings.subject_mass * break_sticks(candidate) + counts
        fit = np.sum(counts * _expected_logs(shapes))
        return fit + _weights_objective(shapes, candidate, settings)

    masses = settings.subject_mass * break_sticks(sticks)
    tables = np.sum(masses * (digamma(masses + counts) - digamma(masses)), axis=0)
    taken, left = stick_shapes(tables, settings.population_mass)
    step, current = taken / (taken + left) - sticks, profile(sticks)
    candidates = (sticks + step / 2**halvings for halvings in range(6))
    return next((each for each in candidates if profile(each) >= current), sticks)


def _weights_objective(shapes: np.ndarray, sticks: np.ndarray, settings: HdpSettings) -> float:
    """The log prior of the sticks' logits, less the subjects' Kullback-Leibler divergences."""
    masses = settings.subject_mass * break_sticks(sticks)
    divergence = (
        _log_beta(masses)
        - _log_beta(shapes)
        + np.sum((shapes - masses) * _expected_logs(shapes), 1)
    )
    return np.sum(np.log(sticks) + settings.population_mass * np.log1p(-sticks)) - divergence.sum()


def _expected_logs(shapes: np.ndarray) -> np.ndarray:
    return digamma(shapes) - digamma(shapes.sum(axis=-1, keepdims=True))


def _log_beta(shapes: np.ndarray) -> np.ndarray:
    return gammaln(shapes).sum(axis=-1) - gammaln(shapes.sum(axis=-1))
