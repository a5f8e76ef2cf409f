"""Geweke's joint-distribution test, in independent replicates.

Parameters from the prior and data from the model are a draw from the joint distribution. A valid
sweep leaves that distribution unchanged, so no statistic may move on average.
"""

import numpy as np
import pytest
from numba.typed import List

from bids_bayes.models.btrr.paper import prior, sampler, series

RANK, SMOOTHNESS, PRECISION, SWEEPS = 2, 0.85, 1.5, 4
LIMIT = 4.0


def draw_variances(order, inverse, rng):
    while True:
        alpha = rng.choice(np.linspace(1 / RANK**order, RANK**-0.1, 10))
        stick = rng.beta(alpha, 1)
        tau = rng.gamma(max(order - 1, 1)) / RANK ** (1 / order - 1)
        variances = (1 / tau if inverse else tau) * np.array([1 - stick, stick])
        if variances.min() > prior.LEAST_VARIANCE:
            return variances


def set_from_prior(state, rng):
    order = np.count_nonzero(state.lengths)
    state.variances[:] = draw_variances(order, state.inverse_tau, rng)
    for axis in np.flatnonzero(state.lengths):
        rate = rng.gamma(3, 3 ** (-0.5 / order), (RANK, 1))
        local = rng.exponential(2 / rate**2, (RANK, state.shape[axis]))
        margin = rng.normal(0, np.sqrt(state.variances[:, None] * local))
        for i in range(1, state.shape[axis]):
            margin[:, i] *= np.sqrt(1 - state.smoothness**2)
            margin[:, i] += state.smoothness * margin[:, i - 1]
        state.local[:, axis, : state.shape[axis]] = local
        state.margins[:, axis, : state.shape[axis]] = margin


def tensor(state):
    margins = (state.margins[:, axis, :length] for axis, length in enumerate(state.shape))
    return np.einsum("ri,rj,rk->ijk", *margins).ravel()


def prior_statistics(state):
    margin, local = (each[:, 0, : state.shape[0]] for each in (state.margins, state.local))
    steps = margin[:, 1:] - state.smoothness * margin[:, :-1]
    standard = steps**2 / (local[:, 1:] * state.variances[:, None])
    logs = [np.log(each).mean() for each in (np.abs(margin), local, standard)]
    roughness = np.abs(np.diff(np.log(local))).mean()
    return [*np.log(state.variances), *logs, standard.mean(), roughness]


def largest_drift(changes):
    changes = np.array(changes)
    return np.max(np.abs(changes.mean(axis=0)) / changes.std(axis=0) * np.sqrt(len(changes)))


def tensor_drift(advance, shape, replicates, inverse_tau=False):
    rng = np.random.default_rng(0)
    positions = np.argwhere(np.ones(shape))
    present = np.ones(len(positions), bool)
    present[[1, 4, 5]] = False
    state = sampler.start(
        positions[present],
        np.zeros(present.sum()),
        PRECISION,
        RANK,
        rng,
        [length > 1 for length in shape],
        SMOOTHNESS,
        inverse_tau,
    )

    def statistics():
        residual = state.completed.ravel() - tensor(state)
        fit = [np.mean(residual**2), np.mean(residual[~present] ** 2)]
        return np.array([*prior_statistics(state), *fit, np.mean(np.tanh(tensor(state)) ** 2)])

    changes = []
    for _ in range(replicates):
        set_from_prior(state, rng)
        data = tensor(state) + rng.normal(0, PRECISION**-0.5, len(present))
        state.completed[:] = data.reshape(state.completed.shape)
        sampler.observe(state, data[present])
        before = statistics()
        for _ in range(SWEEPS):
            advance(state, PRECISION, rng)
        changes.append(statistics() - before)
    return largest_drift(changes)


@pytest.mark.parametrize("shape", [(3, 2, 4), (4, 3, 1), (8, 1, 1)])
def test_a_sweep_keeps_the_joint_distribution(shape):
    assert tensor_drift(sampler.advance, shape, 1500) < LIMIT


def test_the_inverse_gamma_prior_on_tau_is_kept_and_is_told_from_the_gamma():
    def with_gamma(state, precision, rng):
        sampler.advance(state._replace(inverse_tau=False), precision, rng)

    assert tensor_drift(sampler.advance, (3, 2, 4), 1500, inverse_tau=True) < LIMIT
    assert tensor_drift(with_gamma, (3, 2, 4), 1500, inverse_tau=True) > LIMIT


@pytest.mark.parametrize("broken", ["scales", "missing", "margins"])
def test_a_broken_conditional_is_caught(broken):
    def advance(state, precision, rng):
        seen = state._replace(smoothness=0.0) if broken == "scales" else state
        alpha = sampler.draw_scales(seen, rng)
        sampler.draw_missing(state, precision * (2 if broken == "missing" else 1), rng)
        sampler.draw_margins(state, precision * (2 if broken == "margins" else 1), alpha, rng)

    assert tensor_drift(advance, (3, 2, 4), 1500) > LIMIT


def series_drift(replicates, variance_factor=1.0):
    rng = np.random.default_rng(1)
    shape, scans = (3, 2, 1), 12
    positions = np.argwhere(np.ones(shape))
    design = rng.standard_normal((scans, 2)) @ [[1, 0.6], [0, 0.8]]
    axes = [length > 1 for length in shape]
    states = [
        sampler.start(positions, np.zeros(6), 1.0, RANK, rng, axes, 0.0, True) for _ in range(2)
    ]
    typed = List(states)

    def lagged(left, right):
        mixed = left[1:].T @ right[:-1] + left[:-1].T @ right[1:]
        return np.stack([left[1:].T @ right[1:], mixed, left[:-1].T @ right[:-1]])

    def statistics(bold, effects, kappa, variance):
        residual = bold - design @ effects
        misfit = np.mean((residual[1:] - kappa * residual[:-1]) ** 2) / variance
        return np.array([*prior_statistics(states[1]), kappa, kappa**2, np.log(variance), misfit])

    changes = []
    for _ in range(replicates):
        for state in states:
            set_from_prior(state, rng)
        effects = np.array([tensor(state) for state in states])
        kappa, variance = rng.uniform(-1, 1), series.NOISE_RATE / rng.gamma(series.NOISE_SHAPE)
        # The model is conditional on the first scan, which must then say nothing of the effects.
        bold = np.zeros((scans, 6))
        for t in range(1, scans):
            bold[t] = design[t] @ effects + kappa * (bold[t - 1] - design[t - 1] @ effects)
            bold[t] += rng.normal(0, np.sqrt(variance), 6)
        squares = np.einsum("lvv->lv", lagged(bold, bold)).copy()
        products = series.Products(lagged(design, design), lagged(design, bold), squares, scans - 1)
        before = statistics(bold, effects, kappa, variance)
        for _ in range(2):
            series.draw_tensors(typed, effects, products, kappa, variance, rng)
            sums = series.residual_sums(products, effects)
            kappa = series.draw_kappa(sums, kappa, variance, rng)
            variance = variance_factor * series.draw_noise_variance(sums, kappa, products, rng)
        changes.append(statistics(bold, effects, kappa, variance) - before)
    return largest_drift(changes)


def test_the_time_series_sampler_keeps_the_joint_distribution():
    assert series_drift(1000) < LIMIT


def test_a_broken_noise_variance_is_caught():
    assert series_drift(300, variance_factor=1.15) > LIMIT
