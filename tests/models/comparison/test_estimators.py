"""The comparison models as ordinary estimators, at both levels."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from bids_bayes import api
from bids_bayes.models.base.context import Context
from bids_bayes.models.fitting import decide, fit
from bids_bayes.simulate import tensor_studies
from bids_bayes.simulate.tensor_studies import GROUP_KEY, PARTICIPANT_KEY
from bids_bayes.space.grid import Grid

pytestmark = pytest.mark.parametrize("name", ["gdp", "spikeslab", "gmrf"])
SMALL = {"n_regions": 4, "side": 7, "n_scans": 60}


@pytest.fixture(scope="module")
def single():
    return tensor_studies.single_subject_study(np.random.default_rng(0), 100, -3.0)


@pytest.fixture(scope="module")
def group():
    return tensor_studies.group_study(np.random.default_rng(1), effect_size=0.15, **SMALL)


@pytest.fixture(scope="module")
def differing():
    rng = np.random.default_rng(2)
    return tensor_studies.group_study(rng, effect_size=0, field_sd=0.1, **SMALL).data


def test_a_participants_negative_effect_is_found(name, single):
    data, truth = single
    posterior = pickle.loads(pickle.dumps(fit(name, data).posteriors[PARTICIPANT_KEY]))
    sign = decide(name, posterior, data.domain).sign
    assert np.mean(sign[truth < 0] == -1) > 0.9
    assert np.mean(sign[truth == 0] != 0) < 0.02
    glm = data.summaries[PARTICIPANT_KEY].effect
    assert np.linalg.norm(posterior.effect - truth) < np.linalg.norm(glm - truth)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_units_and_threads_change_no_decision(name, single, preset):
    data = single[0]
    run = replace(data.runs[0], bold=1000 * data.runs[0].bold)
    signs = []
    for each, threads in ((data, 1), (replace(data, runs=(run,), summaries={}), 2)):
        result = fit(name, each, preset=preset, context=Context(5, threads))
        signs.append(
            decide(name, result.posteriors[PARTICIPANT_KEY], data.domain, preset=preset).sign
        )
    np.testing.assert_array_equal(*signs)


def test_the_published_group_model_gives_the_effect_in_its_units(name, group):
    effect = fit(name, group.data, preset="paper").posteriors[GROUP_KEY].effect
    assert effect[group.effect > 0].mean() == pytest.approx(0.15, rel=0.15)
    assert np.abs(effect[group.effect == 0]).max() < effect[group.effect > 0].min()


def test_a_group_effect_is_found(name, group):
    posterior = fit(name, group.data).posteriors[GROUP_KEY]
    found = decide(name, posterior, group.data.domain, level="group").sign != 0
    assert found[group.effect > 0].mean() > 0.9
    assert found[group.effect == 0].mean() < 0.02


def test_differences_between_subjects_count_as_error_unless_pooled(name, differing):
    def share(subjects):
        posterior = fit(name, differing, settings={"subjects": subjects}).posteriors[GROUP_KEY]
        return np.mean(decide(name, posterior, differing.grid, level="group").sign != 0)

    assert share("random") <= 0.001
    assert share("pooled") > 0.01


@pytest.mark.parametrize("share", [0.1, 0.4])
def test_strong_effects_do_not_carry_null_voxels_into_the_mask(name, share):
    grid, rng = Grid(np.ones((16, 16, 8), bool)), np.random.default_rng(3)
    real = np.arange(grid.n_voxels) < share * grid.n_voxels
    data = api.group_data(grid, 1.5 * real + rng.standard_normal((30, grid.n_voxels)))
    (posterior,) = fit(name, data, settings={"draws": 100}).posteriors.values()
    found = decide(name, posterior, grid, level="group").sign != 0
    assert found[real].mean() > 0.9 and np.mean(~real[found]) <= 0.05
