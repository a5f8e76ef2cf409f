"""The settings, methods text and citations of the connectivity model."""

from dataclasses import dataclass
from typing import Literal

from bids_bayes.models.base.estimator import Citation
from bids_bayes.models.shared.citations import SPENCER
from bids_bayes.options import option


@dataclass(frozen=True)
class ConnectivitySettings:
    connectivity_iterations: int = option(
        1000, "Sweeps of the graphical lasso after burn-in.", low=20
    )
    connectivity_burn_in: int = option(200, "Sweeps of the graphical lasso to discard.", low=0)
    connectivity_penalty: Literal["edge", "shared"] = option(
        "edge", "A lasso penalty for each edge, which spares strong edges, or one for all."
    )
    connectivity_penalty_shape: float = option(
        1.0, "Shape of the gamma prior on a penalty.", low=1e-6
    )
    connectivity_penalty_rate: float | None = option(
        None, "Rate of that prior; none is 1 / (regions × √samples).", low=1e-12
    )
    # The magnitudes of pure noise have a gap of up to two standard errors.
    connectivity_gap: float | Literal["posterior_sd"] = option(
        2.0,
        "Edge selection stops splitting at this many standard errors of a zero partial "
        "correlation, or at the median posterior SD.",
        low=1e-6,
    )


# What `--preset paper` changes.
PAPER = {
    "connectivity_penalty": "shared",
    "connectivity_penalty_rate": 0.01,
    "connectivity_burn_in": 100,
    "connectivity_gap": "posterior_sd",
}


def methods(settings: ConnectivitySettings) -> str:
    penalty = (
        "a penalty for each edge" if settings.connectivity_penalty == "edge" else "one penalty"
    )
    return (
        "Where an atlas was given, partial correlations between its regions were estimated with "
        f"the Bayesian graphical lasso with {penalty} [@wang2012]. "
        "One matrix describes the participants' regional baselines "
        "[@spencer2020], and one the regions' prewhitened residual time series. Edges were "
        "selected by sequential 2-means."
    )


CITATIONS = (
    Citation(
        "wang2012",
        """@article{wang2012,
  author = {Wang, Hao},
  title = {Bayesian Graphical Lasso Models and Efficient Posterior Computation},
  journal = {Bayesian Analysis},
  volume = {7},
  number = {4},
  pages = {867--886},
  year = {2012}
}""",
    ),
    SPENCER,
)
