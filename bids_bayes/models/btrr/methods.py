"""The methods paragraph, for the model that the settings select."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bids_bayes.models.btrr.spec import BtrrSettings


def participant(settings: "BtrrSettings") -> str:
    if settings.likelihood == "summary":
        return _default("Effects", "guhaniyogi2021", "the residual time series", settings)
    return (
        "Effects were estimated by Bayesian tensor response regression [@guhaniyogi2021]. The data "
        "were the time series after removal of nuisance regressors, with AR(1) errors whose "
        "coefficient and variance were shared by a tensor's voxels. "
    ) + _published(settings, "an inverse-gamma")


def group(settings: "BtrrSettings") -> str:
    if settings.joint:
        return (
            "Group effects were estimated by Bayesian tensor response regression [@spencer2020]. "
            "Participants were pooled as fixed effects, with independent errors of one variance. "
            "Regional baselines, if estimated, were sampled jointly with the effects. "
        ) + _published(settings, "a gamma")
    people = "random effects" if settings.subjects == "random" else "pooled as fixed effects"
    text = _default("Group effects", "spencer2020", "the participants' residual maps", settings)
    return f"{text} Participants were {people}."


def _default(subject: str, paper: str, residuals: str, settings: "BtrrSettings") -> str:
    text = (
        f"{subject} were estimated by an extension of Bayesian tensor response regression "
        f"[@{paper}], fitted to the GLM's t statistics as z scores. {_tensors(settings)}. In place "
        "of the published prior, each component took its size from a geometric series, with "
        "frequencies learned across tiles, and margins were AR(1) with a correlation of "
        f"{settings.smoothness:g} and Student's t innovations. "
    )
    if settings.voxel_term:
        text += (
            "Each voxel multiplied the tensor by its own spike-and-slab gain, and added an "
            "independent normal effect. "
        )
    if settings.spatial_noise:
        text += (
            f"Errors were white but for up to {settings.factors} principal components of "
            f"{residuals} and the smoothest cosine modes of each tile, with variances estimated by "
            "cross-fitting. Effects could also lie along those patterns. "
        )
    else:
        text += "Errors were independent. "
    if settings.tilings > 1:
        text += (
            f"The posteriors of {settings.tilings} shifted tilings were mixed, with more weight "
            "where a voxel lay deeper in its tile. "
        )
    return text.strip()


def _published(settings: "BtrrSettings", law: str) -> str:
    text = (
        f"{_tensors(settings)}, under a multiway stick-breaking shrinkage prior with {law} "
        "global variance. "
    )
    if settings.smoothness:
        text += f"Neighbours in a margin had a prior correlation of {settings.smoothness:g}. "
    if settings.tilings > 1:
        text += f"The posteriors of {settings.tilings} shifted tilings were mixed equally. "
    return text.strip()


def _tensors(settings: "BtrrSettings") -> str:
    ranks = ", ".join(map(str, settings.rank))
    rank = f"rank {ranks}" if len(settings.rank) == 1 else f"rank chosen by DIC among {ranks}"
    where = f"tiles of {settings.tile} voxels a side"
    if settings.whole_regions:
        where = f"each atlas region, if any, and elsewhere within {where}"
    return f"Within {where}, effects formed a tensor with a CP decomposition of {rank}"


def chains(settings: "BtrrSettings") -> str:
    """Added by the fit, which settles the number of sweeps."""
    return (
        f"Each tiling had {settings.chains} Gibbs chain(s) of {settings.length} sweeps after "
        f"{settings.burn_in} of burn-in, thinned by {settings.thin}."
    )
