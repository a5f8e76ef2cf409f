"""Cardona Jiménez and Pereira (2021) in plain NumPy, one neighbourhood at a time.

It shares no code with the estimator, and takes none of its shortcuts.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import invwishart

FIRST_JUDGED = 29


class Filtered(NamedTuple):
    F: np.ndarray
    m: np.ndarray
    C: np.ndarray
    S: np.ndarray
    A: np.ndarray
    n: float
    log_likelihood: float


def cleaned(values, design):
    """Residuals on the nuisance, fitted to the kept scans."""
    keep = design.keep
    solution = np.linalg.lstsq(design.nuisance[keep], values[keep].astype(float), rcond=None)[0]
    return values - design.nuisance @ solution


def filter_run(run, voxels, discount):
    """Equation 5 with the documented prior, for a `Run`."""
    design, keep = run.design, run.design.keep
    Y, F = cleaned(run.bold[:, voxels], design), cleaned(design.task, design)
    C0 = np.diag(100 / np.mean(design.task[keep] ** 2, axis=0))
    S0 = np.diag(np.mean(Y[keep] ** 2, axis=0))
    lost = keep.sum() / (keep.sum() - design.nuisance.shape[1])
    return run_filter(Y, F, keep, discount, np.zeros((F.shape[1], len(voxels))), C0, S0, 1, lost)


def run_filter(Y, F, keep, discount, m, C, S, n, lost):
    history, log_likelihood = [], 0.0
    for y, f, observed in zip(Y, F, keep, strict=True):
        C = C / discount
        A = np.zeros_like(f)
        if observed:
            Q = 1 + f @ C @ f
            A, e = C @ f / Q, y - f @ m
            # The first series' Student t forecast, without the terms in n alone.
            scale = Q * S[0, 0]
            log_likelihood -= np.log(scale) / 2
            log_likelihood -= (n + 1) / 2 * np.log1p(lost * e[0] ** 2 / (n * scale))
            m, C = m + np.outer(A, e), C - np.outer(A, A) * Q
            S, n = (n * S + lost * np.outer(e, e) / Q) / (n + 1), n + 1
        history.append((m, C, S, A))
    return Filtered(F, *map(np.array, zip(*history, strict=True)), n, log_likelihood)


def selector(effect, q):
    """Equations 8 to 10, as a matrix on the columns of Θ."""
    return {"marginal": np.eye(q)[:, :1], "average": np.full((q, 1), 1 / q), "joint": np.eye(q)}[
        effect
    ]


def matrix_normal(rng, draws, left, right):
    normals = rng.standard_normal((draws, len(left), right.shape[-1]))
    return np.linalg.cholesky(left) @ normals @ np.linalg.cholesky(right).mT


def fets(people, weights, L, draws, rng):
    """Section 3.1, on the sum of people's distributions with `weights` (equations 14 to 16)."""
    F, gains = people[0].F, people[0].A
    pairs = list(zip(weights, people, strict=True))
    mean = sum(a * each.m @ L for a, each in pairs)
    noise = sum(a**2 * L.T @ each.S @ L for a, each in pairs)
    m, path = np.zeros((draws, *mean.shape[1:])), []
    for t, f in enumerate(F):
        theta = mean[t] + matrix_normal(rng, draws, np.diag(np.diag(people[0].C[t])), noise[t])
        y = f @ theta + matrix_normal(rng, draws, np.eye(1), noise[t])[:, 0]
        m = m + gains[t][:, None] * (y - f @ m)[:, None]
        path.append(m)
    return np.array(path)


def fsts(person, discount, draws, rng):
    """Section 3.2. The first scan, which is never judged, is left at zero."""
    path = np.zeros((len(person.m), draws, *person.m.shape[1:]))
    for t in range(1, len(path)):
        C, W = person.C[t - 1], person.C[t - 1] / discount - person.C[t - 1]
        path[t] = person.m[t - 1] + matrix_normal(rng, draws, C, person.S[t - 1])
        path[t] += matrix_normal(rng, draws, W, person.S[t])
    return path


def ffbs(person, discount, draws, rng):
    """Section 3.3."""
    q = person.S.shape[-1]
    sigma = invwishart(person.n + q - 1, person.n * person.S[-1]).rvs(draws, rng)
    sigma = sigma.reshape(draws, q, q)
    path = [person.m[-1] + matrix_normal(rng, draws, person.C[-1], sigma)]
    for m, C in zip(person.m[-2::-1], person.C[-2::-1], strict=True):
        gain = C @ np.linalg.inv(C / discount)
        path.append(m + gain @ (path[-1] - m) + matrix_normal(rng, draws, C - gain @ C, sigma))
    return np.array(path[::-1])


def trajectories(people, weights, contrast, algorithm, effect, discount, draws, rng):
    """(scans, draws, series) of a contrast."""
    L = selector(effect, people[0].S.shape[-1])
    if algorithm == "fets":
        return contrast @ fets(people, weights, L, draws, rng)
    sampler = {"fsts": fsts, "ffbs": ffbs}[algorithm]
    pairs = zip(weights, people, strict=True)
    return sum(a * contrast @ sampler(each, discount, draws, rng) @ L for a, each in pairs)


def evidence(paths):
    """Equations 17 and 18."""
    return np.mean(np.all(paths[FIRST_JUDGED:] > 0, axis=(0, 2)))
