"""Real cohorts: unequal groups, repeated visits, odd participants and edges."""

import warnings
from dataclasses import replace

import numpy as np

from benchmarks import datasets
from benchmarks.figures import Figures
from bids_bayes.checks.null import with_flipped_signs
from bids_bayes.checks.participants import judge_pattern, judge_scale
from bids_bayes.inference.student import t_to_z
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import Subject, group_of
from bids_bayes.models.base.results import Fit, Key
from bids_bayes.models.connectivity.networks import add_networks
from bids_bayes.models.connectivity.selection import select_edges
from bids_bayes.models.connectivity.settings import ConnectivitySettings
from bids_bayes.models.fitting import decide, fit, summarize
from bids_bayes.simulate.networks import chain, network_cohort
from bids_bayes.simulate.noise import smooth_noise, spheres
from bids_bayes.space.grid import Grid

EQUAL = {"glm.variances": "equal"}
# The columns of the tables of discoveries: an estimator and its settings.
METHODS = {
    "glm, equal variances": ("glm", EQUAL),
    "glm": ("glm", {}),
    "btrr": ("btrr", {"iterations": 40}),
    "cpbasis": ("cpbasis", {"rank": 2, "sweeps": 2, "draws": 200}),
}
SHAPE = (12, 12, 12)
GRID = Grid(np.ones(SHAPE, bool), (3.0, 3.0, 3.0))
TERM = Key("c", "x")


def run(quick):
    real = datasets.DATA.is_dir()
    return [
        false_discoveries(2 if quick else 200, real),
        power(2 if quick else 50),
        repeated_measures(2 if quick else 20),
        clean_cohorts(2 if quick else 50),
        *([odd_in_real_maps(2 if quick else 30)] if real else []),
        edges(1 if quick else 10),
        strong_effects(1 if quick else 5),
    ]


def cohort(maps, x, grid=GRID):
    """A regression on `x`, whose only term is the slope."""
    subjects = [Subject(f"sub-{n}", {"c": row}) for n, row in enumerate(maps.astype(np.float32))]
    data = group_of(grid, subjects, "c", {"x": np.asarray(x, float)})
    return _with_design(data, terms=data.samples[0].design.terms[1:])


def _with_design(data, **fields):
    (sample,) = data.samples
    return replace(data, samples=(replace(sample, design=replace(sample.design, **fields)),))


def noise(rng, count):
    return smooth_noise(rng, count, SHAPE, 2.0, 0.0).reshape(count, -1)


def masks(data, seed, methods=None):
    data = summarize(data)
    for name, settings in (methods or METHODS).values():
        posterior = fit(name, data, settings=settings, context=Context(seed)).posteriors[TERM]
        yield decide(name, posterior, data.domain, level="group").sign != 0


def visits(rng, slope=0.0):
    """24 people with 2 to 4 visits, who start and change differently."""
    counts = rng.integers(2, 5, 24)
    people = np.repeat(np.arange(24), counts)
    months = np.concatenate([np.cumsum(rng.uniform(2, 10, count)) for count in counts])
    change = (slope + 0.1 * noise(rng, 24))[people] * months[:, None]
    data = cohort(2 * noise(rng, 24)[people] + change + noise(rng, len(people)), months)
    return _with_design(data, people=people, random=data.samples[0].design.matrix)


def false_discoveries(repeats, real):
    def groups(size, ratio, where=True):
        small = np.arange(40) < size
        scale = np.where(small[:, None] & where, ratio, 1)
        return lambda rng: cohort(scale * noise(rng, 40), small)

    def covariate(rng):
        x = rng.standard_normal(40)
        return cohort(np.exp(x / 3)[:, None] * noise(rng, 40), x)

    def real_groups(rng):
        data = datasets.emotionreg()[0]
        box = np.zeros(data.domain.mask.shape, bool)
        box[16:32, 24:40, 14:24] = True
        maps = data.effects(data.samples[0])[:, box[data.domain.mask]]
        grid = Grid(box & data.domain.mask, data.domain.voxel_size)
        small = rng.permutation(30) < 8
        flipped = with_flipped_signs(cohort(maps, rng.standard_normal(30), grid), rng)
        return cohort(flipped.effects(flipped.samples[0]) * (1 + small[:, None]), small, grid)

    cases = {
        f"{size} against {40 - size}, SD ratio {ratio}": groups(size, ratio)
        for size in (10, 5)
        for ratio in (0.5, 1, 2)
    }
    corner = np.arange(GRID.n_voxels) < GRID.n_voxels / 4
    cases["10 against 30, ratio 2 in a quarter of the map"] = groups(10, 2, corner)
    cases["40 people, SD of exp(covariate / 3)"] = covariate
    cases["24 people with 2 to 4 visits"] = visits
    if real:
        cases["`emotionreg`, 8 against 22, ratio 2"] = real_groups
    rows = []
    for number, (label, make) in enumerate(cases.items()):
        rng = np.random.default_rng([1, number])
        found = [[mask.any() for mask in masks(make(rng), seed)] for seed in range(repeats)]
        rows.append([label, *np.mean(found, axis=0).round(3).tolist()])
    return Figures(
        "Null maps with a discovery",
        f"""The share of {repeats} null maps in which `desc-active` of the difference or slope has
        any voxel. Maps are 12³ voxels of Gaussian noise with a FWHM of 2 voxels. The ratio is the
        smaller group's SD over the larger's. `emotionreg` (Wager et al. 2008) gives 2,560 voxels of
        real residuals with random signs. At a true rate of 0.05 the Monte Carlo standard error is
        {np.sqrt(0.05 * 0.95 / repeats):.3f}. {_settings()}""",
        ("cohort", *METHODS),
        rows,
    )


def power(repeats):
    blob = spheres(SHAPE, [(6, 6, 6)], 3.5).ravel()
    cases = {
        "15 against 15": (lambda rng: np.arange(30) < 15, 1.4),
        "10 against 30": (lambda rng: np.arange(40) < 10, 1.4),
        "5 against 35": (lambda rng: np.arange(40) < 5, 2.5),
        "30 people, a normal covariate": (lambda rng: rng.standard_normal(30), 0.8),
        "100 people, a normal covariate": (lambda rng: rng.standard_normal(100), 0.4),
    }
    rows = []
    for label, (draw, height) in cases.items():
        rng, found = np.random.default_rng(2), []
        for seed in range(repeats):
            x = draw(rng)
            data = cohort(noise(rng, len(x)) + height * np.outer(x, blob), x)
            found.append([mask[blob].mean() for mask in masks(data, seed)])
        rows.append([label, height, *np.mean(found, axis=0).round(3).tolist()])
    return Figures(
        "What unequal variances cost where variances are equal",
        f"""The share of a ball of {blob.sum()} voxels that is found, over {repeats} maps of the
        noise above. The effect is in SDs. `glm` controls the false discovery rate, and `cpbasis`
        the stricter family-wise error.""",
        ("cohort", "effect", *METHODS),
        rows,
    )


def repeated_measures(repeats):
    from statsmodels.api import MixedLM

    rng, slopes, scores, pairs = np.random.default_rng(3), [], [], []
    for _ in range(repeats):
        data = summarize(visits(rng, slope=0.05))
        found, design = data.summaries[TERM], data.samples[0].design
        slopes.append(found.effect.mean())
        scores.append(t_to_z((found.effect - 0.05) / found.standard_error, found.dof))
        for voxel in rng.choice(GRID.n_voxels, 3):
            values = data.effects(data.samples[0])[:, voxel].astype(float)
            with warnings.catch_warnings(action="ignore"):
                mixed = MixedLM(values, design.matrix, design.people, design.random / [1, 10]).fit()
            if mixed.converged:
                ours = found.effect[voxel], found.standard_error[voxel]
                pairs.append((*ours, mixed.fe_params[1], mixed.bse_fe[1]))
    effect, error, their_effect, their_error = np.transpose(pairs)
    return Figures(
        "Repeated measures",
        f"""`months + (1 + months | participant)` on {repeats} cohorts of 24 people with 2 to 4
        visits, 2 to 10 months apart. The true slope is 0.05. People's starts have an SD of 2, their
        slopes 0.1, and visits 1. statsmodels' `MixedLM` converged in {len(pairs)} of {3 * repeats}
        voxels drawn at random.""",
        ("figure", "value"),
        [
            ("mean slope", float(np.mean(slopes))),
            ("SD of z about the true slope", float(np.std(scores))),
            (
                "correlation of the slopes with statsmodels'",
                np.corrcoef(effect, their_effect)[0, 1],
            ),
            (
                "median difference from those, in standard errors",
                np.median(np.abs(effect - their_effect) / their_error),
            ),
            ("median ratio of the standard errors", np.median(error / their_error)),
        ],
    )


def named(maps):
    unlike, reversed_ = judge_pattern(maps, np.zeros(len(maps), int))
    return judge_scale(maps).odd | unlike.odd | reversed_


def clean_cohorts(repeats):
    rng, blob, heights = np.random.default_rng(4), spheres(SHAPE, [(6, 6, 6)], 3.5), (0, 0.3, 1, 3)

    def warned(count, height):
        maps = noise(rng, count) + height * rng.normal(1, 0.25, (count, 1)) * blob.ravel()
        return named(maps * rng.lognormal(0, 0.25, (count, 1))).any()

    return Figures(
        "Warnings about clean cohorts",
        f"""The share of {repeats} cohorts in which anybody is named for scale, sign or pattern.
        Maps hold the noise and the ball above. People's heights vary by 25%, and so do their
        scales.""",
        ("people", *(f"height {height}" for height in heights)),
        [
            [count, *(np.mean([warned(count, h) for _ in range(repeats)]) for h in heights)]
            for count in (8, 16, 30, 100)
        ],
    )


def odd_in_real_maps(repeats):
    data, rng = datasets.emotionreg()[0], np.random.default_rng(5)
    maps = data.effects(data.samples[0])[:, ::9]
    first = np.flatnonzero(named(maps))
    others, rows = np.setdiff1d(np.arange(30), first), []
    for label, factor in {"× 300": 300, "/ 100": 0.01, "× 5": 5, "reversed": -1}.items():
        for count in (1, 3):
            found = []
            for _ in range(repeats):
                chosen = rng.choice(others, count, replace=False)
                odd = named(maps * np.where(np.isin(np.arange(30), chosen), factor, 1)[:, None])
                found.append([odd[chosen].mean(), odd[15], odd[others].sum() - odd[chosen].sum()])
            rows.append([label, count, *np.mean(found, axis=0).round(2).tolist()])
    return Figures(
        "Odd participants in real maps",
        f"""As published, `emotionreg` draws a warning about
        {", ".join(f"sub-{n + 1:02}" for n in first)}. Other people are then altered, {repeats}
        times a row. Reversing a map that has little of the common pattern leaves no trace.""",
        ("change", "people", "share of them named", "sub-16 named", "others named, mean"),
        rows,
    )


def edges(repeats):
    settings = ConnectivitySettings(connectivity_iterations=150, connectivity_burn_in=50)
    rows = []
    for size, n_scans, share, spread in [
        (10, 300, 1, 0.08),
        (10, 300, 0.2, 0.15),
        (40, 60, 0.1, 0.08),
    ]:
        rng, truth, figures = np.random.default_rng(6), chain(size, 0.25), {True: [], False: []}
        for seed in range(repeats):
            differs = rng.random(len(truth)) < share
            own = rng.normal(truth, spread * differs, (24, len(truth)))
            data = network_cohort(rng, own, n_scans, {"x": 1.0 * (np.arange(24) < 8)})
            for random, found in figures.items():
                result = Fit()
                add_networks(result, data, settings, Context(seed), random)
                network = result.networks["timeseries"]
                maps, chosen = network.posterior.maps, select_edges(network).sign != 0
                covered = (maps["lower"] <= truth) & (truth <= maps["upper"])
                false_term = any(each.columns["selected"].any() for each in result.tables)
                shares = covered, covered[differs], chosen[truth == 0], chosen[truth != 0]
                found.append([*map(np.mean, shares), false_term])
        for random, found in figures.items():
            means = np.mean(found, axis=0).round(3).tolist()
            unit = "participant" if random else "scan"
            rows.append(
                [size, n_scans, f"{spread} in {share:.0%}", unit, *means[: 4 + random], ""][:9]
            )
    return Figures(
        "Edges",
        f"""`desc-timeseries` in {repeats} cohorts of 24 whose regions form a chain of partial
        correlations of 0.25, with 150 sweeps after 50. Some edges, true or null, differ between
        people. The unit `scan` is `btrr.subjects=pooled`. The last column is the share of cohorts
        with any edge selected for a null difference of 8 against 16.""",
        ("regions", "scans", "SD between people", "unit", "coverage", "where people differ")
        + ("null edges selected", "true edges selected", "false group difference"),
        rows,
    )


def strong_effects(repeats):
    rng, rows = np.random.default_rng(7), []
    methods = {name: (name, {"draws": 100}) for name in ("gdp", "spikeslab", "gmrf")}
    for share, height in [(0.1, 3), (0.1, 5), (0.1, 8), (0.4, 5), (0.4, 8)]:
        real, x = np.arange(GRID.n_voxels) < share * GRID.n_voxels, np.arange(40) < 10
        counts = []
        for seed in range(repeats):
            maps = noise(rng, 40) * (1 + x[:, None]) + height * 0.433**0.5 * np.outer(x, real)
            counts.append(
                [(m[~real].sum(), m.sum()) for m in masks(cohort(maps, x), seed, methods)]
            )
        false, flagged = np.sum(counts, axis=0).T
        rows.append([share, height, *(f"{a} of {b}" for a, b in zip(false, flagged, strict=True))])
    return Figures(
        "False voxels of the comparison models",
        f"""The voxels of `desc-active` that have no effect, summed over {repeats} maps of 10
        against 30 with an SD ratio of 2. The stated rate of `gdp` and `spikeslab` is 0.05.""",
        ("share of the map with an effect", "effect, in standard errors", *methods),
        rows,
    )


def _settings():
    return " ".join(
        f"`{name}` has {', '.join(f'`{key}={value}`' for key, value in settings.items())}."
        for label, (name, settings) in METHODS.items()
        if settings and label == name
    )
