"""The settings, methods text and citations of the connectivity model."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from bids_bayes.models.base.estimator import Citation
from bids_bayes.models.shared.citations import SPENCER
from bids_bayes.options import option

EDGE_FDR = 0.05


@dataclass(frozen=True)
class ConnectivitySettings:
    connectivity_iterations: int | None = option(
        None,
        "Sweeps of the graphical lasso after burn-in; none is 1000, or 4000 for few regions with "
        "few samples.",
        low=20,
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

    def sweeps(self, n_regions: int, n_samples: float) -> int:
        """Few samples make the chain slow to mix, and few regions make its sweeps cheap."""
        small = n_regions <= 30 and n_samples < 5 * n_regions
        return self.connectivity_iterations or (4000 if small else 1000)


# What `--preset paper` changes.
PAPER = {
    "connectivity_penalty": "shared",
    "connectivity_penalty_rate": 0.01,
    "connectivity_iterations": 1000,
    "connectivity_burn_in": 100,
    "connectivity_gap": "posterior_sd",
}


def methods(settings: ConnectivitySettings, networks: Collection[str]) -> str:
    penalty = (
        "a penalty for each edge" if settings.connectivity_penalty == "edge" else "one penalty"
    )
    sources = {
        "timeseries": "the regions' prewhitened residual time series",
        "subjects": "the participants' regional baselines [@spencer2020]",
    }
    return (
        "Partial correlations between the atlas's regions were estimated with the Bayesian "
        f"graphical lasso with {penalty} [@wang2012], from "
        f"{' and from '.join(text for name, text in sources.items() if name in networks)}. "
        "Edges were selected by sequential 2-means."
    )


def people_methods(jackknifed: bool, tested: bool) -> str:
    values = "their own partial correlations"
    if jackknifed:
        values = "jackknife values of the mean correlation matrix's partial correlations"
    return (
        "For the time series the participant was the unit: intervals were t intervals across "
        f"participants, from {values}, and a selected edge also had to differ from zero at a false "
        f"discovery rate of {EDGE_FDR}."
    ) + tested * " The same values were regressed on the group design to test its terms."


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
