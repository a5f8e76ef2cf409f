"""Error rates, power and the timing check of the participant GLM."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import special, stats

from benchmarks import datasets
from benchmarks.figures import Figures
from bids_bayes.checks.null import with_invented_design
from bids_bayes.design.hrf import convolve
from bids_bayes.design.matrix import make_design
from bids_bayes.design.types import Contrast, Events
from bids_bayes.inference.student import t_to_z
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import ParticipantData, Run
from bids_bayes.models.base.glm_settings import GlmSettings
from bids_bayes.models.base.results import Key
from bids_bayes.models.connectivity.statistics import residual_correlation
from bids_bayes.models.fitting import decide, fit, summarize
from bids_bayes.models.glm.timing import SHIFTS, find_shift
from bids_bayes.simulate.noise import NOISE_KINDS, blocks, coloured_noise, smooth_noise
from bids_bayes.space.grid import Grid

SCANS = {0.4: 600, 0.72: 400, 2.0: 200, 7.0: 80}
MODELS = ("spectrum", "ar1")
SEED = 2718
RETIMED = "haxby, onsets corrected"


def run(quick):
    return [
        simulated_noise(1 if quick else 5),
        power(1 if quick else 8),
        real_noise(1 if quick else 20),
        own_design(1 if quick else 6),
        series_models(1 if quick else 4),
        simulated_timing(1 if quick else 20),
        real_timing(1 if quick else 20),
    ]


def _grid(*shape):
    return Grid(np.ones(shape, bool), (3.0, 3.0, 3.0))


def _events(rng, duration):
    onsets = np.cumsum(rng.uniform(3, 12, int(duration)))
    onsets = onsets[onsets < duration]
    return Events(onsets, np.ones(len(onsets)), np.ones(len(onsets)))


def _mixed_design(rng, tr, censored=0.0):
    scans = SCANS[tr]
    events = {"blocks": blocks(scans * tr, 20, 20, 10), "events": _events(rng, scans * tr)}
    return make_design(np.arange(scans) * tr, events, keep=rng.random(scans) >= censored)


def _data(grid, bold, design):
    contrasts = tuple(Contrast(name, ({name: 1.0},)) for name in design.task_names)
    return ParticipantData(grid, (Run(bold.astype(np.float32), design),), contrasts)


def _summaries(data, noise="spectrum", runs="joint"):
    settings = GlmSettings(noise=noise, runs=runs)
    return list(summarize(replace(data, glm=settings)).summaries.values())


def _z(summary, added=0.0):
    return t_to_z((summary.effect + added) / summary.standard_error, summary.dof)


def _flagged(z):
    return stats.false_discovery_control(2 * special.ndtr(-np.abs(z))) <= 0.05


def simulated_noise(repeats):
    grid, rng, rows = _grid(20, 20, 10), np.random.default_rng(SEED), []
    active = np.arange(grid.n_voxels) < grid.n_voxels // 10
    for tr, kind in product(SCANS, NOISE_KINDS):
        found = {model: [] for model in MODELS}
        for repeat in range(repeats):
            design = _mixed_design(rng, tr, 0.1 * (repeat % 2))
            bold = coloured_noise(rng, kind, SCANS[tr], grid.n_voxels, tr)
            errors = [np.median(s.standard_error) for s in _summaries(_data(grid, bold, design))]
            bold[:, active] += 4 * (design.task @ errors)[:, None]
            for model in MODELS:
                maps = [_z(each) for each in _summaries(_data(grid, bold, design), model)]
                false = [np.mean(~active[_flagged(z)]) for z in maps]
                found[model].append([*(z[~active].std() for z in maps), *false])
        means = {model: np.mean(each, axis=0).round(3) for model, each in found.items()}
        rows += [
            (tr, kind, name, *(value for model in MODELS for value in means[model][column::2]))
            for column, name in enumerate(("blocks", "events"))
        ]
    return Figures(
        "Simulated noise",
        f"""{grid.n_voxels:,} independent voxels, of which a tenth respond by 4 standard errors, to
        20 s blocks and to 1 s events. Runs have {", ".join(map(str, SCANS.values()))} scans, and
        every other run has a tenth of them censored; means of {repeats} runs. The slow noise has
        half the variance and a time constant of 8 s, and AR(2) has the coefficients 0.5 and 0.3.
        The targets are an SD of null z from 0.95 to 1.05, and a false discovery proportion (FDP)
        of at most 0.06 under the `fdr` rule at 0.05.""",
        ("TR (s)", "Noise", "Design", "SD", "FDP", "SD, `ar1`", "FDP, `ar1`"),
        rows,
    )


def power(repeats):
    grid, rng, rows = _grid(20, 20, 10), np.random.default_rng(SEED + 1), []
    active = np.arange(grid.n_voxels) < grid.n_voxels // 10
    for coefficient, late in ((0.0, 0), (0.3, 0), (0.6, 0), (0.3, 2)):
        found = []
        for _ in range(repeats):
            design = _mixed_design(rng, 2.0)
            bold = smooth_noise(rng, 200, grid.mask.shape, 2.0, coefficient).reshape(200, -1)
            null = _summaries(_data(grid, bold, design), "ar1")
            for events, summary in zip(design.events.values(), null, strict=True):
                response = convolve(events.shifted(late), design.frame_times)[:, None]
                overlap = np.corrcoef(response[:, 0], convolve(events, design.frame_times))[0, 1]
                bold[:, active] += 3.5 * np.median(summary.standard_error) * response / overlap
            fits = [_summaries(_data(grid, bold, design), model) for model in MODELS]
            found.append([[_flagged(_z(s))[active].mean() for s in each] for each in fits])
        for name, (ours, ar1) in zip(("blocks", "events"), np.mean(found, axis=0).T, strict=True):
            rows.append((coefficient, late, name, *np.round([ours, ar1, ours / ar1], 3)))
    return Figures(
        "Power where AR(1) is right",
        f"""As above at a TR of 2 s, in AR(1) noise that is smooth over 2 voxels: the share of the
        responding voxels found, in {repeats} runs. The part of the response that the design fits
        is about 3.5 standard errors. The target for the ratio is 0.97.""",
        ("Coefficient", "Late by (s)", "Design", "Power", "Power, `ar1`", "Ratio"),
        rows,
    )


def _retimed(run, shift):
    events = {name: each.shifted(shift) for name, each in run.design.events.items()}
    task = np.column_stack([convolve(each, run.design.frame_times) for each in events.values()])
    return replace(run, design=replace(run.design, task=task, events=events))


def _real(name):
    """Of the whole brain, six slices."""
    if name == RETIMED:
        data = _real("haxby")
        return replace(data, runs=tuple(_retimed(run, -6.5) for run in data.runs))
    data = datasets.participant(name)[0]
    if name != "neurofeedback":
        return data
    slab = data.domain.mask & np.isin(np.arange(data.domain.mask.shape[2]), range(14, 20))
    runs = tuple(replace(run, bold=run.bold[:, slab[data.domain.mask]]) for run in data.runs)
    return replace(data, domain=Grid(slab, data.domain.voxel_size), runs=runs)


def real_noise(repeats):
    rows = []
    factors = {"rest": 10, "neurofeedback": 3, "localizer": 3, "haxby": 4, RETIMED: 4}
    for name, factor in factors.items():
        data, rng = _real(name), np.random.default_rng(SEED + 2)
        active = np.arange(data.domain.n_voxels) % 400 < 20
        found = {model: [] for model in MODELS}
        for _ in range(factor * repeats):
            null = with_invented_design(data, rng)
            fits = {"spectrum": _summaries(null)[0], "ar1": _summaries(null, "ar1", "mean")[0]}
            for model, summary in fits.items():
                z, raised = _z(summary), _z(summary, 4 * active * fits["ar1"].standard_error)
                flagged, hits = _flagged(z), _flagged(raised)[active]
                found[model].append((z.std(), 100 * flagged.mean(), flagged.any(), hits.mean()))
        rows += [
            (name, len(each), model, *np.mean(each, axis=0).round(3))
            for model, each in found.items()
        ]
    return Figures(
        "Real noise",
        """Invented block and event designs, with the real task kept as nuisance, as in
        `--null-check`; six slices of `neurofeedback`. Only `haxby` has several runs, and `ar1`
        averages them (`glm.runs=mean`). Its onsets are 6.5 s late, so unless they are corrected,
        much of its real response stays in the residuals. A few designs make most of the mean share
        flagged. For the power, 4 of `ar1`'s standard errors are added to the effect in a twentieth
        of the voxels.""",
        ("Data", "Designs", "Noise", "SD of z", "Mean % flagged", "Maps with any", "Power"),
        rows,
    )


def own_design(repeats):
    data, rng = _real(RETIMED), np.random.default_rng(SEED + 3)
    names = data.runs[0].design.task_names
    pairs = tuple(Contrast(a + b, ({a: 1, b: -1},)) for a, b in zip(names, names[1:], strict=False))
    squares = {model: [] for model in MODELS}
    for _ in range(repeats):
        signs = rng.permutation(np.resize(np.float32([1, -1]), len(data.runs)))
        runs = tuple(
            Run(sign * run.bold, run.design) for run, sign in zip(data.runs, signs, strict=True)
        )
        for model, each in squares.items():
            fits = _summaries(ParticipantData(data.domain, runs, pairs), model)
            each += [np.mean(_z(summary) ** 2) for summary in fits]
    return Figures(
        "A real design, with the signal cancelled",
        f"""`haxby` with its onsets corrected, and the signs of six of its 12 runs reversed, in
        {repeats} ways. With one block of each condition in a run, differences between conditions
        lie at very low frequencies.""",
        ("Noise", "Root mean square of z"),
        [(model, round(float(np.sqrt(np.mean(each))), 3)) for model, each in squares.items()],
    )


def series_models(repeats):
    grid, rng, rows = _grid(12, 12, 12), np.random.default_rng(SEED + 4), []
    for tr, kind in product(SCANS, NOISE_KINDS):
        found, flagged = [], 0
        for repeat in range(repeats):
            design = _mixed_design(rng, tr, 0.1 * (repeat % 2))
            bold = coloured_noise(rng, kind, SCANS[tr], grid.n_voxels, tr)
            result = fit("hybrid", _data(grid, bold, design), context=Context(repeat))
            posteriors = [result.posteriors[Key(name)] for name in ("blocks", "events")]
            flagged += sum(decide("hybrid", each, grid).sign.any() for each in posteriors)
            correlation, dof = residual_correlation(bold[design.keep, :60], design)
            edges = np.sqrt(dof) * correlation[np.triu_indices(60, 1)]
            found.append([*(np.std(p.effect / p.variance**0.5) for p in posteriors), edges.std()])
        block, event, edge = np.mean(found, axis=0).round(3)
        rows.append((tr, kind, block, event, f"{flagged} of {2 * repeats}", edge))
    return Figures(
        "`hybrid` and connectivity",
        f"""The simulated noise without signal, in {grid.n_voxels:,} voxels and {repeats} runs. The
        SDs are of `hybrid`'s effects in posterior SDs, and of the correlations between 60
        independent regions in their standard errors. Each is ideally 1.""",
        ("TR (s)", "Noise", "SD, blocks", "SD, events", "`hybrid` maps with any", "SD, edges"),
        rows,
    )


def _timing(data):
    return find_shift(data.runs, data.glm, Context())


def simulated_timing(repeats):
    grid, rng, times = _grid(10, 10, 5), np.random.default_rng(SEED + 5), np.arange(200) * 2.0
    makers = {
        "events": lambda: {"a": _events(rng, 400)},
        "20 s on, 20 s off": lambda: {"a": blocks(400, 20, 20, 14)},
        "10 s on, 10 s off": lambda: {"a": blocks(400, 10, 10, 14)},
        "two conditions in turn": lambda: {
            "a": blocks(400, 12, 28, 10),
            "b": blocks(400, 12, 28, 30),
        },
    }

    def check(events, height, shift):
        design, kind = make_design(times, events), rng.choice(NOISE_KINDS)
        bold = coloured_noise(rng, kind, 200, grid.n_voxels, 2.0)
        bold[:, :100] = 0.9 * bold[:, :100] + 0.44 * bold[:, -1:]
        error = np.median(_summaries(_data(grid, bold, design))[0].standard_error)
        for each in events.values():
            bold[:, :50] += height * error * convolve(each.shifted(shift), times)[:, None]
        timing = _timing(_data(grid, bold, design))
        return timing.verdict == "shifted", abs(SHIFTS[timing.best] - shift) <= 1

    rows = []
    for name, make in makers.items():
        false = [
            sum(check(make(), height, 0)[0] for _ in range(repeats)) for height in (0, 4, 8, -8)
        ]
        planted = [
            np.sum([check(make(), height, s) for s in np.resize([3, -3, 6, -6], repeats)], axis=0)
            for height in (5, 10)
        ]
        rows.append((name, *false, *(f"{warned}, {near}" for warned, near in planted)))
    return Figures(
        "The timing check in simulations",
        f"""Counts of {repeats} runs of 200 scans at a TR of 2 s. Of 500 voxels, 50 respond by the
        stated number of standard errors (SE), and share a fifth of their noise. Well-timed runs
        should warn at most 5% of the time. With shifts of ±3 and ±6 s, the counts are of warnings,
        and of best shifts within 1 s of the truth.""",
        ("Design", "Null", "4 SE", "8 SE", "−8 SE", "Shifted, 5 SE", "Shifted, 10 SE"),
        rows,
    )


def real_timing(repeats):
    rows = []
    for name in ("haxby", "localizer", "neurofeedback", "rest"):
        timing, rng = _timing(datasets.participant(name)[0]), np.random.default_rng(SEED + 6)
        data, count = _real(name), repeats * (1 if name == "haxby" else 3)
        nulls = [_timing(with_invented_design(data, rng)).verdict for _ in range(count)]
        rows.append(
            (name, SHIFTS[timing.best], timing.verdict, f"{nulls.count('shifted')} of {count}")
        )
    return Figures(
        "The timing check on real data",
        "Each dataset's own design, and then invented designs, which should not warn.",
        ("Data", "Best shift (s)", "Verdict", "Warnings for invented designs"),
        rows,
    )
