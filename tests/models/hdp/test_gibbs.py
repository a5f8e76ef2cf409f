"""Geweke's test: alternating a sweep with fresh data must leave the prior as it is."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from bids_bayes.inference.diagnostics import ess_bulk
from bids_bayes.models.base.context import Context
from bids_bayes.models.hdp import gibbs
from bids_bayes.models.hdp.atoms import AtomGrid
from bids_bayes.models.hdp.solution import Problem
from bids_bayes.models.hdp.spec import HdpSettings
from bids_bayes.models.hdp.units import Units
from bids_bayes.space.grid import Grid

SETTINGS = HdpSettings(sparsity=-0.5, coupling=0.7, atoms=3, subject_mass=2.0, population_mass=1.5)
VALUES, BASE = np.array([-2.0, -0.5, 0.5, 1.5]), np.array([0.1, 0.2, 0.3, 0.4])
NEIGHBOURS = Units(Grid(np.ones((3, 2, 1), bool))).neighbours()
N_SUBJECTS, N_VOXELS = 2, 6


def features(data, effects, population, weights, atoms):
    """All arguments have draws on their first axis."""
    active = effects != 0
    return np.column_stack(
        [
            active.mean(axis=(1, 2)),
            (active[..., 0] & active[..., 1]).mean(axis=1),
            effects.mean(axis=(1, 2)),
            (effects**2).mean(axis=(1, 2)),
            effects[:, 0].mean(axis=1) * effects[:, 1].mean(axis=1),
            np.sum(data.mean(axis=2) * np.sum(weights * atoms[:, None], axis=2), axis=1),
            np.mean(data * effects, axis=(1, 2)),
            population[:, :2],
            np.sum(population**2, axis=1),
            np.sum(weights**2, axis=2).mean(axis=1),
            np.sum(weights[:, 0] * population, axis=1),
            atoms.mean(axis=1),
        ]
    )


@pytest.fixture(scope="module")
def prior_features():
    """Independent draws, with the Markov random field enumerated."""
    rng, count = np.random.default_rng(0), 40_000
    states = np.array(list(itertools.product([0, 1], repeat=N_VOXELS)))
    image = states.reshape(-1, 3, 2)
    edges = (image[:, 1:] * image[:, :-1]).sum((1, 2)) + (image[..., 0] * image[..., 1]).sum(1)
    mass = np.exp(SETTINGS.sparsity * states.sum(axis=1) + SETTINGS.coupling * edges)
    active = rng.choice(states, (count, N_SUBJECTS), p=mass / mass.sum())
    first, second = rng.beta(1, SETTINGS.population_mass, (2, count))
    population = np.column_stack([first, (1 - first) * second, (1 - first) * (1 - second)])
    gammas = rng.gamma(SETTINGS.subject_mass * population[:, None], size=(count, N_SUBJECTS, 3))
    weights = gammas / gammas.sum(axis=2, keepdims=True)
    atoms = rng.choice(VALUES, (count, 3), p=BASE)
    labels = (rng.random((*active.shape, 1)) > weights.cumsum(axis=2)[:, :, None, :2]).sum(axis=3)
    effects = active * atoms[np.arange(count)[:, None, None], labels]
    return features(effects + rng.normal(size=effects.shape), effects, population, weights, atoms)


def largest_z(prior_features, sweeps):
    rng = np.random.default_rng(1)
    grid = AtomGrid(1.0, VALUES, 0 * VALUES, np.log(BASE))
    effects, active = np.zeros((N_SUBJECTS, N_VOXELS)), np.zeros((N_SUBJECTS, 7), np.uint8)
    mixture = gibbs.Mixture(np.arange(3), np.full(3, 1 / 3), np.log(np.full((2, 3), 1 / 3)))
    states = []
    for _ in range(sweeps):
        data = effects + rng.normal(size=effects.shape)
        tables = (data[..., None] * VALUES - VALUES**2 / 2).astype(np.float32)
        fields = [gibbs.Field(table) for table in tables]
        for field, own in zip(fields, active, strict=True):
            field.active = own
        problem = Problem(grid, tables, NEIGHBOURS)
        mixture, _ = gibbs.sweep(mixture, fields, problem, SETTINGS, rng, [rng, rng], Context())
        for f, log_weights in zip(fields, mixture.log_weights, strict=True):
            gibbs.draw_labels(f.table, mixture.atoms, log_weights, f.active, f.visits, True, rng)
        effects = np.array([field.visits @ VALUES for field in fields])
        states.append(
            (data, effects, mixture.population, np.exp(mixture.log_weights), VALUES[mixture.atoms])
        )
    chain = features(*map(np.array, zip(*states, strict=True)))[50:]
    variance = prior_features.var(axis=0) * (1 / ess_bulk(chain[None]) + 1 / len(prior_features))
    return np.max(np.abs(chain.mean(axis=0) - prior_features.mean(axis=0)) / np.sqrt(variance))


def test_the_sampler_keeps_the_joint_distribution(prior_features):
    assert largest_z(prior_features, 8000) < 3.5


FAULTS = {
    "prior_odds": lambda right: lambda s, degree: right(replace(s, coupling=0.4), degree),
    "draw_atoms": lambda right: lambda evidence, prior, rng: right(evidence, 0 * prior, rng),
    "draw_labels": lambda right: (
        lambda t, atoms, weights, *rest: right(t, atoms, 0 * weights, *rest)
    ),
    "_draw_tables": lambda right: lambda counts, masses, rng: counts.sum(axis=0) * 3.0,
    "draw_weights": lambda right: lambda counts, *rest: right(0 * counts, *rest),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_broken_conditional_is_caught(name, prior_features, monkeypatch):
    monkeypatch.setattr(gibbs, name, FAULTS[name](getattr(gibbs, name)))
    assert largest_z(prior_features, 3000) > 4.5
