"""Small simulated data for the tests."""

import numpy as np

from bids_bayes.design.matrix import make_design
from bids_bayes.models.base.configuration import configure
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import GroupData
from bids_bayes.models.base.estimator import resolve
from bids_bayes.simulate.mvdlm_study import dynamic_run
from bids_bayes.simulate.noise import blocks
from bids_bayes.space.grid import Grid


def line(n_voxels):
    return Grid(np.ones((n_voxels, 1, 1), bool))


def design(n_scans=120, first=4.0, second=False, repetition_time=2.0, keep=None):
    duration = n_scans * repetition_time
    events = {"a": blocks(duration, 12, 12, first)}
    if second:
        events["b"] = blocks(duration, 8, 22, first + 3)
    return make_design(np.arange(n_scans) * repetition_time, events, keep=keep)


def run_of(rng, run_design, effect, n_voxels=None):
    n_voxels = n_voxels or np.shape(effect)[-1]
    return dynamic_run(run_design, effect, rng.standard_normal((len(run_design.keep), n_voxels)))


def fitted(data, preset="default", context=None, **settings):
    """The estimator alone, without the GLM that precedes it."""
    level = "group" if isinstance(data, GroupData) else "participant"
    configuration = configure("mvdlm", level, preset, settings)
    if level == "group":
        resolve(configuration.stage.check)(data.samples, configuration.settings)
    return resolve(configuration.stage.fit)(data, configuration.settings, context or Context())
