"""The compiled loops. Arrays are float32, and the innermost loop runs over voxels or draws."""

import math

import numpy as np

from bids_bayes.jit import kernel

_SINGULAR = 1e-5
_NEGLIGIBLE = 1e-9
_WORTH_MORE_DRAWS = 0.5


@kernel
def combine_columns(
    values: np.ndarray, starts: np.ndarray, columns: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """`values @ matrix.T` for a matrix in compressed rows, without transposing `values`."""
    combined = np.empty((len(values), len(starts) - 1), np.float32)
    last = len(values) - 1
    # Four scans share each look at the matrix. The last scan is repeated to fill the last four.
    for t in range(0, len(values), 4):
        u, v, w = min(t + 1, last), min(t + 2, last), min(t + 3, last)
        first, second, third, fourth = values[t], values[u], values[v], values[w]
        for row in range(len(starts) - 1):
            a = b = c = d = np.float32(0)
            # Unsigned indices spare the check for wrap-around.
            for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                weight, column = weights[entry], np.uint64(columns[entry])
                a += weight * np.float32(first[column])
                b += weight * np.float32(second[column])
                c += weight * np.float32(third[column])
                d += weight * np.float32(fourth[column])
            combined[t, row], combined[u, row], combined[v, row], combined[w, row] = a, b, c, d
    return combined


@kernel
def update_means(
    values: np.ndarray,
    regressors: np.ndarray,
    gains: np.ndarray,
    order: np.ndarray,
    edges: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The means m (steps, p, series) and forecast errors e of equation 5.

    The scans of step `t` are `order[edges[t]:edges[t + 1]]`.
    """
    n_series, p = values.shape[1], regressors.shape[1]
    means = np.empty((len(edges) - 1, p, n_series), np.float32)
    errors = np.empty_like(values)
    mean = np.zeros((p, n_series), np.float32)
    for t in range(len(edges) - 1):
        for position in range(edges[t], edges[t + 1]):
            i = order[position]
            for v in range(n_series):
                errors[i, v] = values[i, v]
            for j in range(p):
                regressor = regressors[i, j]
                for v in range(n_series):
                    errors[i, v] -= regressor * mean[j, v]
            for j in range(p):
                gain = gains[i, j]
                for v in range(n_series):
                    mean[j, v] += gain * errors[i, v]
        for j in range(p):
            for v in range(n_series):
                means[t, j, v] = mean[j, v]
    return means, errors


@kernel
def update_noise(
    errors: np.ndarray,
    precisions: np.ndarray,
    prior: np.ndarray,
    counts: np.ndarray,
    order: np.ndarray,
    edges: np.ndarray,
) -> np.ndarray:
    """S of equation 5, as (steps, q, q, voxels), given 1/Q for each scan and n for each step."""
    q, n_voxels = prior.shape
    noise = np.empty((len(counts), q, q, n_voxels), np.float32)
    total = np.zeros((q, q, n_voxels), np.float32)
    for a in range(q):
        for v in range(n_voxels):
            total[a, a, v] = prior[a, v]
    for t in range(len(counts)):
        share = np.float32(1 / counts[t])
        for a in range(q):
            for b in range(q):
                for position in range(edges[t], edges[t + 1]):
                    i = order[position]
                    precision = precisions[i]
                    for v in range(n_voxels):
                        total[a, b, v] += precision * errors[i, a, v] * errors[i, b, v]
                for v in range(n_voxels):
                    noise[t, a, b, v] = share * total[a, b, v]
    return noise


@kernel
def independent_evidence(centre: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The probability that independent normals, given as (steps, voxels), are all positive."""
    evidence = np.ones(centre.shape[1], np.float32)
    for t in range(len(centre)):
        for v in range(len(evidence)):
            if evidence[v] > _NEGLIGIBLE:
                evidence[v] *= 0.5 * math.erfc(-centre[t, v] / math.sqrt(2 * variance[t, v]))
            else:
                evidence[v] = 0
    return evidence


@kernel
def simulated_evidence(
    centre: np.ndarray,
    covariance: np.ndarray,
    between: np.ndarray,
    shocks: np.ndarray,
    scatter: np.ndarray,
    readout: np.ndarray,
    decay: np.float32,
    steps: np.ndarray,
    start: int,
) -> np.ndarray:
    """The share of trajectories that are never negative from step `start` on (17 and 18).

    A trajectory is `centre[t] + readout[t] @ state + between * scatter`, where along `steps`
    `state = decay * state + shocks[t] @ cholesky(covariance[t]).T`. All voxels share the shocks
    (batches, steps, p, q, draws). A batch ends when its last trajectory has been negative, and a
    voxel ends after any batch that leaves its evidence at or below one half.
    """
    n_batches, _, p, q, n_draws = shocks.shape
    evidence = np.zeros(centre.shape[2], np.float32)
    state = np.empty((p, q, n_draws), np.float32)
    root = np.empty((q, q), np.float32)
    value = np.empty(n_draws, np.float32)
    alive = np.empty(n_draws, np.int32)
    for v in range(len(evidence)):
        survivors = 0
        for batch in range(n_batches):
            state.fill(0)
            alive.fill(1)
            n_alive = np.int32(n_draws)
            for t in steps:
                _cholesky(covariance, t, v, root)
                for j in range(p):
                    for a in range(q):
                        for b in range(a + 1):
                            kept, scale = decay if b == 0 else np.float32(1), root[a, b]
                            for k in range(n_draws):
                                shock = scale * shocks[batch, t, j, b, k]
                                state[j, a, k] = kept * state[j, a, k] + shock
                if t < start:
                    continue
                for a in range(q):
                    middle = centre[t, a, v]
                    if len(between):
                        spread = between[a, v]
                        for k in range(n_draws):
                            value[k] = middle + spread * scatter[batch, a, k]
                    else:
                        for k in range(n_draws):
                            value[k] = middle
                    for j in range(p):
                        weight = readout[t, j]
                        for k in range(n_draws):
                            value[k] += weight * state[j, a, k]
                    n_alive = np.int32(0)
                    for k in range(n_draws):
                        alive[k] &= np.int32(value[k] >= 0)
                        n_alive = np.int32(n_alive + alive[k])
                if n_alive == 0:
                    break
            survivors += int(n_alive)
            evidence[v] = survivors / ((batch + 1) * n_draws)
            if evidence[v] <= _WORTH_MORE_DRAWS:
                break
    return evidence


@kernel
def _cholesky(covariance: np.ndarray, t: int, v: int, root: np.ndarray) -> None:
    """The lower factor at one step and voxel, with a zero column for each redundant series."""
    for b in range(len(root)):
        for a in range(b, len(root)):
            rest = covariance[t, a, b, v]
            for c in range(b):
                rest -= root[a, c] * root[b, c]
            if a == b:
                root[b, b] = math.sqrt(rest) if rest > _SINGULAR * covariance[t, b, b, v] else 0
            else:
                root[a, b] = rest / root[b, b] if root[b, b] > 0 else 0
