"""The simulations of the two tensor papers, and connectivity."""

from collections import defaultdict
from itertools import product

import numpy as np
from scipy import stats

from benchmarks import datasets
from benchmarks.figures import Figures
from bids_bayes.models.base.context import Context
from bids_bayes.models.connectivity.networks import sample_network
from bids_bayes.models.connectivity.regions import Evidence
from bids_bayes.models.connectivity.selection import select_edges
from bids_bayes.models.connectivity.settings import ConnectivitySettings
from bids_bayes.models.fitting import decide, fit, level_of
from bids_bayes.simulate import tensor_studies as studies

COMPARISONS = ("gdp", "spikeslab", "gmrf")
# RMSE, sensitivity, specificity and Frobenius error in Table 1 of Spencer et al. (2020).
PUBLISHED = {
    "btrr, rank 1": (0.0247, 0.4537, 0.8124, 1.1928),
    "btrr, rank 2": (0.0251, 0.6146, 0.7896, 1.0930),
    "btrr, rank 3": (0.0252, 0.6098, 0.7891, 0.9623),
    "btrr, rank 4": (0.0252, 0.6098, 0.7911, 0.9822),
    "btrr, rank 5": (0.0252, 0.6146, 0.7934, 1.1084),
    "btrr, rank 6": (0.0252, 0.6098, 0.7945, 1.1701),
    "btrr, rank 7": (0.0252, 0.6146, 0.7954, 1.1366),
    "gdp": (0.0232, 0.5756, 0.8871, 0.9989),
    "spikeslab": (0.0241, 0.6049, 0.8696, 1.2795),
    "glm": (0.0037, 0.8634, 0.9955, 2.7857),
}


class Result:
    """One fit of a data set with one effect, and its decisions."""

    def __init__(self, name, data, seed, preset="default", **settings):
        choices = {"preset": preset, "settings": settings}
        self.fit = fit(name, data, context=Context(seed), **choices)
        (self.posterior,) = self.fit.posteriors.values()
        decision = decide(name, self.posterior, data.domain, level=level_of(data), **choices)
        self.active = decision.sign != 0

    def edges(self, name):
        network = self.fit.networks[name]
        return network.posterior.effect, select_edges(network).sign != 0

    def covers(self, truth):
        maps = self.posterior.maps
        if "lower" in maps:
            return (maps["lower"] <= truth) & (truth <= maps["upper"])
        reach = stats.t.ppf(0.975, self.posterior.diagnostics["DegreesOfFreedom"])
        return np.abs(self.posterior.effect - truth) <= reach * self.posterior.standard_error


def rms(values):
    return float(np.sqrt(np.mean(values**2)))


def means(rows, digits=4):
    return np.round(np.mean(rows, axis=0, dtype=float), digits).tolist()


def table_one(quick):
    seeds = 1 if quick else 10
    models = [(name, name, "default", {}) for name in ("btrr", "glm", *COMPARISONS)]
    models += [
        (f"btrr, rank {r}", "btrr", "paper", {"rank": r}) for r in range(1, 8)[: 7 - 6 * quick]
    ]
    models += [(name, name, "paper", {}) for name in COMPARISONS[:2]]
    voxels, edges = defaultdict(list), defaultdict(list)
    for seed in range(seeds):
        study = studies.group_study(np.random.default_rng(seed))
        on, connected = study.effect != 0, study.partial_correlations != 0
        for label, name, preset, settings in models:
            result = Result(name, study.data, seed, preset, **settings)
            effect, active = result.posterior.effect, result.active
            errors = [rms(effect - study.effect), rms(effect * active - study.effect)]
            voxels[label, preset].append([*errors, active[on].mean(), 1 - active[~on].mean()])
            if name == "btrr":
                values, chosen = result.edges("subjects")
                error = np.sqrt(2) * np.linalg.norm(values - study.partial_correlations)
                edges[label, preset].append(
                    [chosen[connected].sum(), chosen[~connected].sum(), error]
                )

    def published(label, columns):
        return PUBLISHED.get(label, ("",) * 4)[columns]

    activation = Figures(
        "Table 1 of Spencer et al. (2020): activation",
        f"""Means over {seeds} simulated studies of 20 subjects, 100 scans and 10 regions of 10³
        voxels. Each region has a sphere of radius 1 or 2 with effect 0.05, in noise of SD 1. The
        paper gives no scale for its regressor; an SD of {studies.REGRESSOR_SD} gives the group GLM
        with FDR about the paper's sensitivity. Voxels are flagged by each model's `desc-active`
        rule. RMSE is that of the effect map; the masked RMSE sets unflagged voxels to zero. The
        paper's figures come from one study.""",
        ("model", "preset", "RMSE", "masked RMSE", "sensitivity", "specificity")
        + ("paper: RMSE", "paper: sensitivity", "paper: specificity"),
        [[*key, *means(rows), *published(key[0], slice(3))] for key, rows in voxels.items()],
    )
    connectivity = Figures(
        "Table 1 of Spencer et al. (2020): connectivity",
        """The `desc-subjects` matrix of the same fits. Two of the 45 pairs have a partial
        correlation of 0.9. The error is the Frobenius norm of the posterior mean less the truth.
        The paper gives 0.9989 for its `gdp`, 1.2795 for `spikeslab` and 2.7857 for its GLM.""",
        ("model", "preset", "pairs found of 2", "false edges of 43", "error", "paper: error"),
        [[*key, *means(rows, 2), published(key[0], 3)] for key, rows in edges.items()],
    )
    return [activation, connectivity]


def no_mean_effect(quick):
    seeds, rows = 1 if quick else 10, defaultdict(list)
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        data = studies.group_study(
            rng, effect_size=0, correlation=0, field_sd=0.05, amplitude_sd=0.2
        ).data
        results = {name: Result(name, data, seed) for name in ("btrr", "glm", *COMPARISONS)}
        results["btrr, paper preset, rank 3"] = Result("btrr", data, seed, "paper", rank=3)
        for label, result in results.items():
            shares = [result.edges(name)[1].mean() for name in sorted(result.fit.networks)]
            rows[label].append(100 * np.array([result.active.mean(), *shares]))
    return Figures(
        "No mean effect, and independent regions",
        f"""{seeds} studies of the size above. Each subject has a smooth random field of effects (SD
        0.05, FWHM 3 voxels) and a random height for each sphere (SD 0.2), all of mean zero. A
        subject's standard error is 0.043. Figures are percentages flagged.""",
        ("model", "voxels, worst study", "voxels", "`subjects` edges", "`timeseries` edges"),
        [
            [label, float(np.max(each, axis=0)[0]), *means(each, 3), "", ""][:5]
            for label, each in rows.items()
        ],
    )


def many_regions(quick):
    settings, rows = ConnectivitySettings(connectivity_iterations=200, connectivity_burn_in=100), []
    sizes = [(10, 19, 10), (10, 2000, 10), (50, 29, 3), (200, 29, 1), (200, 4000, 1), (400, 29, 1)]
    for size, n_samples, repeats in sizes[: 2 if quick else None]:
        upper = np.triu_indices(size, 1)
        pairs, chain = np.zeros((2, size, size))
        pairs[np.arange(0, size, 10), np.arange(1, size, 10)] = 0.9
        chain[np.arange(size - 1), np.arange(1, size)] = 0.3
        networks = {"none": 0 * pairs, "pairs of 0.9": pairs, "chain of 0.3": chain}
        for label, edges in networks.items():
            factor = np.linalg.cholesky(np.linalg.inv(np.eye(size) - edges - edges.T))
            truth, figures = edges[upper], []
            for seed in range(repeats):
                values = np.random.default_rng(seed).normal(size=(n_samples + 1, size)) @ factor.T
                scatter = n_samples * np.corrcoef(values.T)
                evidence = Evidence(np.ones(size, bool), scatter, n_samples)
                network = sample_network("subjects", evidence, settings, Context(seed))
                posterior = network.posterior
                chosen, real = select_edges(network).sign != 0, truth != 0
                covered = (posterior.maps["lower"] <= truth) & (truth <= posterior.maps["upper"])
                on_edges = [
                    each[real].mean() for each in (chosen, posterior.effect, covered) if real.any()
                ]
                figures.append([100 * chosen[~real].mean(), *on_edges])
            rows.append([size, n_samples, repeats, label, *means(figures, 2), "", "", ""][:8])
    return Figures(
        "Edges, by the number of regions and samples",
        """The default graphical lasso, with 200 sweeps after 100, on normal vectors with known
        partial correlations. Few samples stand for `desc-subjects` and many for `desc-timeseries`.
        One region in five belongs to a pair. The last three columns concern the true edges.""",
        ("regions", "samples", "repeats", "true edges", "zero edges selected, %")
        + ("share selected", "mean estimate", "95% coverage"),
        rows,
    )


def single_subject(quick):
    seeds = 1 if quick else 5
    models = {
        "btrr": ("btrr", "default", {}),
        "btrr, paper": ("btrr", "paper", {"rank": 3, "tile": 128}),
        "gmrf": ("gmrf", "default", {}),
        "gmrf, paper": ("gmrf", "paper", {"draws": 400}),
        "glm": ("glm", "default", {}),
    }
    cells = [(100, 1.0)] if quick else product((20, 50, 100, 200), (0.25, 0.5, 1.0, 1.5))
    figures = {}
    for cell in cells:
        repeats = []
        for seed in range(seeds):
            data, truth = studies.single_subject_study(np.random.default_rng(seed), *cell)
            results = [Result(n, data, seed, preset, **s) for n, preset, s in models.values()]
            repeats.append([_single_subject_figures(result, truth) for result in results])
        figures[cell] = np.mean(repeats, axis=0).T
    methods = {
        "error": f"""Section 3 of that paper: a slice with Poisson(30) sides and one active disc,
            one response to a stimulus, and AR(1) noise of coefficient 0.3. Means over {seeds} data
            sets. `btrr, paper` is one tensor of rank 3 for the slice. The figure is the paper's
            standardised squared error of the masked effect map; an empty map scores about 1.05.
            The paper reports its results as plots only.""",
        "false positives": "The share of inactive voxels in `desc-active`.",
        "sensitivity": "The share of active voxels in `desc-active`.",
        "coverage at active voxels": "The share of 95% intervals that hold the true effect.",
        "coverage at inactive voxels": "The share of 95% intervals that hold zero.",
    }
    return [
        Figures(
            f"Guhaniyogi and Spencer (2021): {title}",
            method,
            ("scans", "contrast to noise", *models),
            [[*cell, *np.round(each[index], 3).tolist()] for cell, each in figures.items()],
        )
        for index, (title, method) in enumerate(methods.items())
    ]


def _single_subject_figures(result, truth):
    on, active, covered = truth != 0, result.active, result.covers(truth)
    error = np.mean((result.posterior.effect * active - truth) ** 2) / truth.var()
    return [error, active[~on].mean(), active[on].mean(), covered[on].mean(), covered[~on].mean()]


def real_groups():
    def group(name):
        participants = [data for data, _ in datasets.participants(name).values()]
        return studies.fitted_group(participants[0].grid, participants)

    haxby, pain, rows = group("haxby-runs-as-subjects"), group("pain"), []
    models = [(name, "default") for name in ("btrr", "glm", *COMPARISONS)] + [("btrr", "paper")]
    for name, preset in models:
        houses, stimulus = (Result(name, data, 0, preset) for data in (haxby, pain))
        positive = haxby.grid.unmask(houses.active & (houses.posterior.effect > 0))
        peaks = ["yes" if positive[peak] else "no" for peak in ((14, 15, 0), (26, 17, 0))]
        flagged = [pain.grid.region_names[g - 1] for g in pain.grid.regions[stimulus.active]]
        n_edges = stimulus.edges("timeseries")[1].sum() if name == "btrr" else ""
        rows.append([name, preset, houses.active.sum(), *peaks, ", ".join(flagged), n_edges])
    return Figures(
        "Real groups",
        """`desc-active` of the group mean: house less face in 12 runs of Haxby et al. (2001) taken
        as participants, and the stimulus in the 26 series of Antognini et al. (1997).""",
        ("model", "preset", "Haxby: voxels of 530", "peak (14, 15)", "peak (26, 17)")
        + ("pain: regions", "`timeseries` edges of 36"),
        rows,
    )


def run(quick):
    real = [real_groups()] if datasets.DATA.is_dir() else []
    simulated = [*table_one(quick), no_mean_effect(quick), many_regions(quick)]
    return simulated + real + single_subject(quick)
