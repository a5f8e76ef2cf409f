"""Rank-normalised split R-hat and effective sample size (Vehtari et al. 2021).

Every function takes (chain, draw, element) and works on all elements at once.
"""

import numpy as np
from scipy import fft, special

MIN_DRAWS = 8


def rhat(draws: np.ndarray) -> np.ndarray:
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    return np.fmax(_plain_rhat(_normal_scores(halves)), _plain_rhat(_normal_scores(folded)))


def ess_bulk(draws: np.ndarray) -> np.ndarray:
    return _plain_ess(_normal_scores(_split(draws)))


def ess_tail(draws: np.ndarray) -> np.ndarray:
    low, high = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
    return np.fmin(_plain_ess(_split(draws <= low) * 1.0), _plain_ess(_split(draws <= high) * 1.0))


def convergence(draws: np.ndarray, components: int = 1) -> tuple[dict[str, float], tuple[str, ...]]:
    """The figures for a sidecar, and a warning when they are poor.

    Where the chains come in consecutive sets, one for each of a mixture's `components`, R-hat is
    the root mean square over the sets, and their effective sample sizes add up.
    """
    draws = draws[..., np.ptp(draws, axis=(0, 1)) > 0]
    if draws.shape[1] < MIN_DRAWS:
        return {}, ("There are too few draws to check convergence. Run more iterations.",)
    if not draws.shape[2]:
        return {}, ()
    sets = np.concatenate(np.split(draws, components), axis=2)
    spread, bulk, tail = (f(sets).reshape(components, -1) for f in (rhat, ess_bulk, ess_tail))
    spread = np.sqrt(np.mean(np.nan_to_num(spread, nan=1.0, posinf=1e6) ** 2, axis=0))
    bulk, tail = np.nansum(bulk, axis=0), np.nansum(np.where(np.isfinite(tail), tail, bulk), axis=0)
    figures = {
        "RhatMedian": np.median(spread),
        "RhatMax": spread.max(),
        "RhatShareAbove1.1": np.mean(spread > 1.1),
        "EssBulkMedian": np.median(bulk),
        "EssBulkMin": bulk.min(),
        "EssTailMedian": np.median(tail),
        "EssTailMin": tail.min(),
    }
    report = {name: round(float(value), 3) for name, value in figures.items()}
    report |= {"Chains": len(draws), "Draws": draws.shape[1], "Checked": draws.shape[2]}
    faults = []
    if (share := report["RhatShareAbove1.1"]) > 0.1:
        faults.append(f"split R-hat is above 1.1 for {share:.0%} of the effects checked")
    if (size := report["EssBulkMedian"]) < 100:
        faults.append(f"the median effective sample size is only {size:.0f}")
    warning = f"The sampler has not converged well: {', and '.join(faults)}."
    return report, (f"{warning} Run more iterations (see --set).",) if faults else ()


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """The normal quantile of each draw's rank, with ties at their mean rank."""
    flat = draws.reshape(-1, draws.shape[2]).T
    order = np.argsort(flat, axis=1)
    ordered = np.take_along_axis(flat, order, axis=1)
    count = flat.shape[1]
    position = np.arange(count)
    edge = np.ones((len(flat), 1), bool)
    differs = np.diff(ordered, axis=1) > 0
    first = np.maximum.accumulate(np.where(np.hstack([edge, differs]), position, 0), axis=1)
    ends = np.where(np.hstack([differs, edge]), position, count)
    last = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
    by_twice_rank = special.ndtri((np.arange(2 * count - 1) / 2 + 0.625) / (count + 0.25))
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, by_twice_rank[first + last], axis=1)
    return scores.T.reshape(draws.shape)


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance within chains, and the estimate of the marginal variance."""
    length = draws.shape[1]
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    return within, within * (length - 1) / length + draws.mean(axis=1).var(axis=0, ddof=1)


def _plain_rhat(draws: np.ndarray) -> np.ndarray:
    within, marginal = _variances(draws)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(marginal / within)


def _plain_ess(draws: np.ndarray) -> np.ndarray:
    """Geyer's initial monotone sequence estimate."""
    chains, length, _ = draws.shape
    padded = fft.next_fast_len(2 * length)
    spectrum = fft.rfft(draws - draws.mean(axis=1, keepdims=True), padded, axis=1)
    covariance = fft.irfft(np.mean(np.abs(spectrum) ** 2, axis=0), padded, axis=0)[:length] / length
    within, marginal = _variances(draws)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = 1 - (within - covariance) / marginal
    correlation[0] = 1
    pairs = correlation[0 : length - 1 : 2] + correlation[1:length:2]
    time = 2 * np.maximum(np.minimum.accumulate(pairs, axis=0), 0).sum(axis=0) - 1
    total = chains * length
    return total / np.maximum(time, 1 / np.log10(total))
