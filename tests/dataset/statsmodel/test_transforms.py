"""Instructions against pybids working on its own variables, and against plain NumPy."""

import numpy as np
import pandas as pd
import pytest
from bids.modeling.transformations import TransformerManager
from bids.variables import BIDSRunVariableCollection, SparseRunVariable
from bids.variables.entities import RunInfo

from bids_bayes.dataset.statsmodel import load_model
from bids_bayes.dataset.statsmodel.query import select_rows
from bids_bayes.dataset.statsmodel.run_variables import run_namespace
from bids_bayes.dataset.statsmodel.transforms import transform
from bids_bayes.errors import DataError
from tests.dataset.statsmodel.studies import (
    FACTOR,
    SCANS,
    TR,
    events_of,
    run_node,
    run_of,
    write_model,
)

EVENTS = events_of(kinds=("a", "b", "c"))
EVENTS["RT"][[3, 10]] = np.nan


def step(name, inputs, output=None, **arguments):
    return {"Name": name, "Input": inputs.split(), **arguments} | (
        {"Output": [output]} if output else {}
    )


CASES = {
    "RT": [step("Demean", "RT")],
    "gain": [step("Scale", "gain loss")],
    "gain_c": [step("Scale", "gain", Rescale=False, OutputSuffix="_c")],
    "high": [step("Threshold", "gain", "high", Threshold=4, Binarize=True)],
    "low": [step("Threshold", "gain", "low", Threshold=4, Above=False)],
    "sum": [step("Sum", "gain loss", "sum", Weights=[1, -2])],
    "product": [FACTOR, step("Product", "trial_type.a gain", "product")],
    "and": [
        FACTOR,
        step("Threshold", "gain", Threshold=4),
        step("And", "trial_type.a gain", "and"),
    ],
    "or": [FACTOR, step("Or", "trial_type.a trial_type.b", "or")],
    "not": [FACTOR, step("Not", "trial_type.a", "not")],
    "trial_type.c": [step("Factor", "trial_type", Constraint="mean_zero", RefLevel="b")],
    "trial_type_b": [step("Factor", "trial_type", Constraint="drop_one", Sep="_")],
    "lagged": [step("Lag", "gain", "lagged", Shift=1, Order=0, Mode="constant")],
    "copy": [step("Copy", "gain", "one"), step("Rename", "one", "copy"), step("Select", "copy")],
    "kept": [step("Filter", "gain", "kept", Query="loss > 2 & gain != 5", By="loss")],
    "gain.trial_type[b]": [step("Split", "gain", By="trial_type")],
    "timed": [step("Assign", "loss", "timed", Target="gain", TargetAttr="duration")],
}


def transformed(root, steps):
    node = load_model(write_model(root, run_node(steps=steps))).root
    space = run_namespace(node, run_of(root, EVENTS), drop_missing=False)
    transform(space, node.instructions)
    return space


@pytest.mark.parametrize("name", CASES)
def test_events_are_those_of_pybids(tmp_path, name):
    info = RunInfo({"subject": "01"}, SCANS * TR, TR, "image", SCANS)
    frame = pd.DataFrame(EVENTS)
    variables = [
        SparseRunVariable(column, data.dropna().reset_index(drop=True), info, "events")
        for column in ("trial_type", "gain", "loss", "RT")
        for data in [frame[["onset", "duration"]].assign(amplitude=frame[column], subject="01")]
    ]
    manager = TransformerManager(keep_history=False)
    expected = manager.transform(BIDSRunVariableCollection(variables), CASES[name])[name]
    found = transformed(tmp_path, CASES[name])[name]
    np.testing.assert_allclose(
        np.array([found.onsets, found.durations, found.values])[:, found.present],
        [expected.onset, expected.duration, np.asarray(expected.values, float).ravel()],
        atol=1e-12,
    )


def test_orthogonalize_removes_the_slope(tmp_path):
    found = transformed(tmp_path, [step("Orthogonalize", "gain", Other="loss")])["gain"].values
    slope = np.polyfit(EVENTS["loss"], EVENTS["gain"], 1)[0]
    np.testing.assert_allclose(found, EVENTS["gain"] - slope * EVENTS["loss"])


def test_events_with_missing_values_stay_aligned(tmp_path):
    steps = [
        step("Product", "RT gain", "product"),
        step("Filter", "RT", Query="trial_type == 'a'", By="trial_type"),
        step("Demean", "RT"),
    ]
    space = transformed(tmp_path, steps)
    np.testing.assert_allclose(space["product"].values, EVENTS["RT"] * EVENTS["gain"])
    chosen = np.where(EVENTS["trial_type"] == "a", EVENTS["RT"], np.nan)
    np.testing.assert_allclose(space["RT"].values, chosen - np.nanmean(chosen))


def test_replace_group_and_delete(tmp_path):
    steps = [
        step("Replace", "trial_type", Replace={"a": 1, "b": -1, "c": 0}),
        step("Replace", "gain", Replace={"2": 0.5}, Attribute="duration"),
        step("Group", "loss R*", "unused"),
        step("Delete", "unused"),
    ]
    space = transformed(tmp_path, steps)
    expected = (EVENTS["trial_type"] == "a") * 1.0 - (EVENTS["trial_type"] == "b")
    np.testing.assert_array_equal(space["trial_type"].values, expected)
    assert set(space["gain"].durations) == {0.5}
    assert not {"loss", "RT"} & set(space.variables)


COLUMNS = {"go rt": np.array([1, 2, np.nan, 4]), "kind": np.array(["a&b", "kind", "c", None])}


@pytest.mark.parametrize(
    ("query", "rows"),
    [
        ("go rt != 2", [0, 3]),
        ("-1 < `go rt` <= 2", [0, 1]),
        ("kind == 'a&b' | kind == \"kind\"", [0, 1]),
        ("kind not in ['c', 'kind']", [0]),
        ("~(go rt > 1) and kind != 'c'", [0]),
    ],
)
def test_queries(query, rows):
    assert list(np.flatnonzero(select_rows(query, COLUMNS, "here"))) == rows


@pytest.mark.parametrize(
    "query", ["kind.str.len() > 1", "len(kind) > 1", "@kind == 1", "kind == c", "kind > 1", "kind"]
)
def test_a_query_is_never_code(query):
    with pytest.raises(DataError, match="here: the query"):
        select_rows(query, COLUMNS, "here")
