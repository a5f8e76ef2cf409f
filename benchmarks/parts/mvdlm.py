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
from bids_bayes.models.fitting import decide, level_of
from bids_bayes.simulate import mvdlm_study as study
from bids_bayes.simulate.noise import NOISE_KINDS, blocks, coloured_noise, smooth_noise
from bids_bayes.space.grid import Grid

RULES = ("lasting", "fading", "evidence")
ALGORITHMS = ("fets", "fsts", "ffbs")
# Table 1 of the paper in percent, for the average effect under B1 and B2: means of its three sites.
PUBLISHED = {"fets": (0.003, 0.07), "fsts": (0, 0), "ffbs": (0.327, 1.567)}
KINDS = tuple(study.courses(1))


def posteriors(data, preset="default", seed=0, **settings):
    configuration = configure("mvdlm", level_of(data), preset, settings)
    return resolve(configuration.stage.fit)(data, configuration.settings, Context(seed)).posteriors


def first(data, *args, **settings):
    return next(iter(posteriors(data, *args, **settings).values()))


def masks(data, *args, **settings):
    """Which voxels each of RULES flags in the first contrast."""
    return flags(first(data, *args, **settings), data.domain)


def flags(posterior, domain):
    return np.array([decide("mvdlm", posterior, domain, rule=rule).sign != 0 for rule in RULES])


def percent(flagged):
    return round(100 * float(np.mean(flagged)), 3)


def with_paradigm(data, events):
    """One run, with `events` in place of its task."""
    (run,) = data.runs
    task = convolve(events, run.design.frame_times)[:, None]
    design = replace(run.design, task=task, task_names=(INVENTED,), events={})
    return study.participant(data.domain, replace(run, design=design))


def real_nulls(quick):
    rest, rng = datasets.participant("rest")[0], np.random.default_rng(0)
    duration, phases = rest.runs[0].design.frame_times[-1], 1 if quick else 5
    drawn = [study.paradigms(duration, rng) for _ in range(phases)]
    resting = [with_paradigm(rest, each[name]) for name in drawn[0] for each in drawn]
    brain, rng = datasets.participant("neurofeedback", 5.0)[0], np.random.default_rng(1)
    invented = [with_invented_design(brain, rng) for _ in range(1 if quick else 10)]
    cases = [
        ("`rest`", resting, "default", "fets", 0.95),
        ("`rest`", resting, "default", "ffbs", 0.95),
    ]
    cases += [("`rest`", resting, "paper", algorithm, 0.95) for algorithm in ALGORITHMS]
    cases += [("`neurofeedback`", invented, "default", "fets", each) for each in (0.95, "auto")]
    rows = []
    for name, designs, preset, algorithm, discount in cases:
        settings = {"algorithm": algorithm, "discount": discount}
        rates = np.array(
            [
                masks(data, preset, seed, **settings).mean(axis=1)
                for seed, data in enumerate(designs)
            ]
        )
        figures = [f"{percent(each):g} ({percent(each.max()):g})" for each in rates.T]
        published = ", ".join(map(str, PUBLISHED[algorithm])) if preset == "paper" else ""
        rows.append([name, len(designs), preset, algorithm, discount, *figures, published])
    return Figures(
        "False positives in real noise",
        """Percent of voxels flagged for a condition that never happened: the mean over designs,
        and in brackets the largest. The target for the default is a mean of at most 0.1. `rest`
        has the paper's four invented paradigms at random phases. `neurofeedback` is a whole brain
        smoothed by 5 mm, with random blocks or events beside its real task. The published figures
        are the evidence's under the paper's two block designs, whose data differ from these.""",
        ["Data", "Designs", "Preset", "Algorithm", "Discount", *RULES, "Published"],
        rows,
    )


def coloured_nulls(quick):
    rng, count, rows = np.random.default_rng(4), 300 if quick else 3000, []
    for tr, n_scans in [(2.0, 150)] if quick else [(0.4, 750), (0.72, 420), (2.0, 150), (7.0, 90)]:
        times, grid = np.arange(n_scans) * tr, line(count + count // 3)
        paradigms = {
            "blocks": blocks(times[-1], 20, 20, 10),
            "events": study.paradigms(times[-1], rng)["E2"],
        }
        for kind in NOISE_KINDS:
            row = [tr, kind]
            for events in paradigms.values():
                effect = 6.0 * (np.arange(grid.n_voxels) >= count)
                noise = coloured_noise(rng, kind, n_scans, grid.n_voxels, tr)
                run = study.dynamic_run(make_design(times, {"a": events}), effect, noise)
                posterior = first(study.participant(grid, run), effect="marginal", draws=200)
                found, maps = flags(posterior, grid), posterior.maps
                row.append(percent(found[:, :count].any(axis=0)))
                row.append(percent(found[1, count:]))
                row.append(round(float(np.std(maps["change"] / maps["changesd"])), 2))
            rows.append(row)
    figures = ("null flagged", "steady called fading", "SD of the change's z")
    return Figures(
        "Noise that AR(1) misfits",
        f"""One participant, marginal effect, for about 5 minutes (10 at a TR of 7 s). The percent
        of {count} null voxels that any rule flags, the percent of {count // 3} steady ones that are
        called fading, and the SD of the change over its own SD, which should be 1.""",
        ["TR (s)", "Noise", *(f"{name}: {each}" for name in paradigms for each in figures)],
        rows,
    )


def activations(quick):
    feedback = datasets.participant("neurofeedback", 5.0)[0]
    target = nib.load(datasets.DATA / "neurofeedback" / "sourcedata" / "target-left.nii.gz")
    target = target.get_fdata()[feedback.grid.mask] > 0
    localizer = datasets.participant("localizer")[0]
    audio = {"audio": 1.0, "video": -1.0}
    contrasts = Contrast("av", (audio,)), Contrast("va", ({k: -w for k, w in audio.items()},))
    localizer = replace(localizer, contrasts=contrasts)
    rows = []
    cases = [*product(ALGORITHMS, ["average"], [0.95, "auto"]), ("fets", "marginal", 0.95)]
    for algorithm, effect, discount in cases[:1] if quick else cases:
        settings = {"algorithm": algorithm, "effect": effect, "discount": discount}
        found = masks(feedback, **settings)
        row = [algorithm, effect, discount, counts(found), np.sum(found[0] & target)]
        each = posteriors(localizer, **settings).values()
        rows.append(row + [counts(flags(posterior, localizer.domain)) for posterior in each])
    return Figures(
        "Known activations",
        f"""Voxels flagged by `lasting`, `fading` and `evidence`. `neurofeedback`: `regulation` with
        5 mm smoothing, and how many of the {target.sum()} voxels of its left target region last.
        `localizer`: audio minus video, and the reverse.""",
        ["Algorithm", "Effect", "Discount", "Regulation", "In the target", "Audio", "Video"],
        rows,
    )


def counts(found):
    return ", ".join(map(str, found.sum(axis=1)))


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
    rows = []
    cases = [*product(ALGORITHMS, (True, False), [0.95]), ("ffbs", True, "auto")]
    for algorithm, between, discount in cases[-1:] if quick else cases:
        settings = {"algorithm": algorithm, "between_subjects": between, "discount": discount}
        row = [algorithm, "random" if between else "fixed", discount]
        found = posteriors(pain, effect="marginal", **settings)
        row += [counts(flags(found[Key("stim", t)], pain.domain)) for t in ("intercept", "group")]
        refused = algorithm == "fets"
        rows.append([*row, "refused" if refused else counts(masks(haxby, **settings))])
    return Figures(
        "Real groups",
        """Voxels flagged by `lasting`, `fading` and `evidence`. `pain`: 14 awake and 12 sedated
        series of 9 regions, marginal effect. `haxby-runs-as-subjects`: house minus face in 12 runs
        whose block orders differ, which FETS refuses. There each condition has one block in a
        run, so nothing can be shown to last or fade, and the fit warns of that.""",
        ["Algorithm", "People", "Discount", "Pain, mean", "Awake − sedated", "House − face"],
        rows,
    )


def line(n_voxels):
    return Grid(np.ones((n_voxels, 1, 1), bool))


def simulated(rng, size, lengths, count, spread=0.0):
    """Data with `count` voxels of each of KINDS, and as many without a response; and the truth."""
    grid, people = line(5 * count), []
    for n_scans in lengths:
        design = make_design(np.arange(n_scans) * 2.0, {"a": blocks(2 * n_scans, 20, 20, 10)})
        courses = np.column_stack([*study.courses(min(lengths)).values(), np.zeros(min(lengths))])
        truth = size * courses[np.minimum(np.arange(n_scans), len(courses) - 1)].repeat(count, 1)
        noise = smooth_noise(rng, n_scans, (grid.n_voxels, 1, 1), fwhm=0).reshape(n_scans, -1)
        own = truth * (1 + spread * rng.standard_normal(grid.n_voxels))
        people.append(study.participant(grid, study.dynamic_run(design, own, noise)))
    if len(people) == 1:
        return people[0], truth
    subjects = [study.subject(f"sub-{index}", each) for index, each in enumerate(people)]
    return study.group(grid, subjects, "a"), truth


def coverage(posterior, truth, count, size):
    """For each kind, the share of scans at which the band of `size` voxels holds the truth."""
    starts = np.arange(0, count, size)[:20] + count * np.arange(5)[:, None]
    table = pd.DataFrame(posterior.trajectories.table(starts.reshape(-1, 1) + np.arange(size)))
    true = truth[(table.time / 2).astype(int), starts.ravel()[table.cluster - 1]]
    covered = (table.lower < true) & (true < table.upper)
    width = float(np.median(table.upper - table.lower))
    return [*covered.to_numpy().reshape(5, -1).mean(axis=1).round(2), round(width, 2)]


def changing_responses(quick):
    count, decided, covered = 100 if quick else 1000, [], []
    cases = {
        "20 people, 1.2 SD": (1.2, [150] * 20, 0.3),
        "one of them a third longer": (1.2, [200] + [150] * 19, 0.3),
        "20 people, 0.6 SD": (0.6, [150] * 20, 0.3),
        "one of those a third longer": (0.6, [200] + [150] * 19, 0.3),
        "1 person, 3 SD": (3.0, [150], 0.0),
        "1 person, 3 SD, 300 scans": (3.0, [300], 0.0),
    }
    for name, (size, lengths, spread) in cases.items():
        data, truth = simulated(np.random.default_rng(2), size, lengths, count, spread)
        main = name in ("20 people, 1.2 SD", "1 person, 3 SD")
        for discount in (0.95, "auto") if main else (0.95,):
            posterior = first(data, effect="marginal", discount=discount)
            found = flags(posterior, data.domain).reshape(len(RULES), 5, count)
            label = discount if discount != "auto" else f"auto: {posterior.diagnostics['Discount']}"
            for rule, each in zip(RULES, found, strict=True):
                if main or rule != "evidence":
                    decided.append([name, label, rule, *(100 * each.mean(axis=1)).round(1)])
        for voxels in (1, 10, 100) if main else ():
            covered.append([name, voxels, *coverage(posterior, truth, count, voxels)])
    return [
        Figures(
            "Responses that last and responses that fade",
            f"""Percent flagged of {count} voxels of each kind. 150 scans, TR 2 s, blocks of 20 s,
            AR(1) noise of coefficient 0.3, marginal effect, so no voxel borrows from a neighbour.
            Sizes are in noise SDs, and in a group they vary between people by 30%. The targets, at
            1.2 SD for the group and 3 SD for one person: `lasting` holds at least 80% of the steady
            voxels and at most 10% of the others, `fading` at least 70% of the others and at most
            5% of the steady, and a longer run changes power by at most a tenth.""",
            ["Case", "Discount", "Rule", *KINDS, "no response"],
            decided,
        ),
        Figures(
            "Trajectory bands",
            """The same fits. The share of scans at which the 95% band of a set of voxels holds the
            true effect, and the band's median width in noise SDs. The target is 0.9.""",
            ["Case", "Voxels", *KINDS, "no response", "Width"],
            covered,
        ),
    ]


def real_bands(quick):
    rest, rng, rows = datasets.participant("rest")[0], np.random.default_rng(5), []
    (run,), domain = rest.runs, rest.domain
    patches = [tile.voxels for tile in domain.tiles(8) if len(tile.voxels) > 30]
    for kind, course in study.courses(len(run.bold)).items():
        covered = []
        for _ in range(1 if quick else 5):
            events = blocks(run.design.frame_times[-1], 20, 20, rng.uniform(0, 40))
            design = with_paradigm(rest, events).runs[0].design
            planted = study.dynamic_run(design, course[:, None], run.bold / run.bold.std(axis=0))
            posterior = first(study.participant(domain, planted), null_rate="none", draws=100)
            table = posterior.trajectories.table(patches)
            true = np.tile(course, len(patches))
            covered.append(np.mean((table["lower"] < true) & (true < table["upper"])))
        rows.append([kind, round(float(np.mean(covered)), 2)])
    return Figures(
        "Trajectory bands in real noise",
        f"""Responses of 1 noise SD planted in `rest`, under blocks of 20 s at random phases. The
        share of scans at which the 95% bands of {len(patches)} square patches hold the truth.""",
        ["Response", "Covered"],
        rows,
    )


def simulated_groups(quick):
    rng, rows = np.random.default_rng(3), []
    n_null, n_active = (1000, 100) if quick else (5000, 500)
    design = make_design(np.arange(150) * 2.0, {"a": blocks(300, 20, 20, 10)})
    grid, active = line(n_null + n_active), np.arange(n_active)
    for n_people, spread in [(6, 0.5)] if quick else product((6, 20), (0.0, 0.5, 1.0)):
        subjects = []
        for index in range(n_people):
            effect = spread * rng.standard_normal(grid.n_voxels)
            effect[active] += 1
            noise = coloured_noise(rng, "white plus slow", 150, grid.n_voxels, 2.0)
            run = study.dynamic_run(design, effect, noise)
            subjects.append(study.subject(f"sub-{index}", study.participant(grid, run)))
        data, row = study.group(grid, subjects, "a"), [n_people, spread]
        for preset, rule in (("default", "lasting"), ("paper", "evidence")):
            passed = masks(data, preset, effect="marginal")[RULES.index(rule)]
            row += [percent(passed[n_active:]), percent(passed[active])]
        rows.append(row)
    return Figures(
        "Between-subject variance",
        f"""Percent in `desc-active` with the marginal effect, among {n_null} voxels whose
        population mean is 0 and {n_active} where it is 1 noise SD. People's steady effects vary
        around it by the given SD. 150 scans, blocks of 20 s, white plus slow noise. The paper's
        model has fixed effects.""",
        ["People", "SD", "Default, null", "Default, active", "Paper, null", "Paper, active"],
        rows,
    )


def run(quick):
    studies = [coloured_nulls, simulated_groups]
    if datasets.DATA.is_dir():
        studies = [real_bands, real_nulls, *studies, activations, real_groups]
    return [*changing_responses(quick), *(each(quick) for each in studies)]
