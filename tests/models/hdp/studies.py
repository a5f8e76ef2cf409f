"""Small datasets for the tests."""

import numpy as np

from bids_bayes.design.group import GroupDesign
from bids_bayes.design.hrf import convolve
from bids_bayes.design.matrix import make_design
from bids_bayes.design.types import Contrast, Events
from bids_bayes.models.base.data import GroupData, Part, Run, Sample, Subject
from bids_bayes.models.base.results import Key

QUICK = {"warmup": 30, "draws": 50, "memory_points": 6, "atom_points": 24}
DIFFERENCE = Contrast("difference", ({"a": 1.0, "b": -1.0},))


def two_condition_run(rng, n_scans, effects, keep=None, repetition_time=2.0, response="spm"):
    """`effects` maps each condition of the run to its effect in every voxel. The delay is 5 s."""
    times = np.arange(n_scans) * repetition_time
    events = {}
    for start, name in zip((4.0, 26.0), effects, strict=False):
        onsets = np.arange(start, times[-1], 44.0)
        events[name] = Events(onsets, np.full(len(onsets), 10.0), np.ones(len(onsets)))
    signal = sum(
        np.outer(convolve(events[name], times, response), effect)
        for name, effect in effects.items()
    )
    noise = rng.normal(size=signal.shape)
    noise[1:] += 0.4 * noise[:-1]
    design = make_design(times, events, confounds={"x": rng.normal(size=n_scans)}, keep=keep)
    return Run((signal + noise).astype(np.float32), design)


def as_group(grid, fits, contrast, covariates=None):
    """GroupData from participant fits. The effect maps serve only the GLM."""
    subjects = {
        f"sub-{number:02}": Subject(
            f"sub-{number:02}",
            {contrast: each.posteriors[Key(contrast)].effect},
            stored={"hdp": each.stored},
        )
        for number, each in enumerate(fits)
    }
    columns = {"intercept": np.ones(len(fits))} | (covariates or {})
    terms = tuple(Contrast(name, ({name: 1.0},)) for name in columns)
    design = GroupDesign(np.column_stack(list(columns.values())), tuple(columns), terms)
    observations = tuple((Part(label, contrast),) for label in subjects)
    return GroupData(grid, subjects, (Sample(Key(contrast), observations, design),))
