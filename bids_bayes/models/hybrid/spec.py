"""Settings and registration of `hybrid`."""

from dataclasses import dataclass
from typing import Literal

from bids_bayes.models.base.estimator import Estimator, Stage
from bids_bayes.models.shared.citations import MIRANDA
from bids_bayes.options import option


@dataclass(frozen=True)
class HybridSettings:
    tile: int = option(6, "Edge, in voxels, of the regions where there is no atlas.", 1, 32)
    local_variance: float = option(0.5, "Share of each region's variance in its basis.", 0.01, 1)
    global_variance: float = option(0.9, "Share of that variance kept across regions.", 0.01, 1)
    max_components: int = option(500, "Most components across regions.", 1)
    standardize: bool = option(True, "Give every voxel the same variance in the basis.")
    remainder: Literal["keep", "drop"] = option("keep", "What to do with what the basis misses.")
    wavelet: str = option("sym8", "The orthogonal wavelet in time, by its PyWavelets name.")
    widen: bool = option(True, "Widen the posterior where the residuals show more noise.")
    draws: int = option(1000, "Number of independent posterior draws.", 100, 100_000)


def methods(settings: HybridSettings) -> str:
    remainder = {
        "keep": "Unlike in that paper, what the basis missed was regressed voxel by voxel in the "
        "same way and added back. ",
        "drop": "",
    }[settings.remainder]
    widened = settings.widen * (
        "The posterior was widened where nearby residuals held more noise at the contrast's "
        "frequencies than the model implied. "
    )
    return (
        "Time series were projected on a composite-hybrid basis [@miranda2024]: principal "
        f"components within regions ({settings.local_variance:.0%} of the variance), then across "
        f"regions ({settings.global_variance:.0%}; at most {settings.max_components} components). "
        f"Each component was regressed on the design in the {settings.wavelet} wavelet domain, "
        f"with long-memory noise in each run. {remainder}{widened}Joint credible bands came "
        f"from {settings.draws} independent draws, mapped back to the voxels."
    )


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
        unmasked=("ppm",),
        needs_series=True,
    ),
    paper={
        "local_variance": 0.9,
        "standardize": False,
        "remainder": "drop",
        "wavelet": "haar",
        "widen": False,
    },
)
