"""The registration of `spikeslab`, the spike-and-slab competitor of Spencer et al. (2020)."""

from dataclasses import dataclass

from bids_bayes.errors import UsageError
from bids_bayes.models.base.estimator import Estimator
from bids_bayes.models.comparison.settings import PAPER, ComparisonSettings, stages
from bids_bayes.models.shared.citations import SPENCER
from bids_bayes.options import option


@dataclass(frozen=True)
class SpikeSlabSettings(ComparisonSettings):
    spike_variance: float = option(0.1, "Variance of the spike.", low=1e-12)
    slab_variances: tuple[float, ...] = option(
        (16.0, 36.0, 100.0, 400.0), "Equally likely values of the slab's variance.", low=1e-12
    )
    inclusion: float | None = option(
        None, "Prior probability of the slab; none learns it from the image.", 1e-9, 1 - 1e-9
    )

    def __post_init__(self) -> None:
        if min(self.slab_variances) <= self.spike_variance:
            raise UsageError(
                f"Setting spikeslab.slab_variances has {min(self.slab_variances):g}. Give values "
                f"above spikeslab.spike_variance, which is {self.spike_variance:g}."
            )


def _prior(settings: SpikeSlabSettings) -> str:
    inclusion = "learned from the image" if settings.inclusion is None else settings.inclusion
    return f"a spike-and-slab prior with a prior inclusion probability {inclusion} [@spencer2020]"


ESTIMATOR = Estimator(
    name="spikeslab",
    title="Spike-and-slab selection",
    settings=SpikeSlabSettings,
    citations=(SPENCER,),
    # A Beta(2, 2) probability of its own gives each voxel a prior inclusion of one half.
    paper=PAPER | {"slab_variances": (10.0,), "inclusion": 0.5},
    **stages("spikeslab", "ppm", _prior),
)
