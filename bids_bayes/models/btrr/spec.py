"""Settings and registration of Bayesian tensor response regression."""

from dataclasses import dataclass, replace
from typing import Literal

from bids_bayes.errors import UsageError
from bids_bayes.models.base.estimator import Estimator, Stage
from bids_bayes.models.btrr import methods
from bids_bayes.models.connectivity import settings as connectivity
from bids_bayes.models.shared.citations import GUHANIYOGI
from bids_bayes.options import option

# A mask's Monte Carlo error falls with the draws, and a small image can afford many.
_FEWEST_DRAWS, _MOST_DRAWS, _VOXEL_DRAWS = 40, 320, 7_000_000


@dataclass(frozen=True)
class BtrrSettings(connectivity.ConnectivitySettings):
    rank: tuple[int, ...] = option(
        (3,), "CP rank. Given several, the one of lowest DIC is taken.", low=1, high=20
    )
    tile: int = option(8, "Edge of a tile, in voxels; twice that on a surface.", low=2, high=128)
    tilings: int = option(4, "Shifted tilings whose posteriors are mixed.", low=1, high=64)
    whole_regions: bool = option(False, "Give each atlas region one tensor instead of tiles.")
    chains: int = option(1, "Chains for each tiling.", low=1)
    burn_in: int = option(12, "Sweeps to discard from each chain.", low=0)
    iterations: int | Literal["auto"] = option(
        "auto", "Sweeps of each chain after burn-in; auto gives smaller images more.", low=8
    )
    thin: int = option(1, "Keep one sweep in this many.", low=1)
    smoothness: float = option(0.85, "Prior correlation of a margin's neighbours.", 0, 0.99)
    spatial_noise: bool = option(True, "Model the noise's spatial patterns and local variance.")
    factors: int = option(8, "Patterns of noise that each tile learns from residuals.", 1, 32)
    least_size: float = option(0.3, "Smallest size of a term, in standard errors.", 1e-4, 1)
    voxel_term: bool = option(True, "Let single voxels depart from the low-rank tensor.")
    gain_sd: float = option(0.3, "Prior scale of a voxel's gain on the tensor.", 0.01, 10)
    likelihood: Literal["summary", "series"] = option(
        "summary",
        "A participant's data: each contrast's GLM estimate, or the time series with a tensor for "
        "each condition and independent voxels that share a variance and an AR(1) coefficient.",
    )
    subjects: Literal["random", "pooled"] = option(
        "random", "Whether participants' effects vary in the group model, or are one effect."
    )

    def __post_init__(self) -> None:
        if self.draws < 8:
            raise UsageError(
                f"btrr.iterations={self.iterations} with btrr.thin={self.thin} keeps fewer than 8 "
                "draws. Raise the first or lower the second."
            )

    @property
    def joint(self) -> bool:
        """Whether the group model is the published one, in which voxels share a noise variance."""
        return self.subjects == "pooled" and not (self.spatial_noise or self.voxel_term)

    @property
    def draws(self) -> int:
        """Kept from each chain."""
        return _FEWEST_DRAWS if self.iterations == "auto" else self.iterations // self.thin

    @property
    def length(self) -> int:
        """Of each chain after burn-in."""
        return self.draws * self.thin

    def for_size(self, n_voxels: int) -> "BtrrSettings":
        """With a number of iterations in place of `auto`."""
        if self.iterations != "auto":
            return self
        draws = min(max(_VOXEL_DRAWS // n_voxels // 8 * 8, _FEWEST_DRAWS), _MOST_DRAWS)
        return replace(self, iterations=draws * self.thin)


_RULES = ("s2m", "simbas", "ppm", "negligible")

ESTIMATOR = Estimator(
    name="btrr",
    title="Bayesian tensor response regression",
    settings=BtrrSettings,
    citations=(
        GUHANIYOGI,
        *connectivity.CITATIONS,
    ),
    participant=Stage(
        fit="bids_bayes.models.btrr.participant:fit_participant",
        rules=_RULES,
        active="ppm",
        paper_active="s2m",
        methods=methods.participant,
        needs_series=True,
    ),
    group=Stage(
        fit="bids_bayes.models.btrr.group:fit_group",
        rules=_RULES,
        active="ppm",
        paper_active="s2m",
        methods=methods.group,
        connectivity=True,
        check="bids_bayes.models.shared.pooled:check_samples",
        bytes_per_value=0.0,
    ),
    defaults={
        "simbas.band": "local",
        "s2m.gap_scale": 1.5,
        "ppm.min_errors": 0.1,
        "ppm.min_probability": 0.9,
    },
    paper={
        "rank": (1, 2, 3, 4, 5),
        "tile": 10,
        "tilings": 1,
        "whole_regions": True,
        "burn_in": 100,
        "iterations": 1000,
        "thin": 4,
        "smoothness": 0.0,
        "spatial_noise": False,
        "voxel_term": False,
        "likelihood": "series",
        "subjects": "pooled",
        "simbas.band": "all",
        "ppm.min_errors": 1.0,
        "ppm.fdr": 0.03,
        "s2m.gap": "posterior_sd",
        "s2m.gap_scale": 1.0,
        **connectivity.PAPER,
    },
)
