import copy
import json

import pytest

from bids_bayes.dataset.statsmodel import load_model
from bids_bayes.dataset.statsmodel.remedies import REMEDIES
from bids_bayes.errors import BidsBayesError, DataError
from tests.dataset.statsmodel.studies import contrast, node, run_node, write_model

SESSION, SUBJECT = node("Session", "subject session contrast"), node("Subject", "subject contrast")
DATASET = node("Dataset", "contrast")


def edge(source, destination, **filters):
    return {"Source": source, "Destination": destination, "Filter": filters}


def test_input_filters_have_short_names(tmp_path):
    filters = {"task": "go", "subject": ["sub-01"], "run": [1, 2], "suffix": "bold"}
    model = load_model(write_model(tmp_path, run_node(), Input=filters))
    assert model.input_filters == {"task": ("go",), "sub": ("01",), "run": ("1", "2")}


def test_surface_data_are_chosen_by_their_space(tmp_path):
    filters = {"extension": ".dtseries.nii", "space": "fsLR", "density": "91k"}
    model = load_model(write_model(tmp_path, run_node(), Input=filters))
    assert model.input_filters == {"space": ("fsLR",), "den": ("91k",)}
    with pytest.raises(DataError, match="Add their space"):
        load_model(write_model(tmp_path, run_node(), Input={"extension": ".func.gii"}))


@pytest.mark.parametrize(
    ("nodes", "combined"),
    [([], False), ([SESSION, DATASET], False), ([SUBJECT], True), ([SESSION, SUBJECT], True)],
)
def test_whether_sessions_are_combined(tmp_path, nodes, combined):
    assert load_model(write_model(tmp_path, run_node(), *nodes)).combines_sessions == combined


def test_other_programs_options_are_noted(tmp_path):
    model = load_model(write_model(tmp_path, run_node(Software={"SPM": {"whitening": "FAST"}})))
    assert "SPM" in model.notes[0]


@pytest.mark.parametrize(
    ("nodes", "fields", "words"),
    [
        ([run_node()], {"Steps": []}, "Steps is not supported here"),
        ([run_node()], {"BIDSModelVersion": "2.0"}, "2.0 is not supported"),
        ([run_node()], {"Input": {"tsak": "a"}}, "tsak is not supported. Supported: task"),
        ([run_node(Options={"Aggregate": "mean"})], {}, "Aggregate is not supported"),
        ([run_node(Options={"HighPassFilterCutoffHz": 128})], {}, "0.0078125"),
        ([run_node(Formula="1 + a")], {}, "Formula is not supported"),
        ([run_node(HRF={"Variables": ["a"], "Model": "Gamma"})], {}, "'Gamma' is not supported"),
        ([run_node(steps=[{"Name": "Resample", "Input": "a"}])], {}, "'Resample' is not supported"),
        (
            [run_node(steps=[{"Name": "Scale", "Input": "a", "Demean": "false"}])],
            {},
            "true or false",
        ),
        ([run_node(contrasts=[contrast("c", ["a", "b"], [1])])], {}, "needs 2"),
        ([run_node(contrasts=[contrast("c", ["a"], ["2**3"])])], {}, "needs numbers"),
        ([run_node(contrasts=[contrast("c", ["a"], [[1], [2]])])], {}, "one row"),
        ([run_node(contrasts=[contrast("c", ["a"], [1])] * 2)], {}, "two contrasts are named"),
        ([SUBJECT], {}, "exactly one Run node"),
        ([run_node(), node("Dataset", "contrast", Type="meta")], {}, "'meta' is not supported"),
        ([run_node(), node("Dataset", "contrast run")], {}, "GroupBy run is not supported"),
        ([run_node(), node("Dataset", "", Formula="1 + log(age)")], {}, "cannot be read"),
        ([run_node(), DATASET, DATASET | {"Name": "b"}], {}, "from a Dataset node"),
        ([run_node(), SUBJECT], {"Edges": [edge("run", "sub")]}, "no node 'sub'. Valid: subject"),
        (
            [run_node(), SUBJECT],
            {"Edges": [edge("run", "subject", contrast=["x"])]},
            "asks for 'x'",
        ),
        ([run_node(), SUBJECT, DATASET], {"Edges": [edge("run", "subject")]}, "no edge leads"),
        (
            [run_node(), SESSION, SUBJECT],
            {"Edges": [edge("run", "session"), edge("run", "subject")]},
            "beside results across sessions",
        ),
    ],
)
def test_what_is_not_supported_is_refused_by_name(tmp_path, nodes, fields, words):
    with pytest.raises(BidsBayesError, match=words) as raised:
        load_model(write_model(tmp_path, *nodes, **fields))
    assert "model_smdl.json" in str(raised.value)


def places(value, path=()):
    children = value.items() if isinstance(value, dict) else enumerate(value)
    for key, child in children:
        yield (*path, key)
        if isinstance(child, dict | list):
            yield from places(child, (*path, key))


def test_a_value_of_the_wrong_type_anywhere_gives_a_message(tmp_path):
    run = run_node(contrasts=[contrast("c", ["trial_type.a"], [1])])
    path = write_model(tmp_path, run, DATASET, Edges=[edge("run", "dataset", contrast=["c"])])
    clean = json.loads(path.read_text())
    for *parents, key in places(clean):
        if (parents, key) != ([], "Name"):
            parent = content = copy.deepcopy(clean)
            for each in parents:
                parent = parent[each]
            parent[key] = [[True]]
            path.write_text(json.dumps(content))
            with pytest.raises(DataError, match="model_smdl.json"):
                load_model(path)


def test_reserved_words_may_be_padded_or_capitalised(tmp_path):
    path = write_model(tmp_path, run_node(), SUBJECT | {"GroupBy": ["Subject", " contrast "]})
    assert load_model(path).nodes[1].group_by == ("subject", "contrast")


def test_everything_unsupported_is_listed_at_once_with_a_remedy(tmp_path):
    steps = [{"Name": "Resample", "Input": "a"}, {"Name": "LabelIdenticalRows", "Input": "a"}]
    spm = {"ParametricModulations": [{"Name": "lag"}], "HRFderivatives": "Temporal"}
    run = run_node(
        steps=steps,
        contrasts=[contrast("c", ["a", "b"], [1]), contrast("d", ["a"], [0])],
        Options={"LowPassFilterCutoffHz": 0.1, "ReplaceVariables": {}, "Aggregate": "pca"},
        Software={"SPM": spm},
        Formula="a",
        HRF={"Variables": ["a"], "Model": "afni"},
    )
    path = write_model(
        tmp_path, run, node("Dataset", "contrast", Type="meta"), DATASET | {"Name": "b"}
    )
    with pytest.raises(DataError) as raised:
        load_model(path)
    names = ["Resample", "LabelIdenticalRows", "LowPassFilterCutoffHz", "ReplaceVariables"]
    names += ["Aggregate", *spm, "Formula", "afni", "meta"]
    lines = str(raised.value).splitlines()[1:]
    assert len(lines) == len(names) + 3
    for name in names:
        assert any(name in line and line.endswith(REMEDIES[name]) for line in lines)
