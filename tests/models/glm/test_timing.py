from dataclasses import replace

import numpy as np
import pytest

from bids_bayes import api
from bids_bayes.design.hrf import convolve
from bids_bayes.simulate.noise import blocks, coloured_noise

GRID = api.Grid(np.ones((10, 10, 5), bool))
TIMES = np.arange(150) * 2.0
ONSETS = np.cumsum(np.random.default_rng(0).uniform(4, 10, 40))
DESIGNS = {
    "blocks": {"a": blocks(290, 20, 20, 14)},
    "short blocks": {"a": blocks(290, 10, 10, 14)},
    "events": {
        name: api.Events(ONSETS[first::2], np.full(20, 2.0), np.full(20, 2.0))
        for first, name in enumerate("ab")
    },
}


def checked(events, shift, height=1.5, seed=0, applied=0.0, hrf="spm", **settings):
    bold = coloured_noise(np.random.default_rng(seed), "white plus slow", 150, 500, 2.0)
    response = sum(convolve(each.shifted(shift), TIMES, hrf) for each in events.values())
    bold[:, :50] += height * response[:, None]
    moved = {name: each.shifted(applied) for name, each in events.items()}
    design = replace(api.make_design(TIMES, moved, hrf=hrf), onset_shift=applied)
    data = api.participant_data(GRID, [(bold, design)], {"a": {"a": 1}})
    return api.fit("glm", data, settings=settings)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("shift", [-6, -3, 3, 7])
def test_a_planted_shift_is_found_and_named(design, shift):
    result = checked(DESIGNS[design], shift)
    (table,), (warning,) = result.tables, result.warnings
    best = table.metadata["BestShift"]
    assert best == pytest.approx(shift, abs=1)
    assert table.columns["shift"][table.columns["chosen"]] == [best]
    assert f"--onset-shift {best:g} " in warning
    assert ("later" if shift > 0 else "earlier") in warning
    assert "biases" in warning


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("height", [-1.5, 0, 0.6, 5])
def test_well_timed_and_null_runs_get_no_warning(design, height):
    results = [checked(DESIGNS[design], 0, height, seed) for seed in range(4)]
    assert not any(result.warnings for result in results)
    if height != 0.6:
        verdicts = {result.tables[0].metadata["Verdict"] for result in results}
        assert verdicts == {"aligned" if height else "undetermined"}


def test_shifts_are_totals_with_the_one_that_was_applied():
    partly, fully = (checked(DESIGNS["events"], -7, applied=each) for each in (-3, -7))
    assert "--onset-shift -7 " in partly.warnings[0]
    assert not fully.warnings
    assert fully.tables[0].metadata["BestShift"] == fully.tables[0].metadata["AppliedShift"] == -7


def test_the_designs_own_response_is_shifted_and_a_second_is_normal():
    result = checked(DESIGNS["events"], 1, 5, hrf="glover")
    assert result.tables[0].metadata["BestShift"] == 1
    assert not result.warnings


def test_noise_that_many_voxels_share_is_not_many_votes():
    """One slow series in a weakly responding region moves every voxel's best shift alike."""
    design, warned = api.make_design(TIMES, DESIGNS["blocks"]), 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        bold = rng.standard_normal((150, 500))
        bold[:, :100] += 2 * coloured_noise(rng, "AR(2)", 150, 1, 2.0) + 2 * design.task
        data = api.participant_data(GRID, [(bold, design)], {"a": {"a": 1}})
        warned += len(api.fit("glm", data).warnings)
    assert warned <= 1


def test_no_table_without_events_or_when_switched_off():
    assert not checked(DESIGNS["blocks"], 5, check_timing=False).tables
    design = api.make_design(TIMES, {}, regressors={"a": np.sin(TIMES / 5)})
    bold = np.random.default_rng(0).standard_normal((150, 500))
    assert not api.fit("glm", api.participant_data(GRID, [(bold, design)], {"a": {"a": 1}})).tables
