"""A response that stays positive, and is still there late in the run."""

import numpy as np

from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.rules.decision import Decision
from bids_bayes.inference.settings.time import LastingSettings


def lasting(posterior: Posterior, settings: LastingSettings) -> Decision:
    """The evidence alone passes a response that has stopped: the filter still remembers it."""
    weaker = np.minimum(posterior.maps["evidence"], posterior.maps["pkept"])
    return Decision(
        (weaker > settings.threshold).astype(np.int8),
        "Each flagged voxel's response lasts: the evidence that it stays positive, and the "
        f"probability that it is kept in the last third of the task, exceed {settings.threshold:g}."
        " The rule is one-sided and not corrected for multiple voxels.",
    )
