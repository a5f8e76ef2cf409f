"""Effects that are credibly too small to matter."""

import numpy as np
from scipy import special

from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.rules.decision import Decision, pooled_blocks
from bids_bayes.inference.settings.effects import NegligibleSettings


def negligible(posterior: Posterior, settings: NegligibleSettings) -> Decision:
    assert settings.min_effect is not None
    size, level = settings.min_effect, settings.probability
    probability = np.zeros(len(posterior.effect), np.float32)
    for voxels, draws in pooled_blocks(posterior):
        probability[voxels] = np.mean(np.abs(draws) < size, axis=0)
    flagged = probability >= level
    guarantee = (
        f"If the model holds, each flagged voxel's effect is smaller than {size:g}, in both "
        f"directions, with probability {level:g} or more."
    )
    # A shrinkage prior takes an effect that it has missed for none, and is sure of it.
    if settings.own_evidence and posterior.estimate is not None:
        reach = special.stdtrit(posterior.dof, level) * posterior.standard_error
        flagged &= np.abs(posterior.estimate) + reach < size
        guarantee += (
            f" Whatever the prior, at most {1 - level:.3g} of the voxels with a larger effect are "
            "flagged, since each must also pass the GLM's two one-sided tests."
        )
    return Decision(flagged.astype(np.int8), guarantee, {"pnegligible": probability})
