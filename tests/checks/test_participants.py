"""Odd participants, and each person's influence."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest

from bids_bayes import api
from bids_bayes.checks.influence import influence_tables
from bids_bayes.checks.participants import judge_coverage, judge_motion, judge_pattern, judge_scale
from bids_bayes.inference.rules import Decision


def cohort(rng, count=30, signal=0.5, voxels=1500):
    maps = signal * rng.standard_normal(voxels) * rng.normal(1, 0.25, (count, 1))
    return (maps + rng.standard_normal(maps.shape)) * rng.lognormal(0, 0.25, (count, 1))


def named(maps, groups=None):
    unlike, reversed_ = judge_pattern(maps, np.zeros(len(maps), int) if groups is None else groups)
    found = {"scale": judge_scale(maps).odd, "sign": reversed_, "pattern": unlike.odd}
    return {name: np.flatnonzero(odd).tolist() for name, odd in found.items() if odd.any()}


def test_several_odd_people_do_not_hide_each_other():
    maps = cohort(np.random.default_rng(0))
    maps[:5] *= 300
    maps[5] /= 100
    maps[[4, 10, 11, 12, 13]] *= -1
    assert named(maps) == {"scale": [0, 1, 2, 3, 4, 5], "sign": [4, 10, 11, 12, 13]}


def test_a_map_of_something_else_is_named_unless_a_whole_group_differs():
    rng = np.random.default_rng(1)
    maps = rng.standard_normal(1500) + rng.standard_normal((30, 1500))
    maps[:6] = rng.permuted(maps[:6], axis=1)
    assert named(maps) == {"pattern": [0, 1, 2, 3, 4, 5]}
    assert not named(maps, (np.arange(30) < 6).astype(int))


def test_clean_cohorts_are_seldom_warned_of():
    rng = np.random.default_rng(2)
    cases = [(count, signal) for count in (6, 12, 30, 90) for signal in (0, 0.1, 0.3, 1)] * 6
    assert np.mean([bool(named(cohort(rng, *case, voxels=500))) for case in cases]) <= 0.1


def test_coverage_and_motion_must_be_both_unusual_and_large():
    assert judge_coverage(np.array([100] * 8 + [95, 70])).odd.nonzero()[0].tolist() == [9]
    motion = np.array([0.04, 0.05, 0.05, 0.06, 0.05, 0.045, 0.055, np.nan, 0.19, 0.9])
    assert judge_motion(motion).odd.nonzero()[0].tolist() == [9]


def test_the_outlier_of_emotionreg_is_named(shared_data):
    paths = sorted(shared_data.glob("emotionreg/sub-*/func/*.nii.gz"))
    maps = np.array([nib.load(path).get_fdata().ravel()[::11] for path in paths])
    found = named(maps[:, (np.nan_to_num(maps) != 0).all(axis=0)])
    # sub-27's pattern is also negative, and lies at the threshold.
    assert {person + 1 for people in found.values() for person in people} - {27} == {16}


def test_influence_is_the_change_that_leaving_a_person_out_makes():
    rng = np.random.default_rng(3)
    maps, age = rng.standard_normal((12, 10)), rng.standard_normal(12)
    data = api.group_data(api.Grid(np.ones((10, 1, 1), bool)), maps, {"age": age})
    data = replace(data, glm=replace(data.glm, variances="equal"))
    sign = np.array([0, -1, -1, -1, 0, 0, 1, 0, 0, 0])
    (table,) = influence_tables(data, {api.Key("effect", "age"): Decision(sign, "")})
    means = -maps[:, 1:4].mean(axis=1)
    whole, covariance = np.polyfit(age, means, 1, cov=True)
    without = [np.polyfit(np.delete(age, n), np.delete(means, n), 1)[0] for n in range(12)]
    expected = (whole[0] - np.array(without)) / np.sqrt(covariance[0, 0])
    assert table.columns["cluster_1"] == pytest.approx(expected, abs=1e-4)
    assert list(table.columns) == ["participant_id", "cluster_1", "cluster_2"]
