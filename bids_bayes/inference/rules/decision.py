"""What a rule returns, and what rules share."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.summaries import pooled


@dataclass(frozen=True, eq=False)
class Decision:
    """`sign` is 1 or -1 at flagged voxels and 0 elsewhere. `maps` are the rule's own statistics."""

    sign: np.ndarray
    guarantee: str
    maps: Mapping[str, np.ndarray] = field(default_factory=dict)


def pooled_blocks(posterior: Posterior) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    if posterior.draws is None:
        raise ValueError("This rule needs a posterior with draws.")
    return ((voxels, pooled(block)) for voxels, block in posterior.draws.blocks() if len(voxels))


def yardstick_of(posterior: Posterior) -> np.ndarray:
    error = posterior.standard_error
    return np.sqrt(posterior.variance) if error is None else error


def least_errors(posterior: Posterior) -> float:
    """The smallest effect, in standard errors, that the model asks a rule to demand."""
    return float(posterior.diagnostics.get("LeastErrors", 0))


def signs(flagged: np.ndarray, posterior: Posterior) -> np.ndarray:
    return (flagged * np.where(posterior.effect < 0, -1, 1)).astype(np.int8)
