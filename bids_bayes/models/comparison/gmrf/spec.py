"""The registration of `gmrf`, the spatial competitor of Guhaniyogi and Spencer (2021)."""

from dataclasses import dataclass

from bids_bayes.models.base.estimator import Estimator
from bids_bayes.models.comparison.settings import PAPER, ComparisonSettings, stages
from bids_bayes.models.shared.citations import GUHANIYOGI
from bids_bayes.options import option


@dataclass(frozen=True)
class GmrfSettings(ComparisonSettings):
    precision_shape: float = option(1.0, "Shape of the gamma prior on the precision.", low=1e-6)
    precision_rate: float = option(0.001, "Rate of that prior.", low=1e-12)
    max_precision: float = option(
        2.0, "Largest precision of the field, relative to that of an estimate.", 0.01, 1000
    )


def _prior(settings: GmrfSettings) -> str:
    return (
        "an intrinsic Gaussian Markov random field prior over adjacent voxels, with a "
        f"Gamma({settings.precision_shape:g}, {settings.precision_rate:g}) prior on its "
        "precision [@guhaniyogi2021]"
    )


ESTIMATOR = Estimator(
    name="gmrf",
    title="Gaussian Markov random field",
    settings=GmrfSettings,
    citations=(GUHANIYOGI,),
    paper=PAPER | {"max_precision": 200.0},
    **stages("gmrf", "simbas", _prior),
)
