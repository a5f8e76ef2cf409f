"""Accuracy of the matrix-variate dynamic linear model."""

from dataclasses import replace
from itertools import product

import nibabel as nib
import numpy as np
import pandas as pd

from benchmarks import datasets
from benchmarks.figures import Figures
from bids_bayes.checks.null import INVENTED, with_invented_design
from bids_bayes.design.hrf import convolve
from bids_bayes.design.matrix import make_design
from bids_bayes.design.types import Contrast
from bids_bayes.models.base.configuration import configure
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.estimator import resolve
from bids_bayes.models.base.results import Key
from bids_bayes.models.fitting import level_of, summarize
from bids_bayes.simulate import mvdlm_study as study
from bids_bayes.simulate.noise import blocks, smooth_noise
from bids_bayes.space.grid import Grid

ALGORITHMS, EFFECTS = ("fets", "fsts", "ffbs"), ("marginal", "average", "joint")
NINE = list(product(ALGORITHMS, EFFECTS))
PRESETS = ("default", "paper")
# Table 1 of the paper in percent, in the order of NINE: the means over its three sites.
PUBLISHED = {
    "B1": (0.003, 0.003, 0, 0, 0, 0, 0.217, 0.327, 0),
    "B2": (0.047, 0.07, 0, 0, 0, 0, 0.967, 1.567, 0.023),
}


def posteriors(data, preset="default", seed=0, **settings):
    configuration = configure("mvdlm", level_of(data), preset, settings)
    return resolve(configuration.stage.fit)(data, configuration.settings, Context(seed)).posteriors


def evidence(data, *args, **settings):
    """Of the first contrast."""
    return next(iter(posteriors(data, *args, **settings).values())).maps["evidence"]


def percent(flagged):
    return round(100 * float(np.mean(flagged)), 3)


def with_paradigm(data, events):
    """One run, with `events` in place of its task."""
    (run,) = data.runs
    task = convolve(events, run.design.frame_times)[:, None]
    design = replace(run.design, task=task, task_names=(INVENTED,), events={})
    return study.participant(data.domain, replace(run, design=design))


def null_rates(designs, combinations, preset, discount=0.95):
    """(combinations, designs) percentages."""
    rates = np.empty((len(combinations), len(designs)))
    for (row, (algorithm, effect)), (seed, data) in product(
        enumerate(combinations), enumerate(designs)
    ):
        found = evidence(data, preset, seed, algorithm=algorithm, effect=effect, discount=discount)
        rates[row, seed] = percent(found > 0.95)
    return rates


def rest(quick):
    data, rng = datasets.participant("rest")[0], np.random.default_rng(0)
    duration, phases = data.runs[0].design.frame_times[-1], 1 if quick else 5
    drawn = [study.paradigms(duration, rng) for _ in range(phases)]
    designs = [with_paradigm(data, each[name]) for name in drawn[0] for each in drawn]
    rates = {preset: null_rates(designs, NINE, preset) for preset in PRESETS}
    rows = [
        [
            *combination,
            preset,
            *rates[preset][index].reshape(4, phases).mean(axis=1).round(3),
            rates[preset][index].mean().round(3),
            *(PUBLISHED[name][index] for name in PUBLISHED),
        ]
        for preset in PRESETS
        for index, combination in enumerate(NINE)
    ]
    return Figures(
        "False positives at rest",
        f"""Percent of the {data.domain.n_voxels} voxels of `rest` with evidence above 0.95 under
        the paper's four invented paradigms, each at {phases} random phases. The target for the
        default (FETS, average) is a mean of at most 0.1. The published figures are the means over
        the three sites of the paper's Table 1, whose data and run lengths differ from these.""",
        ["Algorithm", "Effect", "Preset", *drawn[0], "Mean", "Published B1", "Published B2"],
        rows,
    )


def invented(quick):
    rows, rng = [], np.random.default_rng(1)
    data = datasets.participant("neurofeedback", 5.0)[0]
    designs = [with_invented_design(data, rng) for _ in range(1 if quick else 20)]

    def add(smoothing, designs, combinations, preset, discount=0.95):
        table = null_rates(designs, combinations, preset, discount)
        for combination, rates in zip(combinations, table, strict=True):
            settings = [*combination, preset, discount, smoothing]
            rows.append([*settings, len(rates), rates.mean().round(3), rates.max()])

    default = [("fets", "average")]
    add(5, designs, default, "default")
    add(5, designs, default, "paper")
    if not quick:
        plain = datasets.participant("neurofeedback")[0]
        add(0, [with_invented_design(plain, rng) for _ in designs], default, "default")
        add(5, designs[:10], [*default, ("ffbs", "average")], "default", "auto")
        for preset in PRESETS:
            add(5, designs[:4], [each for each in NINE if each not in default], preset)
    return Figures(
        "False positives in a whole brain",
        f"""Percent of the {data.domain.n_voxels} voxels of `neurofeedback` with evidence above 0.95
        for a condition that never happened: random blocks or events, with the real task kept in
        the design. The target for the default is a mean of at most 0.1.""",
        ["Algorithm", "Effect", "Preset", "Discount", "FWHM (mm)", "Designs", "Mean", "Largest"],
        rows,
    )


def voxel_at(grid, position):
    """The voxel of the mask that is nearest to these array indices."""
    return np.argmin(np.sum((np.argwhere(grid.mask) - position) ** 2, axis=1))


def activations(quick):
    feedback = datasets.participant("neurofeedback", 5.0)[0]
    target = nib.load(datasets.DATA / "neurofeedback" / "sourcedata" / "target-left.nii.gz")
    target = target.get_fdata()[feedback.grid.mask] > 0
    localizer, affine = datasets.participant("localizer")
    audio = {"audio": 1.0, "video": -1.0}
    contrasts = Contrast("av", (audio,)), Contrast("va", ({k: -w for k, w in audio.items()},))
    localizer = replace(localizer, contrasts=contrasts)
    places = {"av": (-62, -8, 0), "va": (-40, -74, -9)}
    rows = []
    cases = [*((*each, 0.95) for each in NINE), *product(ALGORITHMS, ["average"], ["auto"])]
    for algorithm, effect, discount in cases[1:2] if quick else cases:
        settings = {"algorithm": algorithm, "effect": effect, "discount": discount}
        found = evidence(feedback, **settings)
        row = [algorithm, effect, discount, f"{found[voxel_at(feedback.grid, (44, 12, 16))]:.3f}"]
        row.append(f"{np.sum(found > 0.95)} ({np.sum(found[target] > 0.95)})")
        for key, each in posteriors(localizer, **settings).items():
            position = nib.affines.apply_affine(np.linalg.inv(affine), places[key.contrast])
            found = each.maps["evidence"]
            row += [f"{found[voxel_at(localizer.grid, position)]:.3f}", np.sum(found > 0.95)]
        rows.append(row)
    return Figures(
        "Known activations",
        f"""The evidence at the GLM's peak, and the voxels above 0.95, under the default preset.
        `neurofeedback`: `regulation` with 5 mm smoothing, at voxel (44, 12, 16); in brackets the
        flagged voxels among the {target.sum()} of the left target region. `localizer`: audio minus
        video at (−62, −8, 0) mm, and the reverse at (−40, −74, −9) mm.""",
        [
            "Algorithm",
            "Effect",
            "Discount",
            "Regulation",
            "Voxels",
            "Audio",
            "Voxels",
            "Video",
            "Voxels",
        ],
        rows,
    )


def real_group(name, contrast, second=None):
    people = {label: data for label, (data, _) in datasets.participants(name).items()}
    grid = next(iter(people.values())).grid
    if not all(np.array_equal(data.domain.mask, grid.mask) for data in people.values()):
        raise ValueError(f"The participants of {name} are expected to share one mask.")
    subjects = [study.subject(label, data) for label, data in people.items()]
    return study.group(grid, subjects, contrast, second)


def real_groups(quick):
    table = pd.read_csv(datasets.DATA / "pain" / "participants.tsv", sep="\t")
    pain = real_group("pain", "stim", (table.state == "awake").to_numpy())
    haxby = real_group("haxby-runs-as-subjects", "hf")
    peaks = [voxel_at(haxby.grid, position) for position in ((14, 15, 0), (26, 17, 0))]
    rows = []
    cases = [*product(ALGORITHMS, (True, False), [0.95]), *product(["ffbs"], [True], ["auto", 1])]
    for algorithm, between, discount in cases[-1:] if quick else cases:
        settings = {"algorithm": algorithm, "between_subjects": between, "discount": discount}
        row = [algorithm, "random" if between else "fixed", discount]
        found = posteriors(pain, effect="marginal", **settings)
        for term in ("intercept", "group"):
            values = found[Key("stim", term)].maps["evidence"]
            row.append(f"{values[0]:.3f} ({np.sum(values > 0.95)})")
        if algorithm == "fets":
            row.append("refused: designs differ")
        else:
            values = evidence(haxby, **settings)
            row.append(f"{values[peaks[0]]:.3f}, {values[peaks[1]]:.3f} ({np.sum(values > 0.95)})")
        rows.append(row)
    return Figures(
        "Real groups",
        """The evidence at the expected place, and in brackets the number flagged. `pain`: 14
        awake and 12 sedated series of 9 regions, marginal effect, in contralateral S1.
        `haxby-runs-as-subjects`: house minus face in 12 runs with different block orders, average
        effect, at voxels (14, 15, 0) and (26, 17, 0). There each condition has one block in a
        run, so a discount of 0.95 has forgotten most of it when all runs can be judged.""",
        ["Algorithm", "People", "Discount", "Pain, mean", "Awake − sedated", "House − face"],
        rows,
    )


def simulated_noise(rng, n_scans, n_voxels):
    return smooth_noise(rng, n_scans, (n_voxels, 1, 1), fwhm=0).reshape(n_scans, -1)


def fading(quick):
    rng, count, rows = np.random.default_rng(2), 100 if quick else 1000, []
    design = make_design(np.arange(300) * 2.0, {"a": blocks(600, 20, 20, 10)})
    grid, kinds = Grid(np.ones((2 * count, 1, 1), bool)), np.arange(2 * count).reshape(2, -1)
    for size in (1.5, 3.0):
        truth = np.full((300, 2 * count), size)
        truth[150:, kinds[1]] = 0
        run = study.dynamic_run(design, truth, simulated_noise(rng, *truth.shape))
        data = study.participant(grid, run)
        glm = summarize(data).summaries[Key("a")]
        passed = (glm.effect / glm.standard_error > 3.1)[kinds]
        rows.append([size, "GLM, t > 3.1", *map(percent, passed), "", "", ""])
        for algorithm in ALGORITHMS:
            posterior = posteriors(data, algorithm=algorithm, effect="marginal")[Key("a")]
            passed = (posterior.maps["evidence"] > 0.95)[kinds]
            rows.append([size, algorithm, *map(percent, passed), "", "", ""])
        table = pd.DataFrame(posterior.trajectories.table(list(kinds.reshape(-1, 1))))
        true = truth[(table.time / 2).astype(int), table.cluster - 1]
        covered, fades = (table.lower < true) & (true < table.upper), table.cluster > count
        course = table[fades].groupby("time").effect.mean()
        rows[-1][-3:] = (
            " → ".join(f"{course[time]:.2f}" for time in (150, 300, 450)),
            round(percent(covered[~fades]), 1),
            round(percent(covered[fades]), 1),
        )
    return Figures(
        "A response that fades",
        f"""{count} steady voxels and {count} whose response stops after 300 of 600 s. Blocks of
        20 s, TR 2 s, AR(1) noise of coefficient 0.3, marginal effect. The size is in noise
        standard deviations. The trajectory, which is the backward sampler's under every algorithm,
        is the fading voxels' mean at 150, 300 and 450 s. Coverage is that of its 95% band, over
        voxels and scans.""",
        [
            *("Size", "Method", "Steady flagged (%)", "Fading flagged (%)", "Trajectory"),
            *("Steady covered (%)", "Fading covered (%)"),
        ],
        rows,
    )


def simulated_groups(quick):
    rng, rows = np.random.default_rng(3), []
    n_null, n_active = (1000, 100) if quick else (10_000, 500)
    design = make_design(np.arange(150) * 2.0, {"a": blocks(300, 20, 20, 10)})
    grid, active = Grid(np.ones((n_null + n_active, 1, 1), bool)), np.arange(n_active)
    for n_people, spread in [(6, 0.5)] if quick else product((6, 20), (0.0, 0.5, 1.0)):
        subjects = []
        for index in range(n_people):
            effect = spread * rng.standard_normal(grid.n_voxels)
            effect[active] += 1
            run = study.dynamic_run(design, effect, simulated_noise(rng, 150, grid.n_voxels))
            subjects.append(study.subject(f"sub-{index}", study.participant(grid, run)))
        data, row = study.group(grid, subjects, "a"), [n_people, spread]
        for preset in PRESETS:
            passed = evidence(data, preset, effect="marginal") > 0.95
            row += [percent(passed[n_active:]), percent(passed[active])]
        rows.append(row)
    return Figures(
        "Between-subject variance",
        f"""Percent flagged by FETS with the marginal effect, among {n_null} voxels whose
        population mean is 0 and {n_active} where it is 1 noise standard deviation. People's steady
        effects vary around it by the given SD. 150 scans, blocks of 20 s, AR(1) noise of
        coefficient 0.3. The paper's model has fixed effects.""",
        ["People", "SD", "Default, null", "Default, active", "Paper, null", "Paper, active"],
        rows,
    )


def run(quick):
    studies = [fading, simulated_groups]
    if datasets.DATA.is_dir():
        studies = [activations, rest, invented, real_groups, *studies]
    return [each(quick) for each in studies]
