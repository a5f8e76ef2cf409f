"""Which participant results reach the group level, and what becomes of earlier ones."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from bids_bayes.checks.null import with_flipped_signs
from bids_bayes.checks.refit import with_maps
from bids_bayes.cli.main import main
from bids_bayes.cohort.describe import describe_group
from bids_bayes.cohort.loading import load_group
from bids_bayes.cohort.survey import plan_groups
from bids_bayes.design.group import GroupDesign
from bids_bayes.errors import BidsBayesError
from bids_bayes.models.base.data import GroupData, Sample
from bids_bayes.models.base.results import Key
from bids_bayes.space.grid import Grid
from tests.app.helpers import BIN, GLM, one, volume
from tests.dataset.statsmodel.studies import node, run_node, write_model
from tests.dataset.trees import EVENTS, SHAPE, SPACE, Study, noted, says, series, write

GRID = f"{SPACE}_res-2"


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    """Three people with two sessions, one of them with two runs."""
    study = Study(tmp_path_factory.mktemp("sessions") / "data")
    runs = [f"sub-0{n}_ses-{s}_task-a_run-1" for n in (1, 2, 3) for s in "xy"]
    for number, name in enumerate([*runs, "sub-01_ses-x_task-a_run-2"]):
        study.add(name, GRID, data=np.roll(series(), number, axis=3))
    assert main([study.root, study.root.parent / "out", "participant", *GLM]) == 0
    return study.root.parent


@pytest.fixture
def study(analysed, tmp_path):
    return Study(shutil.copytree(analysed, tmp_path / "copy") / "data")


def plan(study, **flags):
    (only,) = plan_groups(study.settings(level="group", **flags), [])
    return only


def refusal(study, **flags):
    with pytest.raises(BidsBayesError) as caught:
        plan(study, **flags)
    return caught.value


def bold_filter(study, **query):
    return {"bids_filter_file": write(study.root.parent / "filter.json", {"bold": query})}


def test_the_bids_validator_accepts_sessions_and_res(analysed):
    command = [BIN / "bids-validator-deno", analysed / "out"]
    validator = subprocess.run(command, capture_output=True, text=True)
    assert validator.returncode == 0, validator.stdout


def test_the_filter_file_selects_results_and_cannot_split_one(study):
    chosen = plan(study, **bold_filter(study, session="y"))
    assert [each.label for each in chosen.members] == [f"sub-0{n}_ses-y" for n in (1, 2, 3)]
    says(refusal(study, **bold_filter(study, run=1)), "sub-01_ses-x include other runs", code=66)


@pytest.mark.parametrize(
    ("flags", "message", "code"),
    [
        ({"session_labels": ("z",)}, "ses z", 18),
        ({"task_ids": ("b",)}, "task b", 18),
        ({"participant_labels": ("01", "02", "99")}, "sub-99", 18),
        ({"space": "MNI152NLin2009cAsym:res-1"}, "res 1", 18),
        ({"mem_mb": 0}, "--mem-mb", 65),
    ],
)
def test_flags_that_cannot_be_met(study, flags, message, code):
    says(refusal(study, **flags), message, code=code)


def test_wrong_paths_are_refused_before_the_fit(study):
    says(refusal(study, bids_dir=study.root / "typo"), "typo", code=66)
    says(refusal(study, mask=study.root / "none.nii.gz"), "none.nii.gz", code=66)


def test_a_session_without_a_result_is_not_averaged_away(study):
    shutil.rmtree(study.root.parent / "out/sub-02/ses-y")
    says(refusal(study), "sub-02_ses-y_task-a", code=66)


def test_those_who_can_have_no_result_are_named_and_passed_over(study):
    study.add("sub-04_ses-x_task-a", GRID, events=EVENTS.replace("house", "face"))
    study.add("sub-05_ses-x_task-rest", GRID, events=None)
    study.raw("sub-06_ses-x_task-a_events.tsv", EVENTS)
    for contrasts in ((), ("faces=face-house",)):
        assert noted(plan(study, contrasts=contrasts), "result: sub-04, sub-05, sub-06.")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"res": "2"', '"res": "1"', "res-1: sub-03_ses-y"),
        ("desc-preproc", "desc-denoised", '["denoised"] for sub-03_ses-y'),
        ("ses-y_task-a_run-1", "ses-x_task-a_run-1", "count twice"),
    ],
)
def test_results_that_cannot_be_pooled(study, old, new, message):
    path = one(study.root.parent, "out/sub-03/ses-y/func/*_desc-analysis_record.json")
    path.write_text(path.read_text().replace(old, new))
    shutil.rmtree(study.derivative)
    says(refusal(study), message, code=65)


def test_only_the_dataset_nodes_of_a_model_may_change(study, run, tmp_path):
    below = (run_node(), node("Subject", "subject contrast"))
    model = write_model(tmp_path, *below)
    says(refusal(study, model=model), "not made with the Run", code=66)
    out = study.root.parent / "out"
    shutil.rmtree(out)
    run(study.root, out, "participant", "--model", model, "--estimator", "glm")
    group = node("Dataset", "contrast")
    edges = [
        {"Source": "run", "Destination": "subject"},
        {"Source": "subject", "Destination": "dataset"},
    ]
    assert len(plan(study, model=write_model(tmp_path, *below, group, Edges=edges)).samples) == 2
    edges[0]["Filter"] = {"run": [1]}
    for nodes, fields in (
        (below, {"Edges": edges}),
        ((run_node(["trial_type.face"]), below[1]), {}),
    ):
        says(refusal(study, model=write_model(tmp_path, *nodes, group, **fields)), "not made with")
    says(refusal(study, session_labels=("x",)), "include other runs", code=66)


def test_fitlins_nodes_without_task_or_space_and_with_an_f_contrast(tmp_path, run):
    study, out = Study(tmp_path / "data", "derivatives/fitlins"), tmp_path / "out"
    for number in (1, 2, 6):
        maps = {
            "node-run/{0}/{0}_run-1_contrast-c_stat-effect": 100,
            "node-subject/{0}/{0}_contrast-c_stat-effect": number,
            "node-subject/{0}/{0}_contrast-any_stat-effect": number,
            "node-subject/{0}/{0}_contrast-any_stat-F": number,
        }
        for name, value in maps.items():
            path = study.derivative / f"{name}_statmap.nii.gz".format(f"sub-0{number}")
            write(path, np.full(SHAPE, value, np.float32))
    run(study.root, out, "group", "--estimator", "glm")
    np.testing.assert_allclose(volume(out, "group/*stat-effect_statmap"), 3)
    assert (out / "group.html").is_file()


def test_a_later_call_with_other_estimators_does_not_outdate_the_earlier(study):
    first = plan(study)
    stored = {"mvdlm": study.root / "stats.npz"}
    second = replace(first, members=tuple(replace(m, stored=stored) for m in first.members))
    loaded = load_group(first)
    a, b = (describe_group(each, loaded, {}).analysis for each in (first, second))
    assert a["Sources"] != b["Sources"] and a["Fingerprint"] == b["Fingerprint"]


def test_maps_of_an_earlier_formula_are_named(study, run):
    command = (study.root, study.root.parent / "out", "group", *GLM)
    assert "earlier call" not in run(*command, "--group-formula", "session")
    assert "term-session" in run(*command).split("earlier call")[1]


def test_a_run_that_a_result_lacks_is_named(study):
    study.add("sub-02_ses-x_task-a_run-2", GRID)
    assert noted(plan(study), "lack these runs: sub-02_ses-x_task-a_run-2.")


def test_a_persons_repeated_measurements_flip_together():
    design = GroupDesign(np.tile(np.eye(2), (20, 1)), ("a", "b"), (), np.arange(20).repeat(2))
    maps = np.random.default_rng(0).normal(size=(20, 1)).repeat(2, axis=0).astype(np.float32)
    empty = GroupData(Grid(np.ones((1, 1, 1), bool), (1, 1, 1)), {}, ())
    data = with_maps(empty, [Sample(Key("c"), (), design)], [maps])
    flipped = with_flipped_signs(data, np.random.default_rng(1))
    values = flipped.effects(flipped.samples[0])
    np.testing.assert_allclose(values[0::2], values[1::2], atol=1e-6)
