"""Models that people wrote, from the BIDS model zoo, on simulated data with planted effects."""

import numpy as np
import pytest

from bids_bayes.dataset.statsmodel import load_model
from bids_bayes.errors import DataError
from tests.dataset.group.cohorts import write_participants, write_table
from tests.dataset.statsmodel.studies import (
    events_of,
    fit_both_levels,
    plans_of,
    response,
    write_run,
)

PEOPLE = 6
DISTANCE = "distance from indifference"


@pytest.fixture
def zoo(shared_data):
    return lambda name: shared_data / "stats-models" / f"model-{name}_smdl.json"


def planted(posteriors, *fields):
    return {
        tuple(getattr(key, name) for name in fields): float(each.effect[0])
        for key, each in posteriors.items()
    }


def write_gambles(root, task, runs, loss_slope):
    for person in range(PEOPLE):
        for run in range(1, runs + 1):
            events = events_of(seed := 10 * person + run)
            events[DISTANCE] = np.abs(events["gain"] - 2 * events["loss"])
            gain, loss = (events[name] - events[name].mean() for name in ("gain", "loss"))
            signal = response(events, 2 + 0.3 * gain + loss_slope(person, run) * loss)
            write_run(root, f"sub-0{person + 1}_task-{task}_run-{run}", events, signal, seed=seed)


def test_rhyme_judgment_with_an_f_test(tmp_path, zoo):
    for person in range(PEOPLE):
        events = events_of(person, ("word", "pseudoword"))
        signal = response(events, np.where(events["trial_type"] == "word", 2.0, 1.0))
        write_run(tmp_path, f"sub-0{person + 1}_task-rhymejudgment", events, signal, seed=person)
    found = fit_both_levels(tmp_path, zoo("001"))
    assert planted(found, "node", "contrast") == pytest.approx(
        {
            ("t-test", "word_gt_pseudo"): 1.0,
            ("t-test", "task_vs_baseline"): 1.5,
            ("F-test", "any_words"): np.sqrt(2.5),
        },
        abs=0.05,
    )
    p = next(each.maps["p"] for key, each in found.items() if key.node == "F-test")
    assert p[0] < 1e-6 and p[1:].min() > 1e-3


def test_paired_difference_between_runs(tmp_path, zoo):
    write_gambles(tmp_path, "mixedgamblestask", 3, lambda person, run: [-0.1, -0.1, -0.5][run - 1])
    for sub in (f"sub-0{person + 1}" for person in range(PEOPLE)):
        files = [f"func/{sub}_task-mixedgamblestask_run-0{run}_bold.nii.gz" for run in (3, 1, 2)]
        write_table(tmp_path / sub / f"{sub}_scans.tsv", filename=files, runnum=[3, 1, 2])
    found = fit_both_levels(tmp_path, zoo("ds0005_altered_paired_difference"))
    assert planted(found, "contrast") == pytest.approx(
        {("neg_loss_parametric_run3 minus mean(run1_run2)",): 0.4}, abs=0.02
    )


def test_two_groups_adjusted_for_age(tmp_path, zoo):
    age, female = np.array([20, 45, 31, 52, 28, 60]), np.array([0, 1, 0, 1, 1, 0])
    write_participants(tmp_path, age=age, sex=np.where(female, "F", "M"))
    write_gambles(tmp_path, "mixedgamblestask", 2, lambda i, run: -0.3 * female[i] - 0.01 * age[i])
    found = fit_both_levels(tmp_path, zoo("ds0005_altered_two_grp_diff_adj_age"))
    expected = {"female_gt_male": 0.3, "male_gt_female": -0.3, "age_gt_0": 0.01, "age_lt_0": -0.01}
    assert planted(found, "term") == pytest.approx({(k,): v for k, v in expected.items()}, rel=0.08)


def test_narps_with_three_group_nodes(tmp_path, zoo):
    write_participants(tmp_path, group=["equalIndifference", "equalRange"] * 3)
    write_gambles(tmp_path, "MGT", 2, lambda person, run: [-0.5, -0.2][person % 2])
    expected = {("between-groups", None, "loss"): 0.3}
    for group, slope in (("equalIndifference", -0.5), ("equalRange", -0.2)):
        expected["negative-loss", group, "loss"] = -slope
        for name, value in (("trials", 2), ("gain", 0.3), ("loss", slope)):
            expected["positive", group, name] = value
    found = planted(fit_both_levels(tmp_path, zoo("narps")), "node", "subgroup", "contrast")
    assert found == pytest.approx(expected, rel=0.02, abs=0.02)


def test_face_repetition_names_variables_that_nothing_makes(tmp_path, zoo):
    events = events_of() | {"face_type": ["famous", "unfamiliar"] * 12}
    events["repetition_type"] = [1, 1, 2, 2] * 6
    write_run(tmp_path, "sub-01_task-FaceRepetition", events, response(events, 1))
    with pytest.raises(DataError, match="no variable 'nonfamous_2_lag_order_1'"):
        plans_of(tmp_path, model=zoo("FaceRepParametric_desc-fitlins"))


def test_the_denoising_model_has_a_low_pass_filter_and_no_contrast(zoo):
    with pytest.raises(DataError, match="(?s)nothing to estimate.*LowPassFilterCutoffHz is not"):
        load_model(zoo("ds2799_desc-scrubbing"))
