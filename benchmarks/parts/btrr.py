"""The default btrr: false positives, intervals, stability and its constants."""

import os
from dataclasses import replace

import numpy as np
from scipy import special

from benchmarks import datasets, planted
from benchmarks.figures import Figures
from bids_bayes.checks.holdout import halves, held_out_r2, target
from bids_bayes.design.matrix import make_design
from bids_bayes.inference.regions import region_summaries
from bids_bayes.models.base.configuration import configure
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import ParticipantData, Run, Subject, group_of
from bids_bayes.models.fitting import decide, fit, level_of, summarize
from bids_bayes.simulate.noise import blocks, ellipsoid, smooth_noise
from bids_bayes.space.grid import Grid

CONSTANTS = (
    *("rank", "tile", "smoothness", "factors", "least_size", "gain_sd"),
    *("ppm.min_errors", "s2m.gap_scale"),
)
REGION_MM = 18


def run(quick):
    name = "haxby" if quick else "neurofeedback"
    data = datasets.participant(name)[0]
    return [null_maps(quick), intervals(data, quick), stability(quick), constants(data, quick)]


def posterior_of(data, name="btrr", seed=1, settings=None):
    settings = {"glm.check_timing": False} | (settings or {})
    result = fit(name, data, settings=settings, context=Context(seed, os.cpu_count()))
    return next(iter(result.posteriors.values()))


def signs(data, posterior, rule="active", name="btrr", settings=None):
    return decide(
        name, posterior, data.domain, level=level_of(data), rule=rule, settings=settings
    ).sign


def null_maps(quick):
    def real(name):
        return lambda case: planted.invented(datasets.participant(name)[0], case)

    def flipped(data, people):
        return lambda case: planted.cohort(data.domain, people(data), None, case, False).data

    sources = {"`haxby`": (real("haxby"), 2 if quick else 40)}
    if not quick:
        single = datasets.participant("neurofeedback")[0]
        sources |= {
            "`neurofeedback`": (real("neurofeedback"), 20),
            "`localizer`": (real("localizer"), 20),
            "`rest`": (real("rest"), 100),
            "21 unsmoothed maps": (flipped(single, planted.noise_people), 20),
            "`emotionreg`": (flipped(datasets.emotionreg()[0], planted.residual_people), 20),
            "simulated, 2 mm": (_simulated_null, 30),
        }
    rows = []
    for label, (make, count) in sources.items():
        shares = np.array([_null_shares(make(case)) for case in planted.published(count)])
        cells = (f"{100 * each.mean():.3f} ({100 * np.mean(each > 0):.0f})" for each in shares.T)
        rows.append((label, count, *cells))
    method = """The mean percentage of voxels flagged, and in brackets that of maps with any, under
        invented designs or flipped signs that were not used in tuning. The groups are those of
        [power](power.md). Each simulated run has 230,000 voxels of new AR(1) noise with a FWHM of
        4 or 6 mm. Targets: `desc-active` at most 0.1% of voxels or the smoothed GLM's, and at most
        10% of simulated maps; `simbas` 5% of simulated maps; `s2m` 0.1% of voxels."""
    header = ("noise", "maps", "`desc-active`", "`simbas`", "`s2m`", "GLM", "GLM, 6 mm")
    return Figures("No effect", method, header, rows)


def _null_shares(data):
    ours = posterior_of(data)
    masks = [signs(data, ours, rule) for rule in ("active", "simbas", "s2m")]
    for smooth in (data, planted.smoothed(data, 6)):
        masks.append(signs(smooth, posterior_of(smooth, "glm"), name="glm"))
    return [np.mean(each != 0) for each in masks]


def _simulated_null(case, scans=120):
    grid = Grid(ellipsoid((91, 109, 91), 0.787), (2.0, 2.0, 2.0))
    box = tuple(slice(axis.min(), axis.max() + 1) for axis in np.nonzero(grid.mask))
    rng, inside = np.random.default_rng([17, case]), grid.mask[box]
    bold = smooth_noise(rng, scans, inside.shape, 2 + case // 2 % 2)[:, inside]
    design = make_design(2.0 * np.arange(scans), {"task": blocks(2 * scans, 16, 16)})
    return planted.invented(ParticipantData(grid, (Run(bold - bold.mean(0), design),), ()), case)


def intervals(data, quick):
    cubes = np.unique(data.domain.positions() // REGION_MM, axis=0, return_inverse=True)[1]
    names = tuple(map(str, range(cubes.max() + 1)))
    atlas, sizes = replace(data.domain, regions=cubes + 1, region_names=names), np.bincount(cubes)
    nulls = {case: planted.invented(data, case) for case in planted.published(1 if quick else 6)}
    shapes = [(kind, height) for kind, (_, height) in planted.SHAPES.items()] + [("9 mm", 30)]
    rows = []
    for kind, height in shapes:
        figures = []
        for number, null in nulls.items():
            case = planted.participant(null, kind, number, height)
            ours, (glm,) = posterior_of(case.data), case.data.summaries.values()
            lower, upper = ours.maps["lower"], ours.maps["upper"]
            covered = (lower <= case.truth) & (case.truth <= upper)
            width = (upper - lower) / (2 * special.stdtrit(glm.dof, 0.975) * glm.standard_error)
            table, means = (
                region_summaries(ours, atlas, None),
                np.bincount(cubes, case.truth) / sizes,
            )
            held = (table["lower"] <= means) & (means <= table["upper"])
            shares = (covered[case.inside], covered[~case.inside], held[means > 0], held)
            figures.append(
                [*map(np.mean, shares), np.median(width[case.inside]), *_negligible(case, ours)]
            )
        rows.append((f"{kind}, {height:g} SE", *np.mean(figures, axis=0).round(3)))
    method = f"""The planted `neurofeedback` of [power](power.md). The first four columns are the
        coverage of 95% intervals, whose target is 0.85 to 0.98. Regions are cubes of {REGION_MM}
        mm. Width is the median at the blobs, over the GLM's. For `desc-negligible`, the minimum is
        first the blobs' lowest effect, and then three median standard errors. Its targets are at
        most 0.05 of the blobs and most of the null voxels."""
    header = (
        *("blobs", "their voxels", "other voxels", "regions with any", "all regions", "width"),
        *("negligible: blobs", "negligible: null voxels"),
    )
    return Figures("Intervals, and negligible effects", method, header, rows)


def _negligible(case, posterior):
    def share(minimum, where):
        settings = {"ppm.min_effect": float(minimum)}
        return np.mean(signs(case.data, posterior, "negligible", settings=settings)[where] != 0)

    return (
        share(case.truth[case.inside].min(), case.inside),
        share(3 * np.median(posterior.standard_error), ~case.inside),
    )


def stability(quick):
    def dice(first, second):
        return round(2 * np.sum(first & second) / (first.sum() + second.sum()), 3)

    def mask(data, seed=1, **settings):
        return signs(data, posterior_of(data, seed=seed, settings=settings)) != 0

    names = ("haxby",) if quick else ("neurofeedback", "haxby", "localizer")
    studies = {f"`{name}`": summarize(datasets.participant(name)[0]) for name in names}
    if not quick:
        group = datasets.emotionreg()[0]
        studies["`emotionreg`"] = group = _mean_of(group.domain, group.effects(group.samples[0]))
    rows = []
    for label, data in studies.items():
        first, long = mask(data), [mask(data, seed, iterations=1000) for seed in (1, 2)]
        order = ""
        if level_of(data) == "group":
            order = dice(first, mask(_mean_of(data.domain, data.effects(data.samples[0])[::-1])))
        kept = [_both_halves(data, *each)[0] for each in (("btrr", 0), ("glm", 0), ("glm", 6))]
        rows.append((label, first.sum(), dice(first, mask(data, 2)), dice(*long), order, *kept))
    method = """The real tasks. Dice overlaps are of `desc-active`: with another seed, the same with
        `btrr.iterations=1000`, and with the participants in reverse order; the target is 0.95. The
        last three columns fit each half of the data, as `--cross-validate` does, and count the
        flagged voxels that keep their sign in the other half's GLM, less those that do not. The
        target on `neurofeedback` is 200."""
    header = ("data", "voxels", "seed", "long chains", "order", "kept: btrr", "GLM", "GLM, 6 mm")
    return Figures("Real activation", method, header, rows)


def _mean_of(domain, maps):
    people = [Subject(f"sub-{n}", {"effect": row}) for n, row in enumerate(maps)]
    return summarize(group_of(domain, people, "effect"))


def _both_halves(data, name, fwhm=0, settings=None):
    """The net count of signs kept, and the held-out R²."""
    parts, figures = [summarize(half) for half in halves(data)], []
    for train, test in (parts, parts[::-1]):
        held_out = target(train, test, next(iter(train.summaries)))
        ours = posterior_of(planted.smoothed(train, fwhm), name, settings=settings)
        sign = signs(train, ours, name=name, settings=settings)
        figures.append((sign @ np.sign(held_out.effect), held_out_r2(ours.effect, held_out)))
    kept, r2 = np.mean(figures, axis=0)
    return round(kept), round(r2, 4)


def constants(data, quick):
    default = configure("btrr", "participant")
    variants = {"defaults": {}}
    for key in CONSTANTS:
        rule, _, field = key.rpartition(".")
        value = getattr(default.rules[rule] if rule else default.settings, field)
        value = value[0] if key == "rank" else value
        for factor in (0.5, 2):
            changed = 1 - (1 - value) / factor if key == "smoothness" else value * factor
            changed = round(changed, None if isinstance(value, int) else 3)
            variants[f"`{key}={changed:g}`"] = {key: changed}
    variants |= {f"`{key}=false`": {key: False} for key in ("voxel_term", "spatial_noise")}
    variants["`tilings=1`"] = {"tilings": 1, "chains": 4}
    numbers = planted.published(1 if quick else 2)
    nulls = [planted.invented(data, case) for case in numbers]
    cases = [
        planted.participant(null, kind, number)
        for number, null in zip(numbers, nulls, strict=True)
        for kind in planted.SHAPES
    ]
    rest = datasets.participant("rest")[0]
    resting = [planted.invented(rest, case) for case in planted.published(2 if quick else 40)]
    rows = []
    for label, settings in variants.items():
        rule = "s2m" if "s2m.gap_scale" in settings else "active"
        found = []
        for case in cases:
            ours = posterior_of(case.data, settings=settings)
            covered = (ours.maps["lower"] <= case.truth) & (case.truth <= ours.maps["upper"])
            sign = signs(case.data, ours, rule, settings=settings)
            found.append((*planted.score(case, sign)[:2], covered[case.inside].mean()))
        false = [
            signs(each, posterior_of(each, settings=settings), rule, settings=settings) != 0
            for each in resting
        ]
        figures = np.round([*np.mean(found, axis=0) * [1, 100, 1], 100 * np.mean(false)], 3)
        rows.append((label, *figures, _both_halves(data, "btrr", settings=settings)[1]))
    method = f"""Each hand-set constant is halved and doubled; for `smoothness` that is the length
        over which margins are correlated. The last rows leave out parts of the model. Blobs are
        the four shapes under {len(numbers)} designs in `neurofeedback`, and the null rate is over
        {len(resting)} designs on `rest`. The rows of `s2m.gap_scale` describe the `s2m` mask."""
    header = ("setting", "blobs found", "far %", "coverage at blobs", "null %", "held-out R²")
    return Figures("The constants", method, header, rows)
