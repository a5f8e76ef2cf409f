"""The tables of the part `hdp` that use real data."""

from collections import defaultdict
from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd

from benchmarks import datasets
from benchmarks.figures import Figures
from benchmarks.hdp_fits import VB, as_group, stack, subjects_of
from bids_bayes.checks.null import INVENTED, with_invented_design
from bids_bayes.design.matrix import make_design
from bids_bayes.models.base.results import Key
from bids_bayes.models.fitting import decide, fit, summarize
from bids_bayes.simulate.noise import blocks


def _flagged(name, posterior, grid, **options):
    return 100 * np.mean(decide(name, posterior, grid, **options).sign != 0)


def _null_row(shares):
    shares = np.array(shares)
    error = shares.std(ddof=1) / np.sqrt(len(shares))
    figures = [shares.mean(), error, shares.max(), 100 * np.mean(shares > 0)]
    return [len(shares), *np.round(figures, 3)]


def _regular_blocks(data, rng):
    """The hardest case: all of the design's power is at one frequency."""
    (run,), length = data.runs, rng.uniform(8, 32)
    times = run.design.frame_times
    events = {INVENTED: blocks(times[-1], length, length, rng.uniform(0, 2 * length))}
    invented = with_invented_design(data, rng)
    return replace(invented, runs=(replace(run, design=make_design(times, events)),))


def nulls(quick):
    rest, _ = datasets.participant("rest")
    shares = defaultdict(list)
    for kind, invent in (("jittered", with_invented_design), ("regular", _regular_blocks)):
        for repeat in range(2 if quick else 80):
            data = summarize(invent(rest, np.random.default_rng([6, repeat])))
            for label, name, options in (
                ("default, vb", "hdp", {"settings": VB}),
                ("paper, vb", "hdp", {"preset": "paper", "settings": VB}),
                ("glm, FDR 0.05", "glm", {}),
            ):
                if "preset" in options and repeat >= 20:
                    continue
                posterior = fit(name, data, **options).posteriors[Key(INVENTED)]
                shares[f"`rest`, {kind}", label].append(_flagged(name, posterior, data.domain))
    runs = [data for data, _ in datasets.participants("haxby-runs-as-subjects").values()]
    for repeat in range(2 if quick else 20):
        rng = np.random.default_rng([7, repeat])
        data, _ = as_group([with_invented_design(each, rng) for each in runs], INVENTED)
        for key, posterior in fit("hdp", data, settings=VB).posteriors.items():
            label = f"default, vb, {'subjects' if key.subject else 'population'}"
            share = _flagged("hdp", posterior, data.domain, level="group")
            shares["`haxby-runs-as-subjects`, jittered", label].append(share)
    return Figures(
        "Real noise with invented designs",
        """The percentage of voxels flagged, where none should be. Jittered designs have blocks of 8
        to 30 s or short events. Regular ones have equal blocks and rests of 8 to 32 s. The aim on
        `rest` is a mean of at most 0.1. All of its designs share one run, so the standard error
        covers the choice of design alone.""",
        ["Data and design", "Fit", "Maps", "Mean", "Standard error", "Worst", "Maps with any, %"],
        [[*names, *_null_row(each)] for names, each in shares.items()],
    )


def _index(grid, position):
    return grid.unmask(np.arange(grid.n_voxels), fill=grid.n_voxels)[position]


def _around_houses(run):
    first = np.searchsorted(run.design.frame_times, run.design.events["house"].onsets[0])
    return run.bold[first - 1 : first + 3]


def _voxel_row(label, posterior, grid, position):
    sign, voxel = decide("hdp", posterior, grid).sign, _index(grid, position)
    maps = posterior.maps
    delays = [maps["delay"][voxel], np.median(maps["delay"][sign > 0])] if "delay" in maps else []
    figures = [round(float(x), 2) for x in (maps["ppi"][voxel], posterior.effect[voxel], *delays)]
    found = "yes" if sign[voxel] > 0 else "no"
    return [label, position, found, np.count_nonzero(sign), *figures, "", ""][:8]


def activations():
    data, _ = datasets.participant("neurofeedback", 5.0)
    posterior = fit("hdp", data).posteriors[Key("regulation")]
    rows = [_voxel_row("`neurofeedback`, 5 mm", posterior, data.domain, (44, 12, 16))]
    target = nib.load(datasets.DATA / "neurofeedback" / "sourcedata" / "target-left.nii.gz")
    hit = np.mean(
        decide("hdp", posterior, data.domain).sign[target.get_fdata()[data.domain.mask] > 0] > 0
    )
    peaks = ((14, 15, 0), (26, 17, 0))
    data, _ = datasets.participant("haxby")
    posterior = fit("hdp", data).posteriors[Key("hf")]
    rows += [_voxel_row("`haxby`", posterior, data.domain, peak) for peak in peaks]
    onset = np.mean([_around_houses(run)[:, _index(data.domain, peaks[0])] for run in data.runs], 0)
    runs = [data for data, _ in datasets.participants("haxby-runs-as-subjects").values()]
    joint = fit("hdp", as_group(runs, "hf")[0])
    population = joint.posteriors[Key("hf", "intercept")]
    label = "`haxby-runs-as-subjects`, population"
    rows += [_voxel_row(label, population, data.domain, peak) for peak in peaks]
    pain = [data for data, _ in datasets.participants("pain").values()]
    result = fit("hdp", as_group(pain, "stim")[0])
    population = result.posteriors[Key("stim", "intercept")]
    rows.append(_voxel_row("`pain`, population", population, pain[0].grid, (0, 0, 0)))
    states = pd.read_csv(datasets.DATA / "pain" / "participants.tsv", sep="\t").state
    subjects = [
        _subjects_row(f"`haxby-runs-as-subjects`, {peak}", subjects_of(joint), data.domain, peak)
        for peak in peaks
    ]
    for state in ("awake", "sedated"):
        own = [p for p, each in zip(subjects_of(result), states, strict=True) if each == state]
        subjects.append(_subjects_row(f"`pain`, S1_contra, {state}", own, pain[0].grid, (0, 0, 0)))
    return [
        Figures(
            "Known activations",
            f"""Default settings. In `neurofeedback`, {hit:.0%} of the target region is flagged. In
            `pain`, the voxel is the region S1_contra. Haxby's delays are short because the signal
            is up by the listed onsets: at the first peak, from the scan before a block of houses
            to two scans after its onset, it averages {", ".join(f"{x:.1f}" for x in onset)}%.""",
            ["Data", "Voxel", "Flagged", "Voxels flagged", "PPI", "Effect", "Delay, s"]
            + ["Median delay where flagged, s"],
            rows,
        ),
        Figures(
            "The subjects' own maps in the joint fit",
            "A run of Haxby's has one block of each condition: little for an FDR of 0.01.",
            ["Data and voxel", "Subjects", "Flagged", "PPI above 0.5", "Median delay of those, s"],
            subjects,
        ),
    ]


def _subjects_row(label, posteriors, grid, position):
    voxel = _index(grid, position)
    flagged = sum(decide("hdp", each, grid).sign[voxel] > 0 for each in posteriors)
    likely = (stack(posteriors, "ppi")[:, voxel] > 0.5) & (
        stack(posteriors, "effect")[:, voxel] > 0
    )
    delay = np.median(stack(posteriors, "delay")[likely, voxel])
    return [label, len(posteriors), flagged, likely.sum(), round(float(delay), 1)]
