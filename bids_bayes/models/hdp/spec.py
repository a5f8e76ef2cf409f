"""Settings and registration of the spiked hierarchical Dirichlet process model."""

from dataclasses import dataclass
from typing import Literal

from bids_bayes.errors import UsageError
from bids_bayes.models.base.estimator import Citation, Estimator, Stage
from bids_bayes.options import option


@dataclass(frozen=True)
class LikelihoodSettings:
    """The settings behind the stored statistics, on which both levels must agree."""

    unit: Literal["voxel", "region"] = option("voxel", "Fit voxels, or means of --atlas regions.")
    response: Literal["spm", "poisson"] = option(
        "spm", "The HRF: the canonical one, moved in time, or the paper's, which has no undershoot."
    )
    min_delay: float = option(0.0, "Least HRF delay, in seconds (u1); canonical is 5.", 0, 20)
    max_delay: float = option(11.0, "Greatest HRF delay, in seconds (u2).", 0.1, 20)
    delay_points: int = option(12, "Size of the grid of delays.", 1, 64)
    wavelet: str = option("db4", "An orthogonal PyWavelets wavelet: haar, dbN, symN or coifN.")
    min_memory: float = option(-0.5, "Least long-memory exponent.", -2, 3)
    max_memory: float = option(2.0, "Greatest long-memory exponent.", -2, 3)
    memory_points: int = option(20, "Size of the grid of exponents.", 1, 64)
    memory_a: float = option(1.0, "First shape of the exponent's beta prior (a1).", 0.01, 1000)
    memory_b: float = option(1.0, "Second shape of the exponent's beta prior (b1).", 0.01, 1000)
    spectrum: Literal["pooled", "power"] = option(
        "pooled", "Correct the power law by each run's mean spectrum, or use it alone."
    )
    noise_shape: float = option(0.0, "Shape of the innovation variance's prior (a0).", 0, 1000)
    noise_scale: float = option(0.0, "Its scale (b0), in typical innovation variances.", 0, 1000)

    def __post_init__(self) -> None:
        for name in ("delay", "memory"):
            low, high = getattr(self, f"min_{name}"), getattr(self, f"max_{name}")
            if low > high:
                raise UsageError(
                    f"Setting hdp.min_{name} is {low}, above hdp.max_{name}, which is {high}. "
                    "Give a range that is not empty."
                )


@dataclass(frozen=True)
class HdpSettings(LikelihoodSettings):
    method: Literal["mcmc", "vb"] = option("mcmc", "Gibbs sampling or variational Bayes.")
    sparsity: float = option(
        -2.5, "Prior log odds of a voxel with no active neighbour (d).", -20, 5
    )
    coupling: float = option(0.3, "Log odds added by each active neighbour (e).", 0, 5)
    atoms: int = option(15, "Truncation: the most effect sizes that subjects share.", 2, 100)
    subject_mass: float = option(1.0, "Mass of each subject's process (eta1).", 0.01, 1000)
    population_mass: float = option(1.0, "Mass of the population's process (eta2).", 0.01, 1000)
    base_sd: float = option(
        20.0, "Least SD of the base measure, in median standard errors.", 1, 1000
    )
    min_atom: float = option(1.0, "Least size of an atom, in median standard errors.", 0, 20)
    atom_spread: float = option(0.2, "SD of effects around their atom, as a share of it.", 0, 0.5)
    atom_points: int = option(48, "Size of the grid of atoms of each sign.", 8, 512)
    chains: int = option(2, "Markov chains.", 1, 16)
    warmup: int = option(200, "Sweeps discarded from each chain.", 0)
    draws: int = option(300, "Sweeps kept from each chain.", 10)
    max_iterations: int = option(500, "Most variational iterations.", 2)
    tolerance: float = option(
        1e-3, "Variational Bayes stops once no inclusion probability moves by more.", 1e-6, 0.1
    )
    groups: int | Literal["auto"] = option(
        "auto", "Groups of subjects; auto takes the best mean silhouette, if there are groups.", 1
    )
    group_alpha: float | None = option(
        0.05, "auto finds groups only if one population is rejected at this level.", 0.001, 1
    )
    group_by: Literal["auto", "effect", "ppi"] = option(
        "auto", "The maps by which subjects are grouped; auto takes the better silhouette."
    )


def response_methods(settings: LikelihoodSettings, last_delay: float | None = None) -> str:
    """Stored statistics and the design decide this, and not the group level's settings alone."""
    shape = {
        "spm": "SPM's canonical one, moved in time (and made to rise faster where the delay was "
        "below 3 s) so that its peak",
        "poisson": "a Poisson density whose mean",
    }[settings.response]
    text = (
        f"The haemodynamic response was {shape} came after a delay that was uniform between "
        f"{settings.min_delay:g} and {settings.max_delay:g} s."
    )
    if last_delay:
        text += (
            f" Delays above {last_delay:g} s were left out where the design could not tell them "
            "from early responses of the opposite sign."
        )
    return text


def _participant_methods(settings: HdpSettings) -> str:
    fitting = (
        f"Gibbs sampling ({settings.chains} chains of {settings.draws} sweeps after "
        f"{settings.warmup} of warm-up)"
        if settings.method == "mcmc"
        else "mean-field variational Bayes"
    )
    unit = "voxel" if settings.unit == "voxel" else "atlas region"
    pooled = ", corrected by the mean residual spectrum" if settings.spectrum == "pooled" else ""
    return (
        f"Each {unit}'s time series was modelled with a haemodynamic delay of its own, and with "
        f"long-memory noise in the wavelet domain ({settings.wavelet}{pooled}) [@zhang2016]. "
        "Effects had a spike at zero and a hierarchical Dirichlet process slab "
        f"({settings.atoms} atoms, relative spread {settings.atom_spread:g}), with a Markov random "
        f"field on the activation indicators (d = {settings.sparsity:g}, "
        f"e = {settings.coupling:g}). The model was fitted by {fitting}."
    )


def _group_methods(settings: HdpSettings) -> str:
    maps = {
        "effect": "posterior means",
        "ppi": "inclusion probabilities",
        "auto": "posterior means or of inclusion probabilities, whichever separated them better,",
    }[settings.group_by]
    groups = (
        "the number of groups with the best mean silhouette (one group below 0.25)"
        if settings.groups == "auto"
        else f"{settings.groups} groups"
    )
    test = (
        "Groups were tested against 999 simulated single populations, uniform along the principal "
        "axes of the participants' unshrunk estimates"
    )
    if settings.groups == "auto" and settings.group_alpha:
        test += f", and one group was kept unless p was at most {settings.group_alpha:g}"
    return (
        f"{_participant_methods(settings)} All participants were fitted jointly and shared the "
        f"atoms. Their maps of {maps} were clustered by Ward's method, and the tree was cut at "
        f"{groups}. {test}. "
        "For the population, the participants' delay-averaged estimates were regressed "
        "on the group design, as random effects, with the same prior on each term."
    )


_ZHANG = Citation(
    "zhang2016",
    """@article{zhang2016,
  author = {Zhang, Linlin and Guindani, Michele and Versace, Francesco and Engelmann, Jeffrey M.
            and Vannucci, Marina},
  title = {A spatiotemporal nonparametric {Bayesian} model of multi-subject {fMRI} data},
  journal = {The Annals of Applied Statistics},
  year = {2016},
  doi = {10.1214/16-AOAS926}
}""",
)

ESTIMATOR = Estimator(
    name="hdp",
    title="Spiked hierarchical Dirichlet process",
    settings=HdpSettings,
    citations=(_ZHANG,),
    participant=Stage(
        fit="bids_bayes.models.hdp.participant:fit_participant",
        rules=("ppm",),
        active="ppm",
        methods=_participant_methods,
        needs_series=True,
        bytes_per_value=8.0,
    ),
    group=Stage(
        fit="bids_bayes.models.hdp.group:fit_group",
        rules=("ppm",),
        active="ppm",
        methods=_group_methods,
        needs_series=True,
        check="bids_bayes.models.hdp.group:check_samples",
        bytes_per_value=1500.0,
    ),
    defaults={"ppm.fdr": 0.01},
    paper={
        "response": "poisson",
        "max_delay": 8.0,
        "group_alpha": None,
        "min_memory": 0.0,
        "max_memory": 1.0,
        "memory_points": 10,
        "spectrum": "power",
        "noise_shape": 3.0,
        "noise_scale": 2.0,
        "min_atom": 0.0,
        "atom_spread": 0.0,
        "group_by": "effect",
    },
)
