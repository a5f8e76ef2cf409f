"""Settings and registration of the matrix-variate dynamic linear model."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from bids_bayes.models.base.estimator import Citation, Estimator, Stage
from bids_bayes.options import option


@dataclass(frozen=True)
class MvdlmSettings:
    algorithm: Literal["fets", "fsts", "ffbs"] = option("fets", "How trajectories are drawn.")
    effect: Literal["marginal", "average", "joint"] = option(
        "average", "What must stay positive: the voxel, its neighbourhood's mean, or all of it."
    )
    radius: int = option(1, "Neighbourhoods of 1, 7, 19, 27 or 33 voxels.", low=0, high=4)
    discount: float | Literal["auto"] = option(
        0.95, "Share of information kept per scan; auto chooses by predictive likelihood.", 0.5, 1
    )
    runs: Literal["aligned", "consecutive"] = option(
        "aligned", "Runs share one trajectory over the time in a run, or follow each other."
    )
    pilot: Path | None = option(None, "A pilot fit's *_model-mvdlm_stats.npz, used as the prior.")
    draws: int = option(1000, "Trajectories per voxel, rounded up to hundreds.", 100, 20_000)
    burn_in: int = option(30, "The scan from which trajectories must be positive.", low=2)
    wait_for_conditions: bool = option(
        True, "Judge a contrast only once each of its conditions has been observed."
    )
    correlated_conditions: bool = option(
        True, "FETS draws the conditions' effects jointly rather than one by one."
    )
    autocorrelation: bool = option(True, "Allow for autocorrelated noise.")
    null_rate: float | None = option(
        0.0005,
        "Widen trajectories until at most this share of simulated noise has evidence of 0.95.",
        low=0.0002,
        high=0.5,
    )
    between_subjects: bool = option(True, "Add between-subject variance at the group level.")
    kept_share: float = option(
        0.5, "A response lasts if its last third keeps more than this share of its first.", 0, 1
    )


_ALGORITHMS = {
    "fets": "the forward estimated trajectories sampler",
    "fsts": "the forward state trajectories sampler",
    "ffbs": "forward filtering and backward sampling",
}


def _model_methods(settings: MvdlmSettings) -> str:
    size = (1, 7, 19, 27, 33)[settings.radius]
    effect = {
        "marginal": "the voxel's effect",
        "average": f"the mean effect in a neighbourhood of up to {size} voxels",
        "joint": f"every effect in a neighbourhood of up to {size} voxels",
    }[settings.effect]
    discount = "chosen by predictive likelihood"
    if settings.discount != "auto":
        discount = f"of {settings.discount:g}"
    text = (
        "Time-varying effects were estimated with a matrix-variate dynamic linear model "
        f"[@cardona2021] and a discount factor {discount}, after confounds and drifts had been "
        "regressed out of the data and the design. "
        f"Evidence of activation was the probability, under {_ALGORITHMS[settings.algorithm]}, "
        f"that {effect} stayed positive from scan {settings.burn_in} on"
    )
    if settings.wait_for_conditions:
        text += ", or from when the contrast's conditions had been observed if that was later"
    text += {
        "aligned": ". Runs shared one trajectory over the time since their start.",
        "consecutive": ". Runs were filtered one after another.",
    }[settings.runs]
    if settings.autocorrelation:
        text += " Variances were scaled for the autocorrelation of the noise."
    if settings.null_rate is not None:
        text += (
            f" Where more than {100 * settings.null_rate:g}% of simulated noise voxels reached an "
            "evidence of 0.95 under the same design, trajectories were widened until they did not."
        )
    return (
        f"{text} Early and late effects came from a least-squares fit in which each condition had "
        "one effect in each third of the task. They gave the probabilities that a response "
        f"declined, and that it kept more than {100 * settings.kept_share:g}% of its early size. "
        "Trajectories of clusters and regions were smoothed as random walks, whose variance was "
        "estimated from each one's mean series."
    )


def _participant_methods(settings: MvdlmSettings) -> str:
    prior = " The prior was the last posterior of a pilot fit." if settings.pilot else ""
    return _model_methods(settings) + prior


def _group_methods(settings: MvdlmSettings) -> str:
    model = "with between-subject variance" if settings.between_subjects else "as fixed effects"
    return (
        f"{_model_methods(settings)} Participants' trajectories were combined by least squares "
        f"{model}, over the length of the shortest series. Longer series than the median were cut "
        "to it for all other estimates."
    )


ESTIMATOR = Estimator(
    name="mvdlm",
    title="Matrix-variate dynamic linear model",
    settings=MvdlmSettings,
    citations=(
        Citation(
            "cardona2021",
            """@article{cardona2021,
  author = {Cardona Jiménez, Johnatan and Pereira, Carlos A. de B.},
  title = {Assessing dynamic effects on a {Bayesian} matrix-variate dynamic linear model:
           An application to task-based {fMRI} data analysis},
  journal = {Computational Statistics \\& Data Analysis},
  year = {2021}
}""",
        ),
    ),
    participant=Stage(
        fit="bids_bayes.models.mvdlm.participant:fit",
        rules=("lasting", "fading", "evidence"),
        active="lasting",
        paper_active="evidence",
        methods=_participant_methods,
        needs_series=True,
        bytes_per_value=9.0,
    ),
    group=Stage(
        fit="bids_bayes.models.mvdlm.group:fit",
        rules=("lasting", "fading", "evidence"),
        active="lasting",
        paper_active="evidence",
        methods=_group_methods,
        needs_series=True,
        check="bids_bayes.models.mvdlm.group:check",
        bytes_per_value=0.0,
    ),
    paper={
        "draws": 100,
        "wait_for_conditions": False,
        "correlated_conditions": False,
        "autocorrelation": False,
        "null_rate": None,
        "between_subjects": False,
    },
)
