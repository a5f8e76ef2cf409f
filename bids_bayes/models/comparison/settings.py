"""The settings and the registration that the three comparison models share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from bids_bayes.models.base.estimator import Stage
from bids_bayes.options import option


@dataclass(frozen=True)
class ComparisonSettings:
    draws: int = option(400, "Independent posterior draws.", low=40)
    noise: Literal["voxel", "shared"] = option(
        "voxel",
        "voxel: each voxel's calibrated standard error, which is also the unit of the prior. "
        "shared: one noise variance for the image, and the prior in units of the noise SD.",
    )
    subjects: Literal["random", "pooled"] = option(
        "random", "At group level, whether differences between subjects count as error."
    )


PAPER = {"draws": 1000, "noise": "shared", "subjects": "pooled", "s2m.gap": "posterior_sd"}
PAPER |= {"s2m.gap_scale": 1.0, "ppm.min_probability": 0.5}


def stages(name: str, active: str, prior: Callable[[Any], str]) -> dict[str, Any]:
    """Both levels of the estimator `name`. `prior` describes it, given its settings."""

    def methods(settings: ComparisonSettings) -> str:
        noise = {
            "voxel": "each with its own standard error",
            "shared": "with one noise variance for all voxels",
        }[settings.noise]
        return (
            f"The GLM's estimates, {noise}, were given {prior(settings)}. "
            f"Inference rests on {settings.draws} independent posterior draws."
        )

    def group_methods(settings: ComparisonSettings) -> str:
        effects = "random" if settings.subjects == "random" else "fixed"
        return f"{methods(settings)} Participants were treated as {effects} effects."

    fit, rules = f"bids_bayes.models.comparison.{name}.fit:fit", ("ppm", "simbas", "s2m")
    unmasked = () if active == "ppm" else ("ppm",)
    check = "bids_bayes.models.shared.pooled:check_samples"
    return {
        "participant": Stage(fit, rules, active, methods, "s2m", unmasked),
        "group": Stage(
            fit, rules, active, group_methods, "s2m", unmasked, check=check, bytes_per_value=0.0
        ),
        # These priors have no mass at zero, and so overrate weak voxels. Under the rate alone,
        # strong voxels would pay for many of them.
        "defaults": {"s2m.gap_scale": 2.5, "ppm.min_probability": 0.9},
    }
