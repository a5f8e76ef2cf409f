import numpy as np
import pytest
from nilearn.glm.first_level import compute_regressor

from bids_bayes.design.hrf import convolve
from bids_bayes.design.matrix import is_estimable, make_design
from bids_bayes.design.types import Contrast, Events
from bids_bayes.simulate.noise import blocks

TIMES = np.arange(200) * 1.5


def events(onsets, duration):
    return Events(np.array(onsets, float), np.full(len(onsets), duration), np.ones(len(onsets)))


@pytest.mark.parametrize("hrf", ["spm", "glover"])
@pytest.mark.parametrize("duration", [0.5, 20.0])
def test_regressor_agrees_with_nilearn(hrf, duration):
    ours = events([3.3, 51.0, 107.7, 190.1], duration)
    condition = (ours.onsets, ours.durations, ours.amplitudes)
    theirs = compute_regressor(condition, hrf, TIMES, oversampling=200)[0][:, 0]
    assert np.corrcoef(convolve(ours, TIMES, hrf), theirs)[0, 1] > 0.9995


def test_sustained_stimulus_has_height_one_and_an_impulse_the_area_of_one_second():
    assert convolve(events([0], 300.0), TIMES)[100] == pytest.approx(1)
    assert convolve(events([10], 0.0), TIMES).sum() * 1.5 == pytest.approx(1, abs=0.01)


def test_constant_and_collinear_confounds_are_dropped():
    noise = np.random.default_rng(0).normal(size=200)
    confounds = {"a": noise, "flat": np.full(200, 3.0), "twice": 2 * noise}
    design = make_design(TIMES, {}, confounds=confounds, high_pass=0)
    assert design.nuisance_names == ("intercept", "a")


def test_a_difference_of_identical_conditions_is_not_estimable():
    design = make_design(TIMES, dict.fromkeys("ab", blocks(300, 15, 15)))
    assert is_estimable(Contrast("sum", ({"a": 1, "b": 1},)), [design])
    assert not is_estimable(Contrast("difference", ({"a": 1, "b": -1},)), [design])
