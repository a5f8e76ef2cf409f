"""Error rates and sensitivity of cpbasis."""

import numpy as np
from scipy import ndimage

from benchmarks.datasets import emotionreg
from benchmarks.figures import Figures
from bids_bayes.checks.holdout import halves, held_out_r2, target
from bids_bayes.checks.null import with_flipped_signs
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import Subject, group_of
from bids_bayes.models.fitting import decide, fit, summarize
from bids_bayes.simulate.noise import smooth_noise
from bids_bayes.space.grid import Grid

PEAK_MM = (7, 24, 54)
# The studies that refit hundreds of times skip the choice of rank and shorten the rest.
SHORT = {"rank": 10, "sweeps": 12, "draws": 500}
FLIPPED = {"rank": 3, "sweeps": 3, "draws": 200}
NO_BASIS = SHORT | {"rank": 0}
BASIS_ALONE = SHORT | {"rank": 30, "remainder": "drop"}


def run(quick):
    return [
        real_maps(quick),
        what_the_basis_adds(),
        sign_flips(3 if quick else 100),
        planted_blobs(1 if quick else 6),
        small_groups(5 if quick else 200),
    ]


def flags(data, settings, seed, preset="default"):
    """{term: the voxels of desc-active}."""
    result = fit("cpbasis", data, preset=preset, settings=settings, context=Context(seed))
    return {
        key.term: decide("cpbasis", each, data.domain, level="group", preset=preset).sign != 0
        for key, each in result.posteriors.items()
    }


def max_t(maps, rng, flips=1000):
    """The voxels that a two-sided sign-flipping test of the mean flags at a family-wise 0.05."""
    unit = maps / np.linalg.norm(maps, axis=0)
    signs = rng.choice(np.float32([-1, 1]), (flips // 100, 100, len(maps)))
    maxima = [np.abs(block @ unit).max(axis=1) for block in signs]
    return np.abs(unit.sum(axis=0)) > np.quantile(maxima, 0.95)


def real_maps(quick):
    data, affine = emotionreg()
    data = summarize(data)
    peak = tuple(np.linalg.solve(affine, [*PEAK_MM, 1])[:3].round().astype(int))
    summary = next(each for key, each in data.summaries.items() if key.term == "intercept")
    t = np.abs(summary.effect / summary.standard_error)
    masks = {
        "default": flags(data, SHORT if quick else {}, 0)["intercept"],
        "no basis (`rank=0`)": flags(data, {"rank": 0}, 0)["intercept"],
        "paper preset, rank 30": flags(data, {"rank": 30}, 0, "paper")["intercept"],
        "max-t permutation test": max_t(data.effects(data.samples[0]), np.random.default_rng(0)),
    }
    return Figures(
        "Real maps",
        f"""The intercept of `1 + success` on emotionreg (Wager et al. 2008): 30 participants and
        {data.domain.n_voxels:,} voxels. The known peak is at {PEAK_MM} mm, and t is the GLM's.
        The permutation test has no covariate.""",
        ("Method", "Voxels flagged", "Peak found", "Share with abs(t) < 2", "Least abs(t)"),
        [
            (
                name,
                m.sum(),
                data.domain.unmask(m)[peak],
                float(np.mean(t[m] < 2)),
                float(t[m].min()),
            )
            for name, m in masks.items()
        ],
    )


def what_the_basis_adds():
    data, _ = emotionreg()
    first, second = (summarize(half) for half in halves(data))
    key, rows = data.samples[0].key._replace(term="intercept"), []

    def effect(part, rank):
        return fit("cpbasis", part, settings=SHORT | {"rank": rank}).posteriors[key].effect

    without = effect(data, 0)
    for rank in (0, 5, 20):
        pairs = ((first, second), (second, first))
        scores = [held_out_r2(effect(a, rank), target(a, b, key)) for a, b in pairs]
        rows.append((rank, np.corrcoef(effect(data, rank), without)[0, 1], float(np.mean(scores))))
    return Figures(
        "What the basis adds",
        """The same intercept at fixed ranks, with 12 sweeps. R² is how well the map of half of the
        participants predicts the GLM's map of the others, as in `--cross-validate`.""",
        ("Rank", "Correlation with the map without a basis", "Held-out R²"),
        rows,
    )


def sign_flips(repeats):
    data, _ = emotionreg()
    rng = np.random.default_rng(1)
    found = [flags(with_flipped_signs(data, rng), FLIPPED, seed) for seed in range(repeats)]
    return Figures(
        "Family-wise error on real noise",
        f"""The residuals of emotionreg with {repeats} random sets of signs, each refitted with
        {_describe(FLIPPED)}. The level is 0.05, with a Monte Carlo standard error of
        {_error(repeats):.3f}.""",
        ("Term", "Share of maps with any voxel flagged"),
        [(term, float(np.mean([each[term].any() for each in found]))) for term in found[0]],
    )


def planted_blobs(repeats):
    data, _ = emotionreg()
    grid, rng = data.domain, np.random.default_rng(2)
    positions = np.argwhere(grid.mask)
    centres = positions[ndimage.binary_erosion(grid.mask, iterations=6)[grid.mask]]
    rows = []
    for height in (0.7, 1.0, 1.4):
        counts = {}
        for seed in range(repeats):
            null = with_flipped_signs(data, rng)
            maps = null.effects(null.samples[0])
            distance = np.linalg.norm(positions - rng.choice(centres), axis=1)
            blob = distance <= 4
            maps[:, blob] += height * np.median(maps[:, blob].std(axis=0))
            planted = _group(grid, maps)
            masks = {
                "max-t permutation test": max_t(maps, rng),
                "default": flags(planted, SHORT, seed)["intercept"],
                "no basis (`rank=0`)": flags(planted, NO_BASIS, seed)["intercept"],
                "basis alone, rank 30": flags(planted, BASIS_ALONE, seed)["intercept"],
            }
            for name, m in masks.items():
                rim, far = m[~blob & (distance <= 6)].sum(), m[distance > 6].sum()
                counts.setdefault(name, []).append((m[blob].sum(), rim, far, far > 0))
        baseline = np.array(counts["max-t permutation test"])[:, 0]
        for name, each in counts.items():
            each = np.array(each)
            means = each.mean(axis=0)[:3].round(1).tolist()
            rows.append((height, name, *means, each[:, 3].sum(), np.sum(each[:, 0] < baseline)))
    return Figures(
        "A planted blob",
        f"""A ball of 257 voxels is added at a random place to the sign-flipped residuals of
        emotionreg, {repeats} times for each height, which is in local between-subject standard
        deviations. Fits use {_describe(SHORT)}. Counts are means. The rim is within two voxels of
        the ball, and the rest is far. At the level 0.05, one map in 20 may have a far voxel.""",
        ("Height", "Method", "In the ball", "Rim", "Far", "Maps with far", "Maps behind max-t"),
        rows,
    )


def small_groups(repeats):
    rng, rows = np.random.default_rng(3), []
    cube, line = (12, 12, 12), (9, 1, 1)
    cases = [(3, cube, 3), (3, line, 0), (5, cube, 0), (6, cube, 3), (12, cube, 3), (60, cube, 3)]
    for count, shape, fwhm in cases:
        grid = Grid(np.ones(shape, bool), (3.0, 3.0, 3.0))
        found = []
        for seed in range(repeats):
            maps = smooth_noise(rng, count, shape, fwhm, 0.0).reshape(count, -1)
            covariates = {"covariate": rng.standard_normal(count)} if count > 3 else None
            found.append(flags(_group(grid, maps, covariates), FLIPPED, seed))
        rates = [float(np.mean([each[term].any() for each in found])) for term in found[0]]
        rows.append((count, grid.n_voxels, fwhm, *rates, *["none"] * (2 - len(rates))))
    return Figures(
        "Family-wise error by group size",
        f"""Gaussian noise on 3 mm voxels, {repeats} groups a row, fitted with
        {_describe(FLIPPED)}. Groups of more than three have a normal covariate. The level is 0.05,
        with a Monte Carlo standard error of {_error(repeats):.3f}.""",
        ("Subjects", "Voxels", "Noise FWHM (voxels)", "Intercept", "Covariate"),
        rows,
    )


def _group(grid, maps, covariates=None):
    subjects = [Subject(f"sub-{index}", {"c": row}) for index, row in enumerate(maps)]
    return group_of(grid, subjects, "c", covariates)


def _describe(settings):
    return ", ".join(f"`{name}={value}`" for name, value in settings.items())


def _error(repeats):
    return np.sqrt(0.05 * 0.95 / repeats)
