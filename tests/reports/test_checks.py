"""The lines under "Can it be trusted?"."""

import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_bayes.derivatives.read import read_analyses
from bids_bayes.reports.build import write_report
from bids_bayes.reports.checks import run_checks
from bids_bayes.reports.motion import read_motion
from bids_bayes.reports.page import Page
from tests.app.helpers import GLM
from tests.reports.outputs import Folder, edited, timing_table, words


def verdicts(path, participant="01"):
    checks = run_checks(Page(path), read_analyses(path, participant)[0])
    return {check.verdict.topic: check.verdict for check in checks}


def test_what_was_not_checked_does_not_pass(tmp_path):
    Folder(tmp_path).add_glm()
    assert "2 of 5 checks passed. Not checked: timing, motion, false positives." in words(
        write_report(tmp_path, "01")
    )


@pytest.mark.parametrize(
    ("verdict", "state"), [("aligned", "fine"), ("shifted", "look"), ("undetermined", "unchecked")]
)
def test_only_a_clear_shift_names_the_flag(tmp_path, verdict, state):
    Folder(tmp_path).add_glm(timing_table(verdict, -5.0))
    assert verdicts(tmp_path)["Timing"].state == state
    text = words(write_report(tmp_path, "01"))
    assert ("--onset-shift -5" in text) == (state == "look")
    assert ("come 5 s earlier than modelled" in text) == (state == "look")
    assert text.count("best fit, at −5 s") == 1


@pytest.mark.parametrize(
    ("scans", "size", "state"),
    [
        (slice(2, 26), 0.6, "fine"),
        (slice(1, 26), 0.6, "look"),
        (slice(50, 51), 3.1, "look"),
        (slice(1, 2), 9.0, "fine"),
    ],
    ids=["a fifth", "over a fifth", "one jump", "a censored jump"],
)
def test_motion_is_judged_by_its_share_and_its_largest_jump(tmp_path, scans, size, state):
    Folder(tmp_path).add_glm()
    moved = np.full(120, 0.1)
    moved[scans] = size
    with edited(tmp_path, "*analysis_record.json") as record:
        record["Designs"][0]["Displacement"] = [None, *moved[1:]]
    verdict = verdicts(tmp_path)["Motion"]
    assert verdict.state == state
    assert f"displacement is {round(moved[2:].mean(), 2)} mm" in verdict.finding
    assert ("--fd-threshold" in verdict.advice) == (state == "look")


def test_older_results_give_their_motion_through_the_design(tmp_path):
    Folder(tmp_path).add_glm()
    table = pd.read_csv(path := next(tmp_path.rglob("*design.tsv")), sep="\t")
    step = np.arange(120) >= 60
    sizes = {"trans_x": 0.2, "trans_y": -0.1, "trans_z": 0, "rot_x": 0, "rot_y": 0, "rot_z": 0.01}
    for name, size in sizes.items():
        table.insert(2, name, size * step)
    table.to_csv(path, sep="\t", index=False)
    (run,) = read_motion(Page(tmp_path), read_analyses(tmp_path, "01")[0])
    np.testing.assert_allclose(run.displacement[59:62], [0, 0.2 + 0.1 + 50 * 0.01, 0])


def test_poor_convergence_names_a_longer_chain(full_report):
    result = read_analyses(full_report.parent, "01")[0].fit("btrr")["Results"][0]
    verdict = verdicts(full_report.parent)["Convergence"]
    name, length = verdict.advice.split("`--set btrr.")[1].split("`")[0].split("=")
    assert verdict.state == "look" and name == "iterations"
    assert int(length) == 4 * result["Diagnostics"]["Iterations"]


def test_a_note_about_several_runs_is_told_once(tmp_path):
    notes = [f"sub-01_task-look_run-{run}_bold.nii.gz: 2 scans are left out." for run in (1, 2)]
    Folder(tmp_path, notes=notes).add_glm()
    assert "2 scans are left out. (run-1; run-2)" in words(write_report(tmp_path, "01"))


def test_a_group_shows_the_timing_and_motion_of_the_results_that_it_used(tmp_path):
    found = {"01": ("aligned", 1.0), "02": ("shifted", 6.0), "03": ("undetermined", -9.0)}
    sources = []
    for label, timing in found.items():
        fit = Folder(tmp_path, (6, 6, 6), entities={"sub": label}).add_glm(timing_table(*timing))
        sources.append(f"bids::{fit['Results'][0]['Maps']['effect']}")
        with edited(tmp_path, f"sub-{label}*analysis_record.json") as record:
            record["Designs"][0]["Displacement"] = [0.3 * int(label) - 0.2] * 120
    for other in ({"task": "other"}, {"ses": "unused"}):
        Folder(tmp_path, (6, 6, 6), entities=other).add_glm(timing_table("shifted", 8.0))
    (tmp_path / "group").mkdir()
    shutil.copy(next(tmp_path.rglob("sub-02*analysis_record.json")), tmp_path / "group")
    with edited(tmp_path / "group", "*.json") as record:
        people = [f"sub-{label}" for label in found]
        record.update(
            Level="group", Entities={"task": "look"}, Participants=people, Sources=sources
        )
    lines = verdicts(tmp_path, None)
    assert lines["Timing"].finding == (
        "The onsets are off for sub-02. 2 of 3 could be judged; their median shift is 3.5 s."
    )
    assert lines["Motion"].finding.startswith("In a run of sub-03, ")
    assert lines["Motion"].finding.endswith("0.1 to 0.7 mm.")


def test_a_refit_marks_the_group_stale_in_the_page_and_the_log(data, results, run):
    run(data, results, "group", *GLM)
    assert "stale" not in words(results / "group.html")
    run(data, results, "participant", *GLM, "--participant-label", "02", "--high-pass", "60")
    assert "stale" in run(data, results, "group", "--reports-only")
    assert (
        "stale: the results of sub-02" in words(results / "group.html").split("What was found")[0]
    )


def test_an_odd_participant_is_named_first_with_their_influence(tmp_path, run):
    rng, maps = np.random.default_rng(0), tmp_path / "maps"
    for number in range(1, 21):
        effect = rng.normal(0, 1, (10, 10, 10))
        effect[2:7, 2:7, 2:7] += 3
        (folder := maps / f"sub-{number:02}" / "func").mkdir(parents=True)
        name = f"sub-{number:02}_task-look_space-lab_contrast-faces_stat-effect_statmap.nii.gz"
        nib.Nifti1Image(effect * (-1 if number == 7 else 1), np.eye(4)).to_filename(folder / name)
    (maps / "dataset_description.json").write_text('{"Name": "maps", "DatasetType": "derivative"}')
    run(maps, output := tmp_path / "out", "group", "--estimator", "glm", "--nprocs", "1")
    assert (
        verdicts(output, None)["Participants"].finding
        == "Odd among the 20 participants: sub-07 (sign)."
    )
    influence = pd.read_csv(next(output.rglob("*influence.tsv")), sep="\t")["cluster_1"][6]
    first_row = words(output / "group.html").split(" sub-07 sign ")[1].split(" sub-")[0].split()
    assert influence < -0.5 and first_row[3] == f"−{-round(influence, 2):g}"
