"""Evidence that an effect stays positive."""

import numpy as np

from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.rules.decision import Decision
from bids_bayes.inference.settings.time import EvidenceSettings


def evidence(posterior: Posterior, settings: EvidenceSettings) -> Decision:
    return Decision(
        (posterior.maps["evidence"] > settings.threshold).astype(np.int8),
        f"Each flagged voxel's effect stays positive in the judged scans with evidence above "
        f"{settings.threshold:g}; the rule is one-sided and not corrected for multiple voxels.",
    )
