"""The false discovery rate of p values."""

from scipy.stats import false_discovery_control

from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.rules.decision import Decision, signs
from bids_bayes.inference.settings.effects import (
    FdrSettings,
)


def fdr(posterior: Posterior, settings: FdrSettings) -> Decision:
    return Decision(
        signs(false_discovery_control(posterior.maps["p"]) <= settings.q, posterior),
        f"On average at most {settings.q:.3g} of the flagged voxels have no effect "
        "(Benjamini-Hochberg, two-sided).",
    )
