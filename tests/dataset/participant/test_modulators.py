import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import make_first_level_design_matrix, run_glm

from tests.dataset.statsmodel.studies import (
    MOTION,
    TIMES,
    confounds_of,
    events_of,
    fit_plan,
    plans_of,
    response,
    write_run,
)
from tests.dataset.trees import RUN, as_table, noted, says


def trials(**columns):
    timing = {"onset": [4, 16, 28, 40, 52, 64], "duration": [2] * 6}
    return as_table(timing | {"trial_type": ["go", "stop"] * 3} | columns)


def test_slopes_agree_with_nilearn_and_the_truth(tmp_path):
    events = events_of()
    frame, is_a = pd.DataFrame(events), events["trial_type"] == "a"
    centred = events["gain"] - events["gain"][is_a].mean()
    signal = response(events, np.where(is_a, 1 + 0.2 * centred, 0.5))
    write_run(tmp_path, "sub-01_task-t", events, signal)
    (plan,) = plans_of(tmp_path, modulators=("a:gain",))
    ours = {name: each.effect[0] for name, each in fit_plan(plan).items()}
    assert ours == pytest.approx({"a": 1, "b": 0.5, "a:gain": 0.2}, rel=0.06)

    slopes = frame[is_a].assign(trial_type="a:gain", modulation=centred[is_a])
    rows = pd.concat([frame.assign(modulation=1.0), slopes])
    matrix = make_first_level_design_matrix(
        TIMES,
        rows[["onset", "duration", "trial_type", "modulation"]],
        "spm",
        high_pass=1 / 128,
        add_regs=pd.DataFrame(confounds_of())[MOTION].to_numpy(),
    )
    series = nib.load(plan.runs[0].bold).get_fdata()[0, 0, 0]
    (result,) = run_glm(series[:, None], matrix.to_numpy(), noise_model="ols")[1].values()
    theirs = dict(zip(matrix, result.theta[:, 0], strict=True))
    assert ours == pytest.approx({name: theirs[name] for name in ours}, rel=0.02)


def test_a_trial_without_a_value_keeps_its_main_effect(study):
    study.add(events=trials(rt=[1, 5, "n/a", 5, 2, 5]))
    plan = study.plan(modulators=("rt",), onset_shift=1.0, contrasts=('s="go:rt"',))
    design = plan.runs[0].design
    assert design.task_names == ("go", "stop", "go:rt")
    np.testing.assert_array_equal(design.events["go"].onsets, [5, 29, 53])
    np.testing.assert_array_equal(design.events["go:rt"].onsets, [5, 53])
    np.testing.assert_array_equal(design.events["go:rt"].amplitudes, [-0.5, 0.5])
    assert plan.contrasts[0].rows == ({"go:rt": 1},) and noted(plan, "1 trials of go have no rt")
    assert plan.recipe["Modulators"] == ["rt"]


@pytest.mark.parametrize(
    ("flags", "values", "parts"),
    [
        ({"modulators": ("rt",)}, [1, 2, "slow", 4, 5, 6], ["row 4, column rt", "'slow'"]),
        ({"modulators": ("rt",)}, [1, 2] * 3, ["rt never varies"]),
        ({"modulators": ("go:rt",)}, [1, 2, 1, 3, 1, 4], ["never varies", "trials of go"]),
        ({"modulators": ("go:rt",)}, ["n/a"] * 6, ["never varies"]),
        ({"modulators": ("og:rt",)}, range(6), ["'og'", "Conditions: go"]),
        ({"modulators": ("tr",)}, range(6), ["no column 'tr'", "rt"]),
        ({"modulators": ("go:",)}, range(6), ["CONDITION:COLUMN"]),
        ({"amplitude_column": "rt"}, [1, 2, "slow", 4, 5, 6], ["row 4, column rt"]),
        ({"amplitude_column": "rt"}, [1, "n/a"] * 3, ["no event of stop has a value"]),
    ],
)
def test_unusable_columns(study, flags, values, parts):
    says(study.add(events=trials(rt=values)).refusal(**flags), *parts)


def test_a_participant_without_the_condition_lacks_only_its_slope(study):
    study.add(events=trials(rt=range(6), trial_type=["stop"] * 6))
    study.add("sub-02_task-a", events=trials(rt=range(6)))
    plans = study.plans(modulators=("go:rt",), contrasts=("s=go:rt", "m=stop"))
    assert [[each.name for each in plan.contrasts] for plan in plans] == [["m"], ["s", "m"]]


def test_a_run_in_which_the_value_is_constant_does_not_inform_the_slope(study):
    study.add(f"{RUN}_run-1", events=trials(rt=range(6)))
    study.add(f"{RUN}_run-2", events=trials(rt=[0.1] * 6))
    assert noted(study.plan(modulators=("go:rt",)), "'go:rt' occurs in 1 of 2 runs")


def test_a_column_named_after_its_condition_is_noted(study):
    study.add(events=trials(go=range(6)))
    assert noted(study.plan(), "add --modulator go")
    assert not noted(study.plan(modulators=("go",)), "--modulator")


def test_each_trial_listed_twice_with_its_weight(study):
    rows = {"onset": [4, 24, 44] * 2, "duration": [2] * 6, "trial_type": [*"aaabbb"]}
    study.add(events=as_table(rows | {"modulation": [1, 1, 1, 3, "n/a", -1]}))
    says(study.refusal(), "a and b have the same events", "--amplitude-column", code=65)
    events = study.design(amplitude_column="modulation").events
    assert [each.amplitudes.tolist() for each in events.values()] == [[1, 1, 1], [3, -1]]
