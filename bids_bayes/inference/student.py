"""Student's t: its normal scores, and a posterior with such margins, without its draws."""

import numpy as np
from scipy import special

from bids_bayes.inference.posterior import Draws, Posterior


def t_to_z(t: np.ndarray, dof: float | np.ndarray) -> np.ndarray:
    """The z with the tail area of each t, by Wallace's bound where that area underflows."""
    size = np.abs(t, dtype=float)
    z = -special.ndtri(special.stdtr(dof, -size))
    return np.sign(t) * np.where(z < 37, z, np.sqrt((dof - 0.5) * np.log1p(size**2 / dof)))


def student_posterior(
    effect: np.ndarray, scale: np.ndarray, dof: float | np.ndarray, draws: Draws
) -> Posterior:
    """Below 3 degrees of freedom, where the variance grows without bound, it is taken at 3."""
    reach = (special.stdtrit(dof, 0.975) * scale).astype(np.float32)
    finite = np.maximum(dof, 3)
    return Posterior(
        effect,
        (scale**2 * finite / (finite - 2)).astype(np.float32),
        {"lower": effect - reach, "upper": effect + reach},
        draws=draws,
        diagnostics={"DegreesOfFreedom": round(float(np.median(dof)), 2)},
    )
