from dataclasses import replace

import numpy as np
import pytest

from bids_bayes import api
from bids_bayes.checks.holdout import cross_validate, halves
from bids_bayes.checks.null import null_rates
from bids_bayes.models.base.configuration import configure
from bids_bayes.models.base.context import Context
from bids_bayes.simulate.noise import blocks, smooth_noise

SHAPE = (16, 16, 8)
GRID = api.Grid(np.ones(SHAPE, bool), (3.0, 3.0, 3.0))


def active_everywhere():
    design = api.make_design(np.arange(160) * 2.0, {"a": blocks(320, 16, 16)})
    noise = smooth_noise(np.random.default_rng(0), 160, SHAPE, 0.1).reshape(160, -1)
    return api.participant_data(GRID, [(noise + 2 * design.task, design)], {"a": {"a": 1}})


def group(mean):
    return api.group_data(GRID, np.random.default_rng(1).normal(mean, 1, (20, GRID.n_voxels)))


@pytest.mark.parametrize("level", ["participant", "group"])
def test_a_real_effect_does_not_leak_into_the_null_check(level):
    data = active_everywhere() if level == "participant" else group(2.0)
    table = null_rates(data, [configure("glm", level)], 8, Context())
    assert table["mean_rate"][0] < 0.001


def test_the_null_check_sees_a_rule_that_is_too_lenient():
    lenient = configure("glm", "group", settings={"fdr.q": 0.5})
    assert null_rates(group(0.0), [lenient], 20, Context())["any_rate"][0] > 0.2


def test_held_out_score_matches_its_closed_form():
    """Halves of 10 have error variance 0.1 about a mean of 1, and smoothing removes one of them."""
    table = cross_validate(group(1.0), [configure("glm", "group")], Context())
    scores = dict(zip(table["smoothing_mm"], table["r2"], strict=True))
    assert scores[0] == pytest.approx(1 - 0.2 / 1.1, abs=0.015)
    assert scores[12] == pytest.approx(1 - 0.1 / 1.1, abs=0.015)


def test_one_run_is_cut_in_half_and_three_participants_are_too_few():
    assert (
        cross_validate(active_everywhere(), [configure("glm", "participant")], Context())["r2"][0]
        > 0.8
    )
    few = api.group_data(GRID, np.random.default_rng(2).normal(size=(3, GRID.n_voxels)))
    assert cross_validate(few, [configure("glm", "group")], Context())["r2"] == []


def test_a_persons_visits_stay_in_one_half():
    people = np.arange(10).repeat(2)
    data = api.group_data(GRID, people[:, None] + np.zeros(GRID.n_voxels))
    (sample,) = data.samples
    sample = replace(sample, design=replace(sample.design, people=people))
    first, second = halves(replace(data, samples=(sample,)))
    for half in (first, second):
        assert half.samples[0].design.people.tolist() == np.arange(5).repeat(2).tolist()
    members = [set(half.effects(half.samples[0])[:, 0]) for half in (first, second)]
    assert not members[0] & members[1]
