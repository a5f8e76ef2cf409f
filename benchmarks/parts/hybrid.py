"""Error rates and recovered signal of hybrid."""

import numpy as np

from benchmarks.datasets import participant
from benchmarks.figures import Figures
from bids_bayes.checks.null import with_invented_design
from bids_bayes.design.matrix import make_design
from bids_bayes.design.types import Contrast
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import ParticipantData, Run
from bids_bayes.models.base.results import Key
from bids_bayes.models.fitting import decide, fit, summarize
from bids_bayes.simulate.noise import blocks, smooth_noise, spheres
from bids_bayes.space.grid import Grid

PRESETS = ("default", "paper")


def run(quick):
    return [invented_designs(2 if quick else 20), recovered_signal(1 if quick else 10)]


def invented_designs(repeats):
    rows = []
    for name in ("rest", "neurofeedback"):
        data, _ = participant(name)
        rng, found = np.random.default_rng(0), {preset: [] for preset in PRESETS}
        for seed in range(repeats):
            null = summarize(with_invented_design(data, rng))
            for preset in PRESETS:
                result = fit("hybrid", null, preset=preset, context=Context(seed))
                (posterior,) = result.posteriors.values()
                flagged = decide("hybrid", posterior, data.domain, preset=preset).sign != 0
                outside = (posterior.maps["lower"] > 0) | (posterior.maps["upper"] < 0)
                found[preset].append((100 * flagged.mean(), flagged.any(), outside.mean()))
        for preset, each in found.items():
            share, any_flagged, outside = np.array(each).T
            rows.append(
                (name, preset, share.mean(), share.max(), int(any_flagged.sum()), outside.mean())
            )
    header = ("Data", "Preset", "Mean % flagged", "Largest %", "Designs with any", "0 outside")
    return Figures(
        "Invented designs on real noise",
        f"""{repeats} conditions that never happened, with any real task as nuisance. The target for
        the mean share of voxels in `desc-active` is 0.1%. The last column is the share of 95%
        intervals that exclude 0.""",
        header,
        rows,
    )


def recovered_signal(repeats):
    shape, scans = (18, 18, 12), 200
    grid, blob = Grid(np.ones(shape, bool), (3.0, 3.0, 3.0)), spheres(shape, [(8, 9, 5)], 3).ravel()
    design = make_design(2.0 * np.arange(scans), {"task": blocks(2.0 * scans, 20, 20, 10)})
    contrasts, rng, rows = (Contrast("task", ({"task": 1.0},)),), np.random.default_rng(1), []
    for height in (0.3, 1.0):
        found = {}
        for seed in range(repeats):
            bold = smooth_noise(rng, scans, shape).reshape(scans, -1)
            bold[:, blob] += height * design.task
            data = summarize(ParticipantData(grid, (Run(bold - bold.mean(0), design),), contrasts))
            for name, preset in (("glm", "default"), ("hybrid", "default"), ("hybrid", "paper")):
                result = fit(name, data, preset=preset, context=Context(seed))
                posterior = result.posteriors[Key("task")]
                flagged = decide(name, posterior, grid, preset=preset).sign != 0
                z = (posterior.effect - height * blob) / np.sqrt(posterior.variance)
                found.setdefault((name, preset), []).append(
                    (
                        posterior.effect[blob].mean() / height,
                        np.sqrt(np.mean(z**2)),
                        flagged[blob].mean(),
                        flagged[~blob].sum(),
                    )
                )
        rows += [(height, *key, *np.mean(each, axis=0).round(3)) for key, each in found.items()]
    return Figures(
        "A simulated blob",
        f"""A ball of {blob.sum()} voxels in {grid.n_voxels:,}, with 200 scans of smooth AR(1)
        noise of variance 1; means of {repeats} runs. Recovered is the mean effect in the ball over
        the truth.
        Error is the root mean square error in posterior standard deviations, ideally 1. `glm`
        controls the false discovery rate and `hybrid` the family-wise error.""",
        ("Height", "Estimator", "Preset", "Recovered", "Error", "Sensitivity", "False voxels"),
        rows,
    )
