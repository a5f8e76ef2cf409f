"""Settings and registration of `hybrid`."""

from dataclasses import dataclass

from bids_bayes.models.cpbasis.spec import MIRANDA
from bids_bayes.models.estimator import Estimator, Stage
from bids_bayes.options import option


@dataclass(frozen=True)
class HybridSettings:
    draws: int = option(1000, "Number of posterior draws.", 100, 100_000)


def methods(settings: HybridSettings) -> str:
    return "Time series were regressed in a composite-hybrid basis [@miranda2024]."


ESTIMATOR = Estimator(
    name="hybrid",
    title="Composite-hybrid basis model",
    settings=HybridSettings,
    citations=(MIRANDA,),
    participant=Stage(
        "bids_bayes.models.hybrid.fit:fit_participant",
        ("simbas", "ppm"),
        "simbas",
        methods,
        needs_series=True,
    ),
)
