"""Tensor response regression on simulated blobs, and its stability on real data."""

from dataclasses import replace

import numpy as np
from scipy import special

from benchmarks import datasets
from benchmarks.figures import Figures
from bids_bayes.design.matrix import make_design
from bids_bayes.design.types import Contrast
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import ParticipantData, Run
from bids_bayes.models.base.results import Key
from bids_bayes.models.fitting import decide, fit, summarize
from bids_bayes.simulate.noise import blocks, smooth_noise
from bids_bayes.space.grid import Grid

SHAPE, SCANS, KEY = (26, 26, 26), 120, Key("task")
CENTRES = np.array([[6, 6, 6], [19, 19, 6], [6, 19, 19], [19, 6, 19]])
RADII = np.array([2, 2.5, 3, 4])
# The blobs' profile, their height in standard errors, and the noise's FWHM in voxels.
CASES = [("flat", 3, 2), ("flat", 5, 2), ("flat", 3, 3), ("flat", 5, 3), ("bell", 6, 2)]
VARIANTS = {
    "no voxel term": {"voxel_term": False},
    "no spatial noise": {"spatial_noise": False},
    "no smoothness": {"smoothness": 0},
    "one tiling": {"tilings": 1, "chains": 8},
}
MEASURES = ["sensitivity", "specificity", "coverage, active", "coverage, null", "RMSE"]


def simulate(profile, height, fwhm, seed):
    """The data with summaries, the truth, and the standard error that `height` refers to."""
    rng, grid = np.random.default_rng([seed, height, fwhm]), Grid(np.ones(SHAPE, bool))
    design = make_design(np.arange(SCANS) * 2.0, {"task": blocks(2 * SCANS, 16, 16, first=8)})
    offsets = np.argwhere(grid.mask)[:, None] - CENTRES - rng.uniform(-1, 1, CENTRES.shape)
    distance = np.min(np.linalg.norm(offsets, axis=2) / RADII, axis=1)
    shape = distance <= 1 if profile == "flat" else np.exp(-1.5 * distance**2) * (distance < 2)
    columns = np.column_stack([design.task, design.nuisance])
    covariance = 0.3 ** np.abs(np.subtract.outer(range(SCANS), range(SCANS)))
    error = np.sqrt(np.linalg.inv(columns.T @ np.linalg.solve(covariance, columns))[0, 0])
    truth = height * error * shape
    bold = smooth_noise(rng, SCANS, SHAPE, fwhm, 0.3).reshape(SCANS, -1)
    bold += design.task * truth
    runs = (Run(bold - bold.mean(axis=0), design),)
    return summarize(ParticipantData(grid, runs, (Contrast("task", ({"task": 1},)),))), truth, error


def score(name, study, rules=("active",), settings=None):
    """A row of `MEASURES` for each rule."""
    data, truth, error = study
    posterior = fit(name, data, settings=settings).posteriors[KEY]
    reach = special.stdtrit(data.summaries[KEY].dof, 0.975) * posterior.standard_error
    lower = posterior.maps.get("lower", posterior.effect - reach)
    upper = posterior.maps.get("upper", posterior.effect + reach)
    covered, active, null = (lower <= truth) & (truth <= upper), truth > error, truth == 0
    rmse = np.sqrt(np.mean((posterior.effect - truth) ** 2)) / error
    signs = [decide(name, posterior, data.domain, rule=rule).sign for rule in rules]
    intervals = [covered[active].mean(), covered[null].mean(), rmse]
    return [[np.mean(sign[active] > 0), np.mean(sign[null] == 0), *intervals] for sign in signs]


def blob_figures(seeds, cases):
    main, others, variants = [], [], {}
    for case in cases:
        studies = [simulate(*case, seed) for seed in range(seeds)]
        btrr = np.mean([score("btrr", s, ("active", "simbas", "s2m")) for s in studies], axis=0)
        glm = np.mean([score("glm", study) for study in studies], axis=0)
        main += [[*case, "btrr", *btrr[0]], [*case, "glm", *glm[0]]]
        others.append([*case, *btrr[1, :2], *btrr[2, :2]])
        if case == cases[0]:
            variants["default"] = btrr[0]
            for name, settings in VARIANTS.items():
                rows = [score("btrr", study, settings=settings)[0] for study in studies]
                variants[name] = np.mean(rows, axis=0)
    method = f"""Four blobs of radius 2 to 4 voxels in a cube of {SHAPE[0]}³ voxels, with {SCANS}
        scans of Gaussian-smoothed AR(1) noise; means over {seeds} seeds. Heights and RMSE are in
        GLM standard errors and FWHM in voxels. A flat blob has one height; a bell fades from its
        peak. Active voxels have an effect above one standard error and null voxels none. The masks
        are `desc-active`, and coverage is that of the 95% intervals. The targets for flat blobs
        are a sensitivity above the GLM's, a specificity of 0.998 and, at active voxels, a coverage
        of 0.90."""
    columns = ["blobs", "height", "noise FWHM"]
    by_rule = [f"{rule} {measure}" for rule in ("simbas", "s2m") for measure in MEASURES[:2]]
    return [
        Figures("Blobs in smooth noise", method, [*columns, "estimator", *MEASURES], main),
        Figures("The other rules", "The same fits of btrr.", [*columns, *by_rule], others),
        Figures(
            "What each correction adds",
            "The first simulation above, with one setting changed at a time.",
            ["btrr", *MEASURES],
            [[name, *row] for name, row in variants.items()],
        ),
    ]


def stability(name):
    data = datasets.participant(name)[0]
    data = summarize(replace(data, contrasts=data.contrasts[:1]))
    fits = [next(iter(fit("btrr", data, context=Context(s)).posteriors.values())) for s in (1, 2)]
    first, second = (decide("btrr", each, data.domain).sign != 0 for each in fits)
    dice = 2 * np.sum(first & second) / (first.sum() + second.sum())
    checks = [fits[0].diagnostics[figure] for figure in ("RhatMedian", "EssBulkMedian")]
    return [name, first.sum(), second.sum(), dice, *checks]


def run(quick):
    figures = blob_figures(1, CASES[:1]) if quick else blob_figures(16, CASES)
    if datasets.DATA.is_dir():
        names = ["haxby"] if quick else ["neurofeedback", "haxby", "localizer"]
        figures.append(
            Figures(
                "Two seeds on real data",
                "The `desc-active` masks of seeds 1 and 2. The target is a Dice overlap of 0.9.",
                ["dataset", "voxels, 1", "voxels, 2", "Dice", "median R-hat", "median ESS"],
                [stability(name) for name in names],
            )
        )
    return figures
