"""Settings and registration of `cpbasis`."""

from dataclasses import dataclass
from typing import Literal

from bids_bayes.errors import UsageError
from bids_bayes.models.base.estimator import Estimator, Stage
from bids_bayes.models.shared.citations import MIRANDA
from bids_bayes.options import option


@dataclass(frozen=True)
class CpBasisSettings:
    rank: int | Literal["auto"] = option(
        "auto", "Number of basis maps; auto chooses among the ranks, and 0 uses none.", 0, 200
    )
    ranks: tuple[int, ...] = option((2, 5, 10, 20, 30, 40), "The ranks to cross-validate.", 1, 200)
    folds: int = option(10, "Folds of the cross-validation; at most one for each subject.", 2)
    sweeps: int = option(100, "Most sweeps of alternating least squares.", 1)
    tolerance: float = option(
        1e-4, "Stop when a sweep explains less than this share of the sum of squares.", 0, 1
    )
    fold_sweeps: int = option(6, "Sweeps for each rank in a fold, from the rank before.", 1)
    remainder: Literal["keep", "drop"] = option("keep", "What to do with what the basis misses.")
    neighbourhood_mm: float = option(
        10.0, "FWHM over which a kept remainder and its variance are pooled.", 0.01
    )
    variance_dof: float = option(
        20.0, "Weight of the neighbourhood's variance with a kept remainder, in subjects.", 0, 1000
    )
    draws: int = option(1000, "Number of independent draws or resamples.", 100, 100_000)

    def __post_init__(self) -> None:
        if self.rank == 0 and self.remainder == "drop":
            raise UsageError("cpbasis.rank=0 with remainder=drop leaves nothing. Raise the rank.")


def methods(settings: CpBasisSettings) -> str:
    if settings.rank != "auto" or len(set(settings.ranks)) == 1:
        rank = f"of rank {settings.ranks[0] if settings.rank == 'auto' else settings.rank}"
    else:
        rank = (
            f"whose rank was chosen from {', '.join(map(str, sorted(set(settings.ranks))))} by "
            f"cross-validation over at most {settings.folds} folds"
        )
    basis = (
        "Participants' effect maps were decomposed within the mask into a canonical polyadic "
        f"tensor basis {rank} [@miranda2024]. "
    )
    if settings.remainder == "drop":
        return basis + (
            "The loadings were regressed on the group design under a vague matrix-normal "
            f"inverse-Wishart prior, and {settings.draws} independent posterior draws were mapped "
            "back to the voxels."
        )
    target = f"the local average ({settings.neighbourhood_mm:g} mm FWHM)"
    opening = f"Each voxel's effect was shrunk, under a heavy-tailed prior, towards {target}. "
    if settings.rank != 0:
        opening = basis + (
            "Unlike in that paper, what the basis missed was kept: each voxel's effect was shrunk, "
            f"under a heavy-tailed prior, towards the fit of the basis plus {target} of the "
            "remainder. "
        )
    return opening + (
        "Each voxel's variance was the GLM's, pooled with its neighbourhood's, which counted for "
        f"{settings.variance_dof:g} degrees of freedom. Family-wise error was held by a max-t "
        f"test with {settings.draws} resamples of the participants' residuals (random signs, or "
        "random rotations where few people carried a term), not by a credible band."
    )


ESTIMATOR = Estimator(
    name="cpbasis",
    title="CP tensor basis model",
    settings=CpBasisSettings,
    citations=(MIRANDA,),
    group=Stage(
        "bids_bayes.models.cpbasis.fit:fit_group",
        ("simbas", "ppm"),
        "simbas",
        methods,
        unmasked=("ppm",),
        check="bids_bayes.models.cpbasis.fit:check_samples",
        bytes_per_value=16.0,
    ),
    paper={
        "ranks": tuple(range(10, 81, 5)),
        "remainder": "drop",
        "simbas.alpha": 0.01,
        "simbas.min_cluster_mm3": 1000.0,  # 125 voxels of 2 mm
    },
)
