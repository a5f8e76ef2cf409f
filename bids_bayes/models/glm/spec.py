"""Registration of the GLM."""

from bids_bayes.models.base.estimator import Citation, Estimator, Stage
from bids_bayes.models.base.glm_settings import GlmSettings
from bids_bayes.models.glm.group_spec import GROUP, GROUP_CITATIONS


def _participant_methods(settings: GlmSettings) -> str:
    runs = "Runs were fitted jointly, each with its own noise and nuisance terms."
    if settings.runs == "mean":
        runs = (
            "The estimates of single runs were averaged; F contrasts and contrasts across runs "
            "came from a joint fit."
        )
    return (
        "A general linear model was fitted to each voxel with AR(1) prewhitening. The coefficient "
        "was corrected for the bias of regression residuals [@worsley2002] and shrunk towards its "
        f"local mean. {runs} Tests were two-sided and corrected for the false discovery rate "
        "[@benjamini1995]."
    )


ESTIMATOR = Estimator(
    name="glm",
    title="General linear model",
    settings=GlmSettings,
    participant=Stage(
        "bids_bayes.models.glm.participant:fit_participant", ("fdr",), "fdr", _participant_methods
    ),
    group=GROUP,
    citations=(
        *GROUP_CITATIONS,
        Citation(
            "worsley2002",
            "@article{worsley2002, author={Worsley, K. J. and Liao, C. H. and Aston, J. and "
            "Petre, V. and Duncan, G. H. and Morales, F. and Evans, A. C.}, title={A general "
            "statistical analysis for {fMRI} data}, journal={NeuroImage}, volume={15}, "
            "pages={1--15}, year={2002}}",
        ),
        Citation(
            "benjamini1995",
            "@article{benjamini1995, author={Benjamini, Yoav and Hochberg, Yosef}, "
            "title={Controlling the false discovery rate: a practical and powerful approach to "
            "multiple testing}, journal={Journal of the Royal Statistical Society, Series B}, "
            "volume={57}, pages={289--300}, year={1995}}",
        ),
    ),
)
