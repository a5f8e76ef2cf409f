"""Blocked Gibbs sampling of the spiked hierarchical Dirichlet process, equations 2.5 and 2.6.

The delays and the noise are already integrated out, so a voxel's state is its indicator and atom.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from bids_bayes.inference.diagnostics import convergence
from bids_bayes.jit import kernel
from bids_bayes.models.base.context import Context
from bids_bayes.models.hdp.atoms import starting_atoms
from bids_bayes.models.hdp.solution import Problem, Solution, break_sticks, stick_shapes
from bids_bayes.models.hdp.spec import HdpSettings

_WATCHED = 200


class Mixture(NamedTuple):
    """The atoms' grid positions, the population's weights and the subjects' log weights."""

    atoms: np.ndarray
    population: np.ndarray
    log_weights: np.ndarray


@dataclass(eq=False)
class Field:
    """One subject's voxels: their evidence, their state, and sums over the kept sweeps."""

    table: np.ndarray

    def __post_init__(self) -> None:
        # Transposed, so that a sweep reads only the rows of the current atoms.
        self.ratios = np.clip(self.table.T, -30, 70, order="C")
        np.exp(self.ratios, out=self.ratios)
        # The extra element stays 0: it is the neighbour with index -1.
        self.active = np.zeros(len(self.table) + 1, np.uint8)
        self.probability = np.zeros(len(self.table))
        self.visits = np.zeros(self.table.shape, np.float32)


def sample(problem: Problem, settings: HdpSettings, context: Context) -> Solution:
    fields = [Field(table) for table in problem.tables]
    watched = [_informative(table, -(-_WATCHED // len(fields))) for table in problem.tables]
    inclusion = np.zeros((settings.chains, len(fields), len(problem.neighbours)))
    indicators = np.zeros((settings.chains, settings.draws, sum(map(len, watched))))
    share, effect = np.zeros((2, settings.chains, settings.draws))
    for chain in range(settings.chains):
        rng = context.rng("chain", chain)
        streams = [context.rng("chain", chain, "subject", i) for i in range(len(fields))]
        mixture = start(problem, fields, settings, rng)
        for draw in context.track(
            range(-settings.warmup, settings.draws), f"hdp: chain {chain + 1}"
        ):
            mixture, counts = sweep(
                mixture, fields, problem, settings, rng, streams, context, keep=draw >= 0
            )
            if draw >= 0:
                for total, field in zip(inclusion[chain], fields, strict=True):
                    total += field.probability
                indicators[chain, draw] = np.concatenate(
                    [field.active[voxels] for field, voxels in zip(fields, watched, strict=True)]
                )
                shares = counts.sum(axis=0) / inclusion[0].size
                share[chain, draw] = shares.sum()
                effect[chain, draw] = shares @ problem.grid.values[mixture.atoms]
    inclusion /= settings.draws
    diagnostics, warnings = convergence(indicators)
    if settings.chains > 1:
        diagnostics["PpiChainGapMax"] = round(float(np.ptp(inclusion, axis=0).max()), 3)
    return Solution(
        inclusion=list(inclusion.mean(axis=0)),
        membership=[field.visits for field in fields],
        locations=np.eye(len(problem.grid.values), dtype=np.float32),
        atoms=mixture.atoms,
        log_weights=mixture.log_weights,
        diagnostics=diagnostics,
        traces={"share_active": share, "mean_effect": effect * problem.grid.unit},
        warnings=warnings,
    )


def start(
    problem: Problem, fields: list[Field], settings: HdpSettings, rng: np.random.Generator
) -> Mixture:
    for field in fields:
        field.active[:] = 0
    even = np.full(settings.atoms, 1 / settings.atoms)
    atoms = starting_atoms(problem.tables, settings.atoms, rng.random())
    return Mixture(atoms, even, np.log(np.tile(even, (len(fields), 1))))


def sweep(
    mixture: Mixture,
    fields: list[Field],
    problem: Problem,
    settings: HdpSettings,
    rng: np.random.Generator,
    streams: list[np.random.Generator],
    context: Context,
    keep: bool = False,
) -> tuple[Mixture, np.ndarray]:
    """Update everything once. Returns also the (subjects, atoms) counts of active voxels."""
    odds = prior_odds(settings, problem.neighbours.shape[1])
    weights = np.exp(np.maximum(mixture.log_weights, -50), dtype=np.float32)

    def update(subject: int) -> tuple[np.ndarray, np.ndarray]:
        field, stream = fields[subject], streams[subject]
        slab = _slab_ratios(field.ratios, mixture.atoms, weights[subject])
        draw_indicators(slab, odds, problem.neighbours, field.active, field.probability, stream)
        log_weights = mixture.log_weights[subject]
        return draw_labels(
            field.table, mixture.atoms, log_weights, field.active, field.visits, keep, stream
        )

    counts, evidence = map(np.array, zip(*context.map(update, range(len(fields))), strict=True))
    atoms = draw_atoms(evidence.sum(axis=0), problem.grid.log_prior, rng)
    population = draw_population(counts, mixture.population, settings, rng)
    return Mixture(atoms, population, draw_weights(counts, population, settings, rng)), counts


def prior_odds(settings: HdpSettings, degree: int) -> np.ndarray:
    """Equation 2.6, for each number of active neighbours."""
    return np.exp(settings.sparsity + settings.coupling * np.arange(degree + 1))


@kernel
def _slab_ratios(ratios: np.ndarray, atoms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    slab = np.zeros(ratios.shape[1], np.float32)
    for k in range(len(atoms)):
        row, weight = ratios[atoms[k]], weights[k]
        for voxel in range(len(slab)):
            slab[voxel] += weight * row[voxel]
    return slab


@kernel
def draw_indicators(
    slab: np.ndarray,
    odds: np.ndarray,
    neighbours: np.ndarray,
    active: np.ndarray,
    probability: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Each indicator in turn given its neighbours, with its atom summed out (2.5, 2.6)."""
    for voxel in range(len(slab)):
        count = 0
        for side in range(neighbours.shape[1]):
            count += active[neighbours[voxel, side]]
        posterior_odds = odds[count] * slab[voxel]
        probability[voxel] = posterior_odds / (1 + posterior_odds)
        active[voxel] = rng.random() < probability[voxel]


@kernel
def draw_labels(
    table: np.ndarray,
    atoms: np.ndarray,
    log_weights: np.ndarray,
    active: np.ndarray,
    visits: np.ndarray,
    keep: bool,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Each active voxel's atom (2.5). Returns each atom's count and summed log likelihood."""
    counts = np.zeros(len(atoms), np.int64)
    evidence = np.zeros((len(atoms), table.shape[1]))
    mass = np.zeros(len(atoms))
    for voxel in range(len(table)):
        if not active[voxel]:
            continue
        row, peak, total = table[voxel], -np.inf, 0.0
        for k in range(len(atoms)):
            mass[k] = row[atoms[k]] + log_weights[k]
            peak = max(peak, mass[k])
        for k in range(len(atoms)):
            if mass[k] > peak - 20:
                total += np.exp(np.float32(mass[k] - peak))
            mass[k] = total
        target, label = rng.random() * total, 0
        while label < len(atoms) - 1 and mass[label] <= target:
            label += 1
        counts[label] += 1
        own = evidence[label]
        for value in range(len(row)):
            own[value] += row[value]
        if keep:
            visits[voxel, atoms[label]] += 1
    return counts, evidence


def draw_atoms(evidence: np.ndarray, log_prior: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each atom's value given its voxels in all subjects (3.1), by the Gumbel-max trick."""
    return np.argmax(evidence + log_prior + rng.gumbel(size=evidence.shape), axis=1)


def draw_population(
    counts: np.ndarray, population: np.ndarray, settings: HdpSettings, rng: np.random.Generator
) -> np.ndarray:
    """The population's weights (3.1), with the subjects' weights summed out."""
    tables = _draw_tables(counts, settings.subject_mass * population, rng)
    return break_sticks(rng.beta(*stick_shapes(tables, settings.population_mass)))


@kernel
def _draw_tables(counts: np.ndarray, masses: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """How many Chinese restaurant tables serve each atom, over all subjects."""
    tables = np.zeros(len(masses))
    for subject in range(len(counts)):
        for k in range(len(masses)):
            for seated in range(counts[subject, k]):
                tables[k] += rng.random() * (masses[k] + seated) < masses[k]
    return tables


def draw_weights(
    counts: np.ndarray, population: np.ndarray, settings: HdpSettings, rng: np.random.Generator
) -> np.ndarray:
    """Each subject's Dirichlet weights (2.5), as logarithms, since tiny shapes underflow."""
    shapes = settings.subject_mass * population + counts
    log_gammas = np.log(rng.gamma(shapes + 1)) - rng.exponential(size=shapes.shape) / shapes
    return log_softmax(log_gammas, axis=1)


def _informative(table: np.ndarray, count: int) -> np.ndarray:
    """Voxels whose evidence is middling, so that their indicators show how the chains mix."""
    return np.argsort(np.abs(table.max(axis=1) - 5))[:count]
