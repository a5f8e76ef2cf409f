"""The default model on a group's summary."""

import numpy as np

from bids_bayes.inference.posterior import Posterior
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import Summary
from bids_bayes.models.btrr.default import fit
from bids_bayes.models.btrr.default.layout import Layout
from bids_bayes.models.btrr.spec import BtrrSettings
from bids_bayes.models.shared.spatial.noise import room_for_maps


def fit_summary(
    summary: Summary, layout: Layout, settings: BtrrSettings, context: Context
) -> Posterior:
    count = len(summary.noise_maps)
    maps = room_for_maps(len(summary.effect), count)
    maps[:, :count] = summary.noise_maps.T / np.sqrt(np.float32(count))
    return fit.fit_summary(summary, maps, True, layout, settings, context)
