"""The GLM's group level, as it is registered and described."""

from bids_bayes.models.base.estimator import Citation, Stage
from bids_bayes.models.base.glm_settings import GlmSettings


def _group_methods(settings: GlmSettings) -> str:
    return (
        "Participants' effect maps were regressed on the group design by ordinary least squares. "
        "Tests were two-sided and corrected for the false discovery rate [@benjamini1995]."
    )


GROUP = Stage("bids_bayes.models.glm.group:fit_group", ("fdr",), "fdr", _group_methods)
GROUP_CITATIONS: tuple[Citation, ...] = ()
