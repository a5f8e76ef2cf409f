"""Simultaneous credible bands."""

import numpy as np

from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.rules.decision import Decision, pooled_blocks, signs, yardstick_of
from bids_bayes.inference.settings.effects import (
    SimbasSettings,
)


def simbas(posterior: Posterior, settings: SimbasSettings) -> Decision:
    """Simultaneous band scores, equation 5 of Miranda (2024)."""
    spread = np.maximum(np.sqrt(posterior.variance), settings.sd_floor * yardstick_of(posterior))
    inverse = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    maxima = np.zeros(1, np.float32)
    for voxels, draws in pooled_blocks(posterior):
        deviation = np.abs(draws - posterior.effect[voxels]) * inverse[voxels]
        maxima = np.maximum(maxima, deviation.max(axis=1))
    below = np.searchsorted(np.sort(maxima), np.abs(posterior.effect) * inverse)
    score = (len(maxima) - below) / len(maxima)
    return Decision(
        signs(score < settings.alpha, posterior),
        f"If the model holds, every flagged voxel has the sign shown, all at once, with "
        f"probability {1 - settings.alpha:.4g} (simultaneous credible band).",
        {"psimbas": score},
    )
