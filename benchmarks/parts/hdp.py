"""The spiked hierarchical Dirichlet process."""

from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import logsumexp
from scipy.stats import rankdata

from benchmarks import datasets
from benchmarks.figures import Figures
from benchmarks.hdp_fits import VB, as_group, stack, subjects_of
from benchmarks.hdp_real import activations, nulls
from bids_bayes.design.hrf import convolve
from bids_bayes.design.matrix import make_design
from bids_bayes.design.types import Events
from bids_bayes.inference.rules.ppm import bayesian_fdr
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.results import Key
from bids_bayes.models.fitting import decide, fit, summarize
from bids_bayes.models.hdp.gibbs import draw_indicators, prior_odds
from bids_bayes.models.hdp.joint import fit_jointly
from bids_bayes.models.hdp.likelihood import Likelihood, delay_grid, midpoints, reduce_runs
from bids_bayes.models.hdp.response import poisson_response
from bids_bayes.models.hdp.spec import HdpSettings
from bids_bayes.models.hdp.subject_groups import group_subjects
from bids_bayes.models.hdp.units import Units
from bids_bayes.models.shared.wavelets import wavelet_basis
from bids_bayes.simulate.hdp_study import CONDITION, delayed_run, simulate_study
from bids_bayes.simulate.mvdlm_study import paradigms, participant
from bids_bayes.simulate.noise import NOISE_KINDS, blocks, coloured_noise, smooth_noise, spheres
from bids_bayes.space.grid import Grid

METHODS = ("mcmc", "vb")
POISSON = {"response": "poisson", "max_delay": 8}
# Table 1 of the paper, averaged over its subjects.
PUBLISHED = [
    ["paper's MCMC", 0.79, 0.90, 0.35, 0, "", ""],
    ["paper's VB", 0.71, 0.85, 0.46, 0.0013, "", ""],
]


def groups_match(result, study):
    table = next(each for each in result.tables if each.suffix == "clusters")
    return np.array_equal(table.columns["cluster"], study.groups + 1)


def detection(inclusion, study):
    """MCC, AUC, FNR, FPR and FDR, averaged over subjects. The paper's AUC has steps of 0.01."""
    scores = []
    for probability, active in zip(inclusion, study.effect != 0, strict=True):
        flagged = bayesian_fdr(probability, 0.01)
        ranks = rankdata(np.ceil(100 * probability))[active]
        scores.append(
            [
                np.corrcoef(flagged, active)[0, 1] if flagged.any() else 0,
                (ranks.mean() - (len(ranks) + 1) / 2) / np.sum(~active),
                np.mean(~flagged[active]),
                np.mean(flagged[~active]),
                np.sum(flagged & ~active) / max(flagged.sum(), 1),
            ]
        )
    return np.mean(scores, axis=0)


def estimation(posteriors, study):
    effect, lower, upper, delay, memory, inclusion = (
        stack(posteriors, name) for name in ("effect", "lower", "upper", "delay", "memory", "ppi")
    )
    active = study.effect != 0
    found = active & np.array([bayesian_fdr(each, 0.01) for each in inclusion])
    covered = (lower <= study.effect) & (study.effect <= upper)
    return [
        np.sqrt(np.mean((effect - study.effect)[active] ** 2)),
        covered[found].mean(),
        covered[active].mean(),
        covered[~active].mean(),
        np.mean((effect * study.effect)[found] < 0),
        np.sqrt(np.mean((delay - study.delay)[found] ** 2)),
        np.sqrt(np.mean((memory - study.memory) ** 2)),
    ]


def sample_field(ratios, settings, neighbours, start, sweeps, rng):
    """Inclusion probabilities under the Markov random field, given the likelihood ratios."""
    active = np.append(np.full(len(ratios), start), 0).astype(np.uint8)
    odds, kept = prior_odds(settings, neighbours.shape[1]), np.empty((sweeps, len(ratios)))
    for probability in kept:
        draw_indicators(ratios.astype(np.float32), odds, neighbours, active, probability, rng)
    return kept[sweeps // 2 :].mean(axis=0)


def oracle(study, participants):
    """Exact Gaussian likelihoods, with the ten effect sizes and each voxel's noise known."""
    times, events = study.design.frame_times, study.design.events[CONDITION]
    matrix, scales = (each[1:] for each in wavelet_basis(len(times), "db4"))
    responses = [convolve(events, times, poisson_response(d)) for d in midpoints(0, 8, 40)]
    x, atoms = np.array(responses) @ matrix.T, study.atoms[:, None, None]
    neighbours, rng = Units(study.grid).neighbours(), np.random.default_rng(study.seed)
    for data, memory, innovation in zip(participants, study.memory, study.innovation, strict=True):
        precision = 2 ** np.outer(scales - 1, memory) / innovation
        xy, xx = x @ (precision * (matrix @ data.runs[0].bold)), x**2 @ precision
        log_ratios = logsumexp(atoms * xy - atoms**2 * xx / 2, (0, 1), 1 / (len(x) * len(atoms)))
        yield sample_field(np.exp(log_ratios.clip(-30, 70)), HdpSettings(), neighbours, 0, 400, rng)


def simulation(quick):
    seeds = range(1 if quick else 3)
    found, errors, groups, gaps = (defaultdict(list) for _ in range(4))
    for seed in seeds:
        study = simulate_study(seed, *((12, (15, 15, 1)) if quick else ()))
        participants = [study.participant(i) for i in range(len(study.groups))]
        found["oracle"].append(detection(list(oracle(study, participants)), study))
        for preset in ("default", "paper"):
            data, alone = as_group(participants, CONDITION, preset)
            inclusion = []
            for method in METHODS:
                name, options = f"{preset}, {method}", {"settings": {"method": method}}
                result = fit("hdp", data, preset=preset, context=Context(seed), **options)
                inclusion.append(stack(subjects_of(result), "ppi"))
                found[name].append(detection(inclusion[-1], study))
                errors[name].append(estimation(subjects_of(result), study))
                groups[name].append(groups_match(result, study))
            gaps[preset].append(np.abs(np.subtract(*inclusion)))
            found[f"{preset}, vb, each subject alone"].append(detection(stack(alone, "ppi"), study))
        name, data = (
            "default, Poisson, mcmc",
            as_group(participants, CONDITION, settings=VB | POISSON)[0],
        )
        result = fit("hdp", data, settings=POISSON, context=Context(seed))
        found[name].append(detection(stack(subjects_of(result), "ppi"), study))
        errors[name].append(estimation(subjects_of(result), study))
        groups[name].append(groups_match(result, study))
    recovered = {name: f"{sum(each)} of {len(each)}" for name, each in groups.items()}
    return [
        Figures(
            "The paper's simulation",
            f"""Section 4.1: 30 subjects, 30 × 30 voxels and 256 scans, averaged over subjects and
            {len(seeds)} seeds, at a Bayesian FDR of 0.01. The paper gives only the areas of its
            four rectangles and no scan time; a scan takes 1 s here, and scale m holds 2^m
            coefficients. The oracle knows the ten effect sizes and each voxel's noise parameters,
            and has the same priors on delays and on the field. The last column counts the seeds in
            which the automatic cut gave exactly the four groups. The aims are the paper's MCC and
            AUC, and a realised FDR of at most 0.02.""",
            ["Fit", "MCC", "AUC", "FNR", "FPR", "FDR", "Groups recovered"],
            PUBLISHED
            + [[name, *_means(each, 4), recovered.get(name, "")] for name, each in found.items()],
        ),
        Figures(
            "Estimates",
            """The same fits. The effect's RMSE is over active voxels. The wrong signs and the
            delay's RMSE, in seconds, are over active voxels that were flagged. Coverage is that of
            the 95% interval. The simulation's responses are Poisson. The default fits them with
            another shape, whose delay is the time of its peak and whose effects are about a fifth
            smaller; `hdp.response=poisson hdp.max_delay=8` gives it the right one.""",
            ["Fit", "Effect RMSE", "Coverage, flagged", "Coverage, active", "Coverage, inactive"]
            + ["Wrong sign", "Delay RMSE", "Exponent RMSE"],
            [[name, *_means(each, 3)] for name, each in errors.items()],
        ),
        Figures(
            "Agreement of the two methods",
            "The gap between their inclusion probabilities, over all voxels, subjects and seeds.",
            ["Preset", "Mean", "99th percentile", "Largest"],
            [
                [preset, *np.round([np.mean(x), np.quantile(x, 0.99), np.max(x)], 4)]
                for preset, x in gaps.items()
            ],
        ),
    ]


def positive_effects(quick):
    seeds, rows = range(1 if quick else 2), []
    for preset in ("default", "paper"):
        scores = []
        for seed in seeds:
            study, rng = simulate_study(seed, 12 if quick else 27), np.random.default_rng([seed, 2])
            effect = (study.effect != 0) * rng.choice(rng.uniform(0, 80, 10), study.effect.shape)
            study = replace(study, effect=effect, innovation=study.innovation * np.sqrt(80))
            data, _ = as_group(map(study.participant, range(len(effect))), CONDITION, preset)
            result = fit("hdp", data, preset=preset, settings=VB)
            mcc = detection(stack(subjects_of(result), "ppi"), study)[0]
            scores.append([mcc, groups_match(result, study)])
        rows.append([preset, _means(scores, 3)[0], f"{sum(s[1] for s in scores)} of {len(seeds)}"])
    return Figures(
        "Groups of subjects when effects are positive",
        """The paper groups subjects by their effect maps, and tests that on the effects of section
        4.2, which are uniform between 0 and 80. In section 4.1 every voxel of every subject draws
        its own sign, so a group shares where it is active but has no mean effect map. Here the
        rectangles have the effects and the noise of section 4.2, in 27 subjects, fitted by VB.""",
        ["Preset", "MCC", "Groups recovered"],
        rows,
    )


def _noise(rng, n_scans, shape, fwhm=0.0):
    return smooth_noise(rng, n_scans, shape, fwhm).reshape(n_scans, -1)


def _two_conditions(rng):
    """Designs in which b follows closely on a, where an undershoot of a would fall."""
    onsets = np.cumsum(rng.uniform(4, 10, 52))
    first = rng.permutation(52) < 26
    events = [Events(onsets[own], np.ones(26), np.ones(26)) for own in (first, ~first)]
    return {
        "blocks": ({"a": blocks(400, 12, 36, 4), "b": blocks(400, 12, 36, 16)}, 1.0),
        "events": (dict(zip("ab", events, strict=True)), 4.0),
    }


def response_shapes(quick):
    rng, shape = np.random.default_rng(8), (12, 12, 8)
    grid, region = Grid(np.ones(shape, bool)), spheres(shape, [(6, 6, 4)], 2.5).ravel()
    rows, times = [], np.arange(200) * 2.0
    for (name, (events, unit)), size in product(_two_conditions(rng).items(), (3, 6, 12)):
        design, shares = make_design(times, events), []
        for _ in range(1 if quick else 2):
            run = delayed_run(design, {"a": unit * size * region}, _noise(rng, 200, shape))
            data = summarize(participant(grid, run))
            for settings in ({}, POISSON):
                found = fit("hdp", data, settings=VB | settings).posteriors
                shares += [decide("hdp", found[Key(c)], grid).sign[region] != 0 for c in "ab"]
        percents = 100 * np.reshape(shares, (-1, 4, region.sum())).mean(axis=(0, 2))
        rows.append([name, unit * size, *percents.round(1)])
    return Figures(
        "A second condition with no effect",
        f"""Percent flagged of a region of {region.sum()} voxels that gives SPM's canonical response
        to a and none to b. 200 scans, TR 2 s, AR(1) noise of coefficient 0.3; sizes are in noise
        SDs, and an event's peak is a fifth of its size. The target for b is at most 5.""",
        ["Design", "Size", "Default, a", "Default, b", "Poisson, a", "Poisson, b"],
        rows,
    )


def delays(quick):
    rng, shifts, rows = np.random.default_rng(9), np.arange(-2, 4.1, 0.5), []
    count, times = 20 if quick else 60, np.arange(200) * 2.0
    true = np.r_[np.repeat(5 + shifts, count), np.full(4 * count * len(shifts), 5.0)]
    responds, grid = (
        np.arange(len(true)) < count * len(shifts),
        Grid(np.ones((len(true), 1, 1), bool)),
    )
    for (name, (events, unit)), size in product(_two_conditions(rng).items(), (1.5, 3, 6)):
        noise = _noise(rng, 200, (len(true), 1, 1))
        run = delayed_run(make_design(times, events), {"a": unit * size * responds}, noise, true)
        posterior = fit("hdp", participant(grid, run), settings=VB).posteriors[Key("a")]
        found = (decide("hdp", posterior, grid).sign > 0)[responds].reshape(len(shifts), -1)
        error, sd = (
            each[responds].reshape(found.shape)
            for each in (posterior.maps["delay"] - true, posterior.maps["delaysd"])
        )
        covered = np.mean(np.abs(error) < 1.96 * sd, axis=1, where=found)
        figures = [found.mean(), np.abs(np.mean(error, axis=1, where=found)).max()]
        figures += [np.mean(np.abs(error[found]) < 1), covered.mean(), covered.min()]
        rows.append([name, unit * size, *np.round(figures, 2)])
    return Figures(
        "Early and late responses",
        f"""SPM's response moved from 2 s early to 4 s late in steps of 0.5 s, with {count} voxels
        at each, in the same designs. Figures after the first are over flagged voxels. The interval
        is the delay ± 1.96 SD. The targets are a bias of at most 1 s and coverage of 0.85.""",
        ["Design", "Size", "Flagged", "Largest bias, s", "Within 1 s", "Covered", "Least covered"],
        rows,
    )


_LEFT, _RIGHT = (3, 4, 0), (8, 4, 0)
_PEOPLE = {
    "normal": (_LEFT, lambda rng: rng.normal(2, 0.6)),
    "even": (_LEFT, lambda rng: rng.uniform(0.5, 3.5)),
    "skewed": (_LEFT, lambda rng: rng.lognormal(0.5, 0.5)),
    "elsewhere": (_RIGHT, lambda rng: rng.normal(2, 0.6)),
    "silent": (_LEFT, lambda rng: 0.0),
}


def _grouped(kinds, seed):
    """The groups of new people, with the test and without. For speed, all are in one image."""
    shape, settings, context = (12, 8, 1), HdpSettings(method="vb"), Context(seed)
    grid, rng = Grid(np.ones(shape, bool)), context.rng(*kinds)
    design = make_design(np.arange(100) * 2.0, {"a": blocks(200, 20, 20, 10)})
    effect = [spheres(shape, [_PEOPLE[k][0]], 2.0).ravel() * _PEOPLE[k][1](rng) for k in kinds]
    noise = _noise(rng, 100, (len(kinds) * shape[0], *shape[1:]), fwhm=1.5)
    run = delayed_run(design, {"a": np.concatenate(effect)}, noise)
    everybody = reduce_runs([run], participant(grid, run).contrasts, settings, context)
    parts = (np.split(each, len(kinds), axis=-1) for each in everybody.likelihoods["a"])
    people = [Likelihood(*each) for each in zip(*parts, strict=True)]
    maps = fit_jointly(people, delay_grid(settings), grid.adjacent(), settings, context).maps
    groups = group_subjects(maps, people, settings, rng)
    scores = {1: 0.25} | groups.silhouettes
    return groups.labels, max(scores, key=scores.get)


def groups_of_people(quick):
    cases = [(["normal"], 20), (["normal"], 44), (["even"], 44), (["skewed"], 20)]
    cases += [(["normal", "elsewhere"], 20), (["normal", "silent"], 20)]
    rows = []
    for names, count in cases:
        kinds = np.repeat(names, count // len(names))
        labels, untested = zip(
            *(_grouped(kinds, seed) for seed in range(1 if quick else 20)), strict=True
        )
        found = [np.sum(np.equal(each, len(names))) for each in (np.max(labels, 1), untested)]
        same = [np.mean((x == 1) == (kinds == names[0])) for x in labels if x.max() == 2]
        placed = round(float(np.mean(same)), 2) if len(names) == 2 and same else ""
        rows.append([" and ".join(names), count, *(f"{n} of {len(labels)}" for n in found), placed])
    return Figures(
        "One population or two",
        """Simulations with the right number of groups; the target for one population is 19 of 20.
        People respond in a disc, by sizes in noise SDs that are normal (2 ± 0.6), even (0.5 to
        3.5) or skewed (log-normal). A second group responds elsewhere, or is silent. The
        silhouette alone is `hdp.group_alpha=none`. The last column is the share of people in their
        own group where two were found.""",
        ["People", "Number", "Default", "Silhouette alone", "Placed rightly"],
        rows,
    )


def coloured_nulls(quick):
    rng, shape, rows = np.random.default_rng(11), (20, 20, 1 if quick else 5), []
    grid = Grid(np.ones(shape, bool))
    responds = spheres(shape, [(10, 10, shape[2] // 2)], 4).ravel()
    for tr, n_scans in [(2.0, 150)] if quick else [(0.4, 750), (0.72, 420), (2.0, 150), (7.0, 90)]:
        times = np.arange(n_scans) * tr
        designs = blocks(times[-1], 20, 20, 10), paradigms(times[-1], rng)["E2"]
        for kind in NOISE_KINDS:
            row = [tr, kind]
            for events in designs:
                design = make_design(times, {"a": events})
                noise = coloured_noise(rng, kind, n_scans, grid.n_voxels, tr)
                null, planted = (
                    decide("hdp", fit("hdp", data, settings=VB).posteriors[Key("a")], grid).sign
                    != 0
                    for data in (
                        participant(grid, delayed_run(design, {"a": size * responds}, noise))
                        for size in (0.0, 2.5)
                    )
                )
                false = np.sum(planted & ~responds) / max(planted.sum(), 1)
                row += [null.sum(), round(planted[responds].mean(), 2), round(false, 3)]
            rows.append(row)
    figures = ("null flagged", "found", "false share")
    return Figures(
        "Noise that is not a power law",
        f"""One participant, for about 5 minutes (10 at a TR of 7 s). The number flagged of
        {grid.n_voxels} null voxels; then with 2.5 noise SDs planted in {responds.sum()} of them,
        the share of those found, and the share of the flagged that is false, which should be
        about 0.01 or less.""",
        ["TR (s)", "Noise", *(f"{d}: {each}" for d in ("blocks", "events") for each in figures)],
        rows,
    )


def phase_transition(quick):
    rows, rng = [], np.random.default_rng(0)
    fields = [
        Units(Grid(np.ones(shape, bool))).neighbours() for shape in ((90, 90, 1), (20, 20, 20))
    ]
    for coupling in (0.3, 0.5, 0.7, 0.8, 0.9, 1.0, 1.25):
        settings, sweeps = HdpSettings(coupling=coupling), 40 if quick else 400
        shares = [
            sample_field(np.ones(len(field)), settings, field, start, sweeps, rng).mean()
            for field in fields
            for start in (0, 1)
        ]
        rows.append([coupling, *np.round(shares, 3)])
    return Figures(
        "The field's prior in two and three dimensions",
        """The share of active voxels before any data, at d = -2.5, on a 90 × 90 slice and a cube of
        20 voxels a side, sampled from an empty and from a full start.""",
        ["e", "2D, empty", "2D, full", "3D, empty", "3D, full"],
        rows,
    )


def _means(values, digits):
    return np.mean(values, axis=0).round(digits)


def run(quick):
    real = [nulls(quick), *activations()] if datasets.DATA.is_dir() else []
    invented = [each(quick) for each in (groups_of_people, response_shapes, delays, coloured_nulls)]
    return [*invented, *simulation(quick), positive_effects(quick), *real, phase_transition(quick)]
