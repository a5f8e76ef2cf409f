"""The GLM's maps: test statistics from its summaries."""

import numpy as np
from scipy import special

from bids_bayes.design.types import Contrast
from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.student import t_to_z
from bids_bayes.models.base.data import Summary
from bids_bayes.models.shared.summary.contrast import independent_rows

_SMALLEST_P = 1e-300


def with_statistics(summary: Summary, contrast: Contrast, names: tuple[str, ...]) -> Posterior:
    ratio = summary.effect.astype(float) / summary.standard_error
    if contrast.test == "t":
        z = t_to_z(ratio, summary.dof)
        maps = {"t": ratio, "z": z, "p": 2 * special.ndtr(-np.abs(z))}
    else:
        p = special.fdtrc(len(independent_rows(contrast, names)), summary.dof, ratio**2)
        maps = {"F": ratio**2, "z": -special.ndtri(np.clip(p, _SMALLEST_P, 1 - 1e-16)), "p": p}
    return Posterior(
        summary.effect,
        summary.standard_error**2,
        maps,
        summary.standard_error,
        diagnostics={"DegreesOfFreedom": round(float(np.median(summary.dof)), 2)},
    )
