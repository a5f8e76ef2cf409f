"""Models as bidspm's users write them, and as the drafts of the format had them."""

import itertools
import json

import numpy as np
import pytest
from scipy import stats

from bids_bayes.dataset.statsmodel import load_model, participant_digest
from bids_bayes.errors import DataError, UsageError
from tests.dataset.group.cohorts import cohort, effects_and_t, plan, write_participants
from tests.dataset.statsmodel.studies import (
    CONVOLVE,
    FACTOR,
    contrast,
    designs_of,
    events_of,
    fit_both_levels,
    fit_plan,
    node,
    plans_of,
    response,
    run_node,
    run_of,
    write_model,
    write_run,
)

EVENTS = events_of() | {"side": ["left", "left", "right"] * 8}
IS_A, IS_LEFT = EVENTS["trial_type"] == "a", np.array(EVENTS["side"]) == "left"
A, B = "trial_type.a", "trial_type.b"


def with_hrf(names, steps=(), transformer="bidspm", contrasts=(), **model):
    hrf = {"Variables": names, "Model": "spm"}
    made = run_node([*names, 1], steps, contrasts, HRF=hrf, **model)
    made["Transformations"]["Transformer"] = transformer
    return made


def heights(root, model, events=EVENTS, **flags):
    """Each condition's height at every event, and the notes."""
    (design,), _, notes = designs_of(root, [run_of(root, events)], model, **flags)
    found = {name: np.zeros(24) for name in design.events}
    for name, each in design.events.items():
        found[name][np.searchsorted(events["onset"], each.onsets)] = each.amplitudes
    return found, " ".join(notes)


def assert_heights(found, expected):
    assert list(found) == list(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, atol=1e-9)


@pytest.mark.parametrize("names", [[A, B], ["trial_type.*"]])
def test_levels_need_no_factor(tmp_path, names):
    assert_heights(heights(tmp_path, with_hrf(names))[0], {A: IS_A, B: ~IS_A})


@pytest.mark.parametrize("name", ["trial_type.c", "trial_type.left", "trans_x.1"])
def test_a_level_that_its_column_never_has_is_refused(tmp_path, name):
    with pytest.raises(DataError, match=name):
        heights(tmp_path, with_hrf([A, name]))


def test_levels_follow_their_column_when_it_changes(tmp_path):
    steps = [
        {"Name": "And", "Input": ["trial_type==a", "side==left"], "Output": "both"},
        {"Name": "Concatenate", "Input": ["trial_type", "side"], "Output": "trial_type"},
        {"Name": "Replace", "Input": "trial_type", "Replace": {"key": "^b_.*", "value": "b"}},
    ]
    found, _ = heights(tmp_path, with_hrf(["both", "trial_type.*"], steps))
    left, right = IS_A & IS_LEFT, IS_A & ~IS_LEFT
    assert_heights(found, {"both": left, f"{A}_left": left, f"{A}_right": right, B: ~IS_A})


@pytest.mark.parametrize(
    "step",
    [
        {"Name": "Threshold"},
        {"Name": "Filter", "Query": "gain>1"},
        {"Name": "Replace", "Replace": [{"key": "a|b", "value": "c"}]},
        {"Name": "Replace", "Replace": [{"key": "a", "value": "b"}, {"key": "b", "value": "c"}]},
    ],
)
def test_what_bidspm_would_compute_differently_is_refused(tmp_path, step):
    with pytest.raises(DataError, match="instruction 1"):
        heights(tmp_path, with_hrf([A], [step | {"Input": "gain"}]))


def test_a_variable_in_convolve_and_in_the_hrf_is_convolved_once(tmp_path):
    model = with_hrf([A], [FACTOR, CONVOLVE], "pybids-transforms-v1")
    found, notes = heights(tmp_path, model)
    assert_heights(found, {A: IS_A})
    assert "convolved once" in notes
    model["Model"]["HRF"]["Model"] = "glover"
    with pytest.raises(DataError, match="already convolved"):
        heights(tmp_path, model)


@pytest.mark.parametrize("group_by", [["trial_type", "side"], ["run", "side", "trial_type"]])
def test_groupby_centres_within_each_cell(tmp_path, group_by):
    step = {"Name": "Demean", "Input": "gain", "Groupby": group_by}
    found, _ = heights(tmp_path, with_hrf(["gain"], [step], "pybids-transforms-v1"))
    cells = 2 * IS_A + IS_LEFT
    means = np.bincount(cells, EVENTS["gain"]) / np.bincount(cells)
    assert_heights(found, {"gain": EVENTS["gain"] - means[cells]})


def test_a_missed_trial_is_dropped_and_counted(tmp_path):
    events = EVENTS | {"duration": ["n/a", *[2] * 23]}
    found, notes = heights(tmp_path, with_hrf(["gain"]), events)
    assert_heights(found, {"gain": [0, *EVENTS["gain"][1:]]})
    assert "1 events of gain whose duration is n/a" in notes


def test_only_the_brain_mask_needs_no_flag(tmp_path):
    brain = {"desc": ["brain"], "suffix": ["mask"]}
    assert "Mask" not in heights(tmp_path, with_hrf([A], Options={"Mask": brain}))[1]
    of_session = with_hrf([A], Options={"Mask": brain | {"ses": ["test"]}})
    assert "all analysed runs" in heights(tmp_path, of_session)[1]
    for mask in ({"label": ["GM"], "suffix": ["probseg"]}, brain | {"desc": ["roi"]}):
        with pytest.raises(UsageError, match="as --mask"):
            heights(tmp_path, with_hrf([A], Options={"Mask": mask}))
        notes = heights(tmp_path, with_hrf([A], Options={"Mask": mask}), mask=tmp_path / "m.nii")[1]
        assert "m.nii stands for" in notes


def dataset_results(root, dataset, values):
    inputs = cohort(len(values), contrasts=("a",))
    run = with_hrf([A], contrasts=[contrast("a", [A], [1])])
    samples, _ = plan(root, inputs, model=write_model(root, run, dataset))
    return effects_and_t(samples, inputs, values)


@pytest.mark.parametrize("x", [[1, "group"], ["group.*"], ["group.B", "group.I"]])
def test_groups_need_no_factor(tmp_path, x):
    write_participants(tmp_path, group=list("BBBBIIIII"))
    values = np.random.default_rng(0).normal(size=9)
    tests = [contrast("d", ["group.B", "group.I"], [1, -1]), contrast("b", ["group.B"], [1])]
    found = dataset_results(tmp_path, node("Dataset", "contrast", x, contrasts=tests), values)
    t = stats.ttest_ind(values[:4], values[4:]).statistic
    assert found["d"] == pytest.approx((values[:4].mean() - values[4:].mean(), t), rel=1e-4)
    assert found["b"][0] == pytest.approx(values[:4].mean(), rel=1e-4)


def test_groupby_centres_a_covariate_within_each_group(tmp_path):
    age, values = np.array([20, 24, 31, 60, 66, 61.0]), np.random.default_rng(0).normal(size=6)
    write_participants(tmp_path, group=list("BBBIII"), age=age)
    step = {"Name": "Demean", "Input": "age", "Groupby": "group"}
    found = dataset_results(tmp_path, node("Dataset", "contrast", ["group", "age"], [step]), values)
    assert found["group.I"][0] == pytest.approx(values[3:].mean(), rel=1e-4)


def write_sessions(root, people, retest=3):
    """The effect of a is 1 at test, and that of b is 0.5."""
    for person in range(1, people + 1):
        for session, size in (("test", 1), ("retest", retest)):
            signal = response(EVENTS, np.where(IS_A, size, 0.5))
            write_run(
                root,
                f"sub-0{person}_ses-{session}_task-t",
                EVENTS,
                signal,
                seed=person + len(session) * 10,
            )


def test_sessions_are_compared_by_their_labels(tmp_path):
    write_sessions(tmp_path, 1)
    run = with_hrf([A, B], contrasts=[contrast("a", [A], [1])])
    change = [contrast("change", ["test", "retest"], [-1, 1])]
    subject = node("Subject", "subject contrast", ["session", 1], contrasts=change)
    (made,) = plans_of(tmp_path, model=write_model(tmp_path, run, subject))
    assert fit_plan(made)["a_change"].effect[0] == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize(("own", "expected"), [((), {B: 0.5}), (("b",), {"b": 1})])
def test_an_edge_may_name_a_level_alone_unless_a_contrast_has_that_name(tmp_path, own, expected):
    write_sessions(tmp_path, 3, retest=1)
    run = with_hrf([A, B], contrasts=[contrast(name, [A], [1]) for name in own])
    run["DummyContrasts"] = {"Contrasts": [A, B], "Test": "t"}
    nodes = [run, node("Subject", "subject contrast", [1]), node("Dataset", "contrast", [1])]
    edges = [
        {"Source": one["Name"], "Destination": other["Name"], "Filter": {"contrast": ["b"]}}
        for one, other in itertools.pairwise(nodes)
    ]
    found = fit_both_levels(tmp_path, write_model(tmp_path, *nodes, Edges=edges))
    effects = {key.contrast: each.effect[0] for key, each in found.items()}
    assert effects == pytest.approx(expected, abs=0.1)


RUN_STEP = {
    "Level": "run",
    "Transformations": [FACTOR, {"name": "convolve", "Inputs": [A, B]}],
    "Model": {"X": [A, B], "Options": {"high_pass_filter_cutoff_secs": 200}},
    "AutoContrasts": [B],
    "Contrasts": [{"Name": "d", "ConditionList": [A, B], "weights": [1, -1], "type": "T"}],
}
BY_SESSION = {"Name": "Split", "Input": ["d"], "By": "session"}
CHANGE = {"Name": "c", "ConditionList": ["d.retest", "d.test"], "Weights": [1, -1], "Type": "t"}


@pytest.mark.parametrize(
    ("steps", "retest", "expected"),
    [
        (
            [
                {"Level": "subject", "DummyContrasts": {"Conditions": [B], "Type": "FEMA"}},
                {"Level": "dataset", "AutoContrasts": True},
            ],
            1,
            {B: 0.5},
        ),
        (
            [
                {"Level": "session", "Transformations": [BY_SESSION]},
                {"Level": "subject", "Model": {"X": ["d.test", "d.retest"]}, "Contrasts": [CHANGE]},
                {"Level": "dataset", "DummyContrasts": ["c"]},
            ],
            3,
            {"c": 2},
        ),
    ],
)
def test_a_draft_with_steps_recovers_the_effects(tmp_path, steps, retest, expected):
    write_sessions(tmp_path, 3, retest)
    path = tmp_path / "model_smdl.json"
    path.write_text(json.dumps({"Name": "old", "Steps": [RUN_STEP, *steps]}))
    model = load_model(path)
    assert model.root.options.high_pass == 200 and participant_digest(model)
    found = {key.contrast: each.effect[0] for key, each in fit_both_levels(tmp_path, path).items()}
    assert found == pytest.approx(expected, abs=0.1)  # The standard error is about 0.02.


def test_older_keys_within_nodes(tmp_path):
    run = run_node(Software=[{"SPM": {"HRFderivatives": "none"}}])
    run["DummyContrasts"] = {"Conditions": [A], "Type": "t"}
    model = load_model(write_model(tmp_path, run, Input={"description": ["smoothAROMAnonaggr"]}))
    assert model.root.dummies == (A,) and "HRFderivatives" in model.notes[0]
    assert model.input_filters == {"desc": ("smoothAROMAnonaggr",)}


def test_the_manuals_first_model_recovers_the_effect(tmp_path, pytestconfig):
    page = (pytestconfig.rootpath / "docs" / "stats-models.md").read_text()
    path = tmp_path / "model_smdl.json"
    path.write_text(page.partition("```json")[2].partition("```")[0])
    events = EVENTS | {"trial_type": np.where(IS_A, "face", "house")}
    for person in range(1, 4):
        write_run(
            tmp_path, f"sub-0{person}_task-t", events, response(events, 1 + IS_A), seed=person
        )
    ((key, posterior),) = fit_both_levels(tmp_path, path).items()
    assert key.contrast == "faces" and posterior.effect[0] == pytest.approx(1, abs=0.1)
