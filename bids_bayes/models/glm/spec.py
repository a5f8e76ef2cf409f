"""Registration of the GLM."""

from bids_bayes.models.base.estimator import Citation, Estimator, Stage
from bids_bayes.models.base.glm_settings import GlmSettings
from bids_bayes.models.glm.group_spec import GROUP, GROUP_CITATIONS

_NOISE = {
    "spectrum": "The noise in each run had a smooth spectrum, fitted to the power of the residuals "
    "in bands of frequency with allowance for the regression and for censored scans. Each voxel's "
    "spectrum was shrunk towards those of its neighbours and of all voxels by empirical Bayes.",
    "ar1": "The noise in each run was AR(1), with a coefficient that was corrected for the bias of "
    "regression residuals [@worsley2002] and shrunk towards its local mean.",
}
_RUNS = {
    "joint": "Several runs shared their effects, and were weighted by their precision.",
    "mean": "The estimates of several runs were averaged; F contrasts and contrasts across runs "
    "came from a joint fit.",
}


def _participant_methods(settings: GlmSettings) -> str:
    return (
        "A general linear model was fitted to each voxel by generalised least squares. "
        f"{_NOISE[settings.noise]} {_RUNS[settings.runs]} Tests were two-sided and corrected for "
        "the false discovery rate [@benjamini1995]."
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
