"""Summaries of streamed draws."""

from collections.abc import Mapping

import numpy as np

from bids_bayes.inference.diagnostics import convergence
from bids_bayes.inference.posterior import Draws, Posterior

_CHECKED = 1000


def summarize_draws(
    draws: Draws,
    n_voxels: int,
    standard_error: np.ndarray | None = None,
    *,
    traces: Mapping[str, np.ndarray] | None = None,
    diagnose: bool = True,
) -> Posterior:
    """Mean, variance, 95% interval and convergence, in one pass over the draws.

    Convergence is checked at about 1,000 evenly spaced voxels. Pass `diagnose=False` for
    independent draws, or where the first axis is not a set of chains of one posterior.
    """
    summaries = np.zeros((4, n_voxels), np.float32)
    stride = -(-n_voxels // _CHECKED)
    checked = []
    for voxels, block in draws.blocks():
        summaries[:, voxels] = moments_and_interval(pooled(block).T.copy())
        if diagnose:
            checked.append(block[..., voxels % stride == 0])
    mean, variance, lower, upper = summaries
    diagnostics, warnings = convergence(np.concatenate(checked, axis=2)) if diagnose else ({}, ())
    return Posterior(
        mean,
        variance,
        {"lower": lower, "upper": upper},
        standard_error,
        draws,
        diagnostics=diagnostics,
        traces=traces or {},
        warnings=warnings,
    )


def moments_and_interval(draws: np.ndarray) -> list[np.ndarray]:
    """Each row's mean, variance and 95% interval. The rows are sorted in place."""
    draws.sort(axis=1)
    moments = [draws.mean(axis=1), draws.var(axis=1, ddof=1)]
    return [*moments, _quantile(draws, 0.025), _quantile(draws, 0.975)]


def pooled(block: np.ndarray) -> np.ndarray:
    """(chain, draw, voxel) to (draw, voxel)."""
    return block.reshape(block.shape[0] * block.shape[1], block.shape[2])


def _quantile(ordered: np.ndarray, level: float) -> np.ndarray:
    below, fraction = divmod(level * (ordered.shape[1] - 1), 1)
    return (1 - fraction) * ordered[:, int(below)] + fraction * ordered[:, int(below) + 1]
