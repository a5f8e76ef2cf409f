"""Posterior probability maps, cut at a Bayesian false discovery rate."""

import numpy as np

from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.rules.decision import (
    Decision,
    least_errors,
    pooled_blocks,
    signs,
    yardstick_of,
)
from bids_bayes.inference.settings.effects import PpmSettings


def ppm(posterior: Posterior, settings: PpmSettings) -> Decision:
    maps = {}
    if "ppi" in posterior.maps:
        probability, claim = posterior.maps["ppi"], "be inactive"
    else:
        given = settings.min_effect is not None
        errors = max(settings.min_errors, least_errors(posterior))
        limit = np.broadcast_to(
            np.float32(settings.min_effect) if given else errors * yardstick_of(posterior),
            posterior.effect.shape,
        )
        size = f"{settings.min_effect:g}" if given else f"{errors:g} times the GLM's standard error"
        claim = f"lack an effect of their sign larger than {size}"
        probability = maps["prob"] = np.zeros(len(limit), np.float32)
        for voxels, draws in pooled_blocks(posterior):
            toward = np.where(posterior.effect[voxels] < 0, np.float32(-1), np.float32(1))
            probability[voxels] = np.mean(draws * toward > limit[voxels], axis=0)
    flagged = bayesian_fdr(probability, settings.fdr) & (probability >= settings.min_probability)
    return Decision(
        signs(flagged, posterior),
        f"If the model holds, at most {settings.fdr:.3g} of the flagged voxels are expected to "
        f"{claim} (Bayesian false discovery rate).",
        maps,
    )


def bayesian_fdr(probability: np.ndarray, level: float) -> np.ndarray:
    """The most voxels whose mean probability of being null is at most `level`; ties go together."""
    values, counts = np.unique(probability, return_counts=True)
    values, counts = values[::-1], counts[::-1]
    rate = np.cumsum((1 - values.astype(float)) * counts) / np.cumsum(counts)
    return probability >= values[rate <= level].min(initial=np.inf)
