"""The registration of `gdp`, the vectorised competitor of Spencer et al. (2020)."""

from dataclasses import dataclass
from typing import Literal

from bids_bayes.models.base.estimator import Estimator
from bids_bayes.models.comparison.settings import PAPER, ComparisonSettings, stages
from bids_bayes.models.shared.citations import SPENCER
from bids_bayes.options import option


@dataclass(frozen=True)
class GdpSettings(ComparisonSettings):
    shrinkage: Literal["voxel", "region"] = option(
        "voxel",
        "voxel: a rate for each voxel and one global scale. "
        "region: one rate and one scale for each atlas region.",
    )
    rate_shape: float = option(3.0, "Shape of the gamma prior on the rate.", low=0.5, high=100)
    rate_rate: float = option(3 ** (1 / 6), "Rate of that prior.", low=0.01, high=100)
    scale_shape: float = option(2.0, "Shape of the gamma prior on the scale.", low=0.1, high=100)
    scale_rate: float = option(1.0, "Rate of that prior.", low=0.01, high=100)


def _prior(settings: GdpSettings) -> str:
    return (
        "a generalized double Pareto shrinkage prior with a rate for each "
        f"{settings.shrinkage} [@spencer2020]"
    )


ESTIMATOR = Estimator(
    name="gdp",
    title="Generalized double Pareto shrinkage",
    settings=GdpSettings,
    citations=(SPENCER,),
    paper=PAPER | {"shrinkage": "region"},
    **stages("gdp", "ppm", _prior),
)
