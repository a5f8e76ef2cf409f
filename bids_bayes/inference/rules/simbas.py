"""Simultaneous credible bands."""

import numpy as np

from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.rules.decision import Decision, pooled_blocks, signs, yardstick_of
from bids_bayes.inference.settings.effects import (
    SimbasSettings,
)


def simbas(posterior: Posterior, settings: SimbasSettings) -> Decision:
    """Simultaneous band scores, equation 5 of Miranda (2024), or their one-sided, nested form.

    In that form a draw counts against a voxel only if it has the wrong sign there, or at a voxel
    with a higher score. The voxels that stay unflagged then cost the others nothing.
    """
    spread = np.maximum(np.sqrt(posterior.variance), settings.sd_floor * yardstick_of(posterior))
    inverse = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    size, maxima = np.abs(posterior.effect) * inverse, np.zeros(1, np.float32)
    if settings.band == "flagged":
        # A shrunk posterior is skewed, and only its side that faces zero matters here.
        near = np.where(posterior.effect < 0, -posterior.maps["upper"], posterior.maps["lower"])
        size = np.maximum(near, 0) * inverse
    for voxels, draws in pooled_blocks(posterior):
        if settings.band == "all":
            deviation = np.abs(draws - posterior.effect[voxels]) * inverse[voxels]
        else:
            deviation = (draws * np.sign(posterior.effect[voxels]) <= 0) * size[voxels]
        maxima = np.maximum(maxima, deviation.max(axis=1))
    score = (len(maxima) - np.searchsorted(np.sort(maxima), size)) / len(maxima)
    guarantee = (
        "If the model holds, every flagged voxel has the sign shown, all at once, with "
        f"probability {1 - settings.alpha:.4g} (simultaneous credible band)."
    )
    if posterior.diagnostics.get("Band") == "resampled":
        guarantee = (
            f"The chance that any voxel without an effect is flagged is about {settings.alpha:.3g} "
            "at most (max-t test by resampling participants; not a credible band)."
        )
    return Decision(signs(score < settings.alpha, posterior), guarantee, {"psimbas": score})
