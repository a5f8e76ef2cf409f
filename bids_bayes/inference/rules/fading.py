"""A response that declines over the run."""

import numpy as np
from scipy.stats import false_discovery_control

from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.rules.decision import Decision
from bids_bayes.inference.settings.time import FadingSettings


def fading(posterior: Posterior, settings: FadingSettings) -> Decision:
    """Voxels are chosen by their whole-run effect, whose error says nothing of the change.

    To choose them by the early response would favour those in which noise makes a decline.
    """
    responding = np.flatnonzero(posterior.maps["ppositive"] > settings.responding)
    decline = posterior.maps["pdecline"][responding].astype(float)
    sign = np.zeros(len(posterior.effect), np.int8)
    discovered = false_discovery_control(1 - decline) <= settings.fdr
    sign[responding] = discovered & (decline > settings.threshold)
    return Decision(
        sign,
        f"Each flagged voxel responds, with probability above {settings.responding:g}, and does so "
        "less in the last third of the task than in the first, with probability above "
        f"{settings.threshold:g}. On average at most {settings.fdr:.3g} of them do not decline "
        "(Benjamini-Hochberg among the voxels that respond).",
    )
