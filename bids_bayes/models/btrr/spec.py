"""Settings and registration of Bayesian tensor response regression."""

from dataclasses import dataclass
from typing import Literal

from bids_bayes.errors import UsageError
from bids_bayes.models.base.estimator import Citation, Estimator, Stage
from bids_bayes.models.connectivity import settings as connectivity
from bids_bayes.models.shared.citations import GUHANIYOGI
from bids_bayes.options import option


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
    iterations: int = option(60, "Sweeps of each chain after burn-in.", low=8)
    thin: int = option(2, "Keep one sweep in this many.", low=1)
    smoothness: float = option(0.85, "Prior correlation of a margin's neighbours.", 0, 0.99)
    spatial_noise: bool = option(True, "Model the noise's spatial patterns and local variance.")
    factors: int = option(8, "Patterns of noise that each tile learns from residuals.", 1, 32)
    least_size: float = option(0.3, "Smallest size of a term, in standard errors.", 1e-4, 1)
    voxel_term: bool = option(True, "Let single voxels depart from the low-rank tensor.")
    gain_sd: float = option(0.3, "Prior scale of those departures, as a share of it.", 0.01, 10)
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
        return self.iterations // self.thin


def _tensors(settings: BtrrSettings) -> str:
    ranks = ", ".join(map(str, settings.rank))
    rank = f"rank {ranks}" if len(settings.rank) == 1 else f"rank chosen by DIC among {ranks}"
    where = f"tiles of {settings.tile} voxels a side"
    if settings.whole_regions:
        where = f"each atlas region, if any, and elsewhere within {where}"
    text = (
        f"Within {where}, effects formed a tensor with a CP decomposition of {rank} and a "
        "multiway stick-breaking shrinkage prior. "
    )
    if settings.smoothness:
        text += f"Neighbours in a margin had a prior correlation of {settings.smoothness:g}. "
    if settings.tilings > 1:
        text += f"The posteriors of {settings.tilings} shifted tilings were mixed equally. "
    return text + (
        f"Each tensor had {settings.chains} Gibbs chain(s) of {settings.iterations} sweeps after "
        f"{settings.burn_in} of burn-in, thinned by {settings.thin}. "
    )


def _summary_noise(settings: BtrrSettings) -> str:
    noise = "independent errors"
    if settings.spatial_noise:
        noise = "separable AR(1) spatial correlation of their errors, estimated from residuals"
    text = (
        "The data were the GLM's t statistics, moderated [@smyth2004] and turned into z scores, "
        f"with {noise}. "
    )
    if settings.voxel_term:
        text += "Given the tensors, each voxel could depart from them by a spike-and-slab term. "
    return text


def _participant_methods(settings: BtrrSettings) -> str:
    data = _summary_noise(settings)
    if settings.likelihood == "series":
        data = (
            "The data were the time series after removal of nuisance regressors, with AR(1) errors "
            "whose coefficient and variance were shared by a tensor's voxels. "
        )
    opening = "Effects were estimated by Bayesian tensor response regression [@guhaniyogi2021]. "
    return (opening + data + _tensors(settings)).strip()


def _group_methods(settings: BtrrSettings) -> str:
    data = "Participants were random effects. " + _summary_noise(settings)
    if settings.subjects == "pooled":
        data = "Participants were pooled as fixed effects. " + _summary_noise(settings)
    if settings.joint:
        data = (
            "Participants were pooled as fixed effects, with independent errors of one variance. "
            "Regional baselines, if estimated, were sampled jointly with the effects. "
        )
    opening = "Group effects were estimated by Bayesian tensor response regression [@spencer2020]. "
    return opening + data + _tensors(settings)


_RULES = ("s2m", "simbas", "ppm", "negligible")

ESTIMATOR = Estimator(
    name="btrr",
    title="Bayesian tensor response regression",
    settings=BtrrSettings,
    citations=(
        GUHANIYOGI,
        Citation(
            "smyth2004",
            """@article{smyth2004,
  author = {Smyth, Gordon K.},
  title = {Linear Models and Empirical {Bayes} Methods for Assessing Differential Expression in
           Microarray Experiments},
  journal = {Statistical Applications in Genetics and Molecular Biology},
  volume = {3},
  year = {2004}
}""",
        ),
        *connectivity.CITATIONS,
    ),
    participant=Stage(
        fit="bids_bayes.models.btrr.participant:fit_participant",
        rules=_RULES,
        active="ppm",
        paper_active="s2m",
        methods=_participant_methods,
        needs_series=True,
    ),
    group=Stage(
        fit="bids_bayes.models.btrr.group:fit_group",
        rules=_RULES,
        active="ppm",
        paper_active="s2m",
        methods=_group_methods,
        connectivity=True,
        check="bids_bayes.models.shared.pooled:check_samples",
        bytes_per_value=0.0,
    ),
    defaults={
        "simbas.band": "flagged",
        "s2m.gap_scale": 2.5,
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
