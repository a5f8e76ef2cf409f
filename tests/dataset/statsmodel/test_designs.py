import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import make_first_level_design_matrix

from bids_bayes.errors import DataError, UsageError
from tests.dataset.statsmodel.studies import (
    CONVOLVE,
    FACTOR,
    MOTION,
    TIMES,
    confounds_of,
    contrast,
    designs_of,
    events_of,
    node,
    response,
    run_node,
    run_of,
)

EVENTS = events_of()
A_MINUS_B = contrast("d", ["trial_type.a", "trial_type.b"], [1, "-1/1"])


def correlation(first, second):
    return np.corrcoef(first, second)[0, 1]


@pytest.mark.parametrize("hrf", ["spm", "glover"])
def test_the_design_is_nilearns(tmp_path, hrf):
    convolve = CONVOLVE | {"Model": hrf, "Derivative": True, "Dispersion": True}
    options = {"HighPassFilterCutoffHz": 0.01}
    model = run_node(["trial_type.*", "rot_?", 1], [FACTOR, convolve], Options=options)
    (design,), _, _ = designs_of(tmp_path, [run_of(tmp_path, EVENTS, confounds_of())], model)
    expected = make_first_level_design_matrix(
        TIMES,
        pd.DataFrame(EVENTS)[["onset", "duration", "trial_type"]],
        f"{hrf} + derivative + dispersion",
        high_pass=0.01,
        oversampling=200,
    )
    found = dict(zip(design.task_names, design.task.T, strict=True))
    found |= dict(zip(design.nuisance_names, design.nuisance.T, strict=True))
    found = {name.removeprefix("trial_type."): column for name, column in found.items()}
    assert set(found) == {*expected, "intercept", *MOTION[3:]} - {"constant"}
    for name in expected.columns.drop("constant"):
        assert correlation(found[name], expected[name]) > 0.999, name
    assert set(design.events) == {"trial_type.a", "trial_type.b"}


def test_modulators_dense_variables_and_fir_are_nilearns(tmp_path):
    steps = [
        {"Name": "Demean", "Input": "gain"},
        {"Name": "ToDense", "Input": "gain", "Output": "dense"},
        {"Name": "Convolve", "Input": ["gain", "dense"]},
        {"Name": "Convolve", "Input": "loss", "Model": "fir", "FirDelays": [0, 2]},
    ]
    model = run_node(["gain", "dense", "loss_0", "loss_2", 1], steps)
    (design,), _, _ = designs_of(tmp_path, [run_of(tmp_path, EVENTS)], model)
    modulator = response(EVENTS, EVENTS["gain"] - EVENTS["gain"].mean(), oversampling=200)
    delayed = response(EVENTS, EVENTS["loss"], "fir", fir_delays=[0, 2], oversampling=200)
    for found, expected in zip(design.task.T, [modulator, modulator, *delayed.T], strict=True):
        assert correlation(found, expected) > 0.999
        assert found.std() == pytest.approx(expected.std(), rel=0.01)


def test_model_hrf_does_what_convolve_does(tmp_path):
    runs = [run_of(tmp_path, EVENTS)]
    hrf = {"Variables": ["trial_type.*"], "Model": "DoubleGamma", "Parameters": {"Derivatives": 1}}
    (found,), _, _ = designs_of(tmp_path, runs, run_node(steps=[FACTOR], HRF=hrf))
    model = run_node(steps=[FACTOR, CONVOLVE | {"Derivative": True}])
    (expected,), _, _ = designs_of(tmp_path, runs, model)
    assert found.task_names == expected.task_names
    np.testing.assert_array_equal(found.task, expected.task)


@pytest.mark.parametrize("name", ["Demean", "Scale"])
def test_a_modulator_that_does_not_vary_is_left_out(tmp_path, name):
    steps = [FACTOR, {"Name": name, "Input": "gain"}, {"Name": "Convolve", "Input": ["t*", "gain"]}]
    runs = [run_of(tmp_path, EVENTS | {"gain": [0.1] * 24})]
    _, contrasts, notes = designs_of(tmp_path, runs, run_node(["t*", "gain"], steps))
    assert [each.name for each in contrasts] == ["trial_type.a", "trial_type.b"]
    assert "The contrast 'gain' is skipped, because no run has gain." in notes


def test_levels_and_columns_may_be_spelt_as_pybids_or_a_spreadsheet_has_them(tmp_path):
    events = {"onset": EVENTS["onset"], "duration": [1] * 24, "Trial_Type": [1, 2, "n/a"] * 8}
    model = run_node(["trial_type.1.0"], contrasts=[contrast("one", ["trial_type.1.0"], [1])])
    _, (found,), _ = designs_of(tmp_path, [run_of(tmp_path, events)], model)
    assert found.rows == ({"trial_type.1": 1.0},)


@pytest.mark.parametrize("x", [["trial_type.*"], ["trial_type.a", "trial_type.b"]])
def test_an_absent_condition_is_skipped_and_a_misspelt_one_refused(tmp_path, x):
    runs = [run_of(tmp_path, events_of(kinds=["a"]))]
    model = run_node(x, contrasts=[A_MINUS_B, contrast("a", ["trial_type.a"], [1])])
    with pytest.raises(DataError, match="no events table has the level 'b'. Valid: trial_type.a"):
        designs_of(tmp_path, runs, model)
    assert len(designs_of(tmp_path, runs, model, drop_missing=True)[1]) == 1
    run_of(tmp_path, EVENTS, sub="02")
    _, contrasts, notes = designs_of(tmp_path, runs, model)
    assert [each.name for each in contrasts] == ["a"]
    assert any("'d' is skipped" in note for note in notes)


def test_drop_missing_drops_an_absent_confound(tmp_path):
    runs, model = [run_of(tmp_path, EVENTS, confounds_of())], run_node(["trial_type.*", "csv", 1])
    with pytest.raises(DataError, match="no variable 'csv'.*Valid: csf.*--drop-missing"):
        designs_of(tmp_path, runs, model)
    (design,), contrasts, notes = designs_of(tmp_path, runs, model, drop_missing=True)
    assert design.nuisance_names == ("intercept",) and len(contrasts) == 2
    assert any("csv is missing" in note for note in notes)


def four_runs(root):
    labels = [("pre", "1"), ("pre", "2"), ("pre", "3"), ("post", "1")]
    return [run_of(root, EVENTS, ses=session, run=run) for session, run in labels]


def test_sessions_and_runs_that_weigh_alike_share_their_coefficients(tmp_path):
    nodes = node("Session", "subject session contrast"), node("Subject", "subject contrast")
    designs, (found,), _ = designs_of(
        tmp_path, four_runs(tmp_path), run_node(contrasts=[A_MINUS_B]), *nodes
    )
    assert {each.task_names for each in designs} == {("trial_type.a", "trial_type.b")}
    assert (found.name, found.rows) == ("d", ({"trial_type.a": 1, "trial_type.b": -1},))


def test_a_subject_node_compares_sessions(tmp_path):
    change = contrast("change", ["session.post", "session.pre"], [1, -1])
    factor = {"Name": "Factor", "Input": "session"}
    subject = node("Subject", "subject contrast", ["session.*"], [factor], [change])
    run = run_node(contrasts=[contrast("a", ["trial_type.a"], [1])])
    designs, (found,), _ = designs_of(tmp_path, four_runs(tmp_path), run, subject)
    assert found.name == "a_change"
    weights = [found.vector(each.task_names).tolist() for each in designs]
    assert weights == [[-1, 0], [-1, 0], [-1, 0], [1, 0]]


def test_an_edge_chooses_runs_and_f_contrasts_are_kept(tmp_path):
    both = contrast("any", ["trial_type.a", "trial_type.b"], [[1, 0], [0, 1]], "F")
    edges = [{"Source": "run", "Destination": "subject", "Filter": {"run": [2, 3]}}]
    nodes = run_node(contrasts=[A_MINUS_B, both]), node("Subject", "subject contrast")
    designs, found, _ = designs_of(tmp_path, four_runs(tmp_path), *nodes, fields={"Edges": edges})
    assert [(each.name, each.test) for each in found] == [("d", "t"), ("any", "F")]
    assert [found[0].vector(each.task_names)[0] for each in designs] == [0, 1, 1, 0]


GAIN = run_node(["gain"], [{"Name": "Convolve", "Input": "gain"}])


@pytest.mark.parametrize(
    ("model", "changes", "words"),
    [
        (GAIN, {"gain": [1, "fast"] + [2] * 22}, "row 3, column gain: 'fast' is not a number"),
        (GAIN, {"duration": ["n/a"] * 24}, "24 events of gain whose duration is n/a"),
        (GAIN, {"duration": [-1] * 24}, "onset 6 has a negative duration"),
        (run_node(["trial_type"], []), {}, "holds text.*Factor"),
        (run_node(contrasts=[contrast("c", ["gain"], [1])]), {}, "'gain', which is not a column"),
        (run_node(contrasts=[contrast("c", [1], [1])]), {}, "intercept is not supported"),
        (
            node("Run", "subject", ["gain"], [{"Name": "Demean", "Input": "gain"}]),
            {},
            "across runs",
        ),
    ],
)
def test_refusals(tmp_path, model, changes, words):
    runs = [run_of(tmp_path, EVENTS | changes, run=run) for run in "12"]
    with pytest.raises(DataError, match=words):
        designs_of(tmp_path, runs, model)


@pytest.mark.parametrize("flags", [{"hrf": "glover"}, {"contrasts": ("a=a",)}, {"high_pass": 50}])
def test_flags_cannot_contradict_the_model(tmp_path, flags):
    model = run_node(Options={"HighPassFilterCutoffHz": 0.01})
    with pytest.raises(UsageError, match="Remove the flag or --model"):
        designs_of(tmp_path, [run_of(tmp_path, EVENTS)], model, **flags)


def test_events_that_are_not_convolved_are_averaged_around_each_scan(tmp_path):
    events = {"onset": [9.0, 20.0], "duration": [2.0, 1.0], "gain": [3, 8]}
    (design,), _, _ = designs_of(tmp_path, [run_of(tmp_path, events)], run_node(["gain"], []))
    expected = np.zeros(len(design.task))
    expected[[5, 10]] = 3, 4  # The scans at 10 s and 20 s.
    np.testing.assert_allclose(design.task[:, 0], expected, atol=1e-9)
