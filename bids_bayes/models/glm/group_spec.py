"""The GLM's group level, as it is registered and described."""

from bids_bayes.models.base.estimator import Citation, Stage
from bids_bayes.models.base.glm_settings import GlmSettings


def _group_methods(settings: GlmSettings) -> str:
    return (
        "Participants' effect maps were regressed on the group design, with two-sided tests "
        "corrected for the false discovery rate [@benjamini1995]."
    )


GROUP = Stage(
    "bids_bayes.models.glm.group:fit_group", ("fdr",), "fdr", _group_methods, bytes_per_value=0.0
)
GROUP_CITATIONS = (
    Citation(
        "bell2002",
        "@article{bell2002, author={Bell, Robert M. and McCaffrey, Daniel F.}, title={Bias "
        "reduction in standard errors for linear regression with multi-stage samples}, "
        "journal={Survey Methodology}, volume={28}, pages={169--181}, year={2002}}",
    ),
    Citation(
        "guillaume2014",
        "@article{guillaume2014, author={Guillaume, Bryan and Hua, Xue and Thompson, Paul M. and "
        "Waldorp, Lourens and Nichols, Thomas E.}, title={Fast and accurate modelling of "
        "longitudinal and repeated measures neuroimaging data}, journal={NeuroImage}, "
        "volume={94}, pages={287--302}, year={2014}}",
    ),
)
