import numpy as np
import pytest
from scipy.stats import gamma

from tests.dataset.trees import EVENTS, HEADER, RUN, SCANS, motion, noted, says, series, write


def response(onset, duration, times):
    """The SPM response to one event, by numerical integration."""
    lags = np.arange(0.0005, 32, 0.001)
    hrf = gamma.pdf(lags, 6) - 0.167 * gamma.pdf(lags, 16)
    elapsed = times[:, None] - lags - onset
    return ((elapsed >= 0) & (elapsed < duration)) @ hrf / hrf.sum()


@pytest.mark.parametrize(
    ("sidecar", "start"),
    [
        ({}, 0),
        ({"SliceTimingCorrected": False}, 0),
        ({"SliceTimingCorrected": "false"}, 0),
        ({"SliceTimingCorrected": True}, 1),
        ({"SliceTimingCorrected": True, "StartTime": 0.445}, 0.445),
        ({"start_time": "0.5"}, 0.5),
    ],
)
def test_scan_times(study, sidecar, start):
    design = study.add(**sidecar).design()
    times = start + 2 * np.arange(SCANS)
    np.testing.assert_allclose(design.frame_times, times)
    expected = response(4.5, 6, times) + response(40, 6.25, times)
    np.testing.assert_allclose(design.task[:, 0], expected, atol=1e-3)


def test_the_nearest_sidecar_wins_over_the_header(study):
    write(study.root / "task-a_bold.json", {"RepetitionTime": 3, "SliceTiming": [0, 1, 2]})
    plan = study.add(RepetitionTime=2.5).plan()
    assert plan.runs[0].design.repetition_time == 2.5
    assert noted(plan, "repetition time of 2 s and the sidecar 2.5 s")
    assert noted(plan, "whether slice timing was corrected")


@pytest.mark.parametrize(
    ("value", "message"), [(None, "No sidecar"), (2000, "milliseconds"), ("2 s", "a number")]
)
def test_unusable_repetition_times(study, value, message):
    says(study.add(RepetitionTime=value).refusal(), "RepetitionTime", message, code=65)


def test_unsorted_negative_overlapping_short_and_instant_events(study):
    rows = "30\t10\ta\n-4\t8\ta\n35\t10\ta\n11.3\t0.01\tbrief\n50\t0\tinstant\n"
    plan = study.add(events=HEADER + rows).plan()
    design = plan.runs[0].design
    times = design.frame_times
    expected = [
        response(30, 10, times) + response(-4, 8, times) + response(35, 10, times),
        response(11.3, 0.01, times),
        100 * response(50, 0.01, times),
    ]
    for column, reference in zip(design.task.T, expected, strict=True):
        np.testing.assert_allclose(column, reference, atol=3e-3 * reference.max())
    assert noted(plan, "1 events of duration 0")


def test_condition_names_are_opaque(study):
    names = ["1", "01", "go left", "face.happy", "None", "größer", "a-b", "NA", "intercept"]
    rows = "".join(f"{7 * k}\t2\t{name}\n" for k, name in enumerate(names))
    plan = study.add(events=HEADER + rows).plan()
    assert [(c.name, c.rows) for c in plan.contrasts] == [(n, ({n: 1},)) for n in sorted(names)]
    assert noted(plan, "NA is taken as a condition")


def test_the_condition_column(study):
    plan = study.add(events=EVENTS.replace("trial_type", "kind")).plan()
    assert plan.runs[0].design.task_names == ("task",) and noted(plan, "--condition-column")
    assert study.design(condition_column="kind").task_names == ("face", "house")
    says(study.refusal(condition_column="kin"), "columns are: kind")


def test_rows_without_onset_or_condition_are_dropped_and_counted(study):
    clean = study.add().design()
    plan = study.add(events=EVENTS + "n/a\t1\tface\n9\tn/a\tn/a\n85\t1\tface\n").plan()
    np.testing.assert_allclose(plan.runs[0].design.task, clean.task)
    assert noted(plan, "2 rows whose onset") and noted(plan, "1 of 7 events start after")


@pytest.mark.parametrize(
    ("rows", "parts"),
    [
        ("0\t1\ta\n20000\t1\ta\n", ["row 3, column onset", "milliseconds"]),
        ("0\t500\ta\n", ["row 2, column duration", "milliseconds"]),
        ("0\t-1\ta\n", ["row 2, column duration", "negative"]),
        ("9\tn/a\ta\n", ["no usable event", "0 for an impulse"]),
        ("1.7e9\t1\ta\n1700000020\t1\ta\n", ["row 3, column onset", "another origin"]),
        ("0\t1\ta\n900\t1\ta\n1800\t1\ta\n", ["row 4, column onset", "milliseconds"]),
        ("0\tlong\ta\n", ["row 2, column duration", "'long'"]),
        ("0\t1\tn/a\n", ["no usable event"]),
        pytest.param("".join(f"1\t1\tc{k}\n" for k in range(501)), ["limit is 500"], id="many"),
    ],
)
def test_unusable_events(study, rows, parts):
    says(study.add(events=HEADER + rows).refusal(), f"{RUN}_events.tsv", *parts, code=65)


def test_one_condition_in_each_run(study):
    for run, name in enumerate(["face", "house"]):
        study.add(f"{RUN}_run-{run}", events=f"{HEADER}10\t10\t{name}\n")
    plan = study.plan(contrasts=("hf=house-face",))
    assert plan.contrasts[0].rows == ({"house": 1, "face": -1},)
    assert noted(plan, "'face' occurs in 1 of 2 runs")


def test_a_condition_that_only_others_have_is_not_a_typing_error(study):
    study.add().add("sub-02_task-a", events=EVENTS + "30\t1\terror\n")
    plan = study.plan(contrasts=("f=face", "e=error-face"), participant_labels=("01",))
    assert [each.name for each in plan.contrasts] == ["f"] and noted(plan, "'e' is skipped")
    survey = study.survey(contrasts=("e=error",))
    assert len(survey.plans) == 1 and noted(survey, "sub-01_task-a: The contrast 'e' is skipped")
    says(study.refusal(contrasts=("e=eror",)), "'eror'", "Conditions: error, ", code=64)
    says(study.refusal(contrasts=("e=face", "e=house")), "More than one", code=64)


def test_conditions_that_coincide_are_estimable_only_together(study):
    study.add(events=f"{HEADER}10\t5\ta\n10\t5\tb\n")
    says(study.refusal(contrasts=("d=a-b",)), "'d' cannot be estimated", "told apart", code=65)
    assert study.plan(contrasts=("s=a+b",)).contrasts[0].name == "s"


def test_conditions_that_fill_the_run_are_flagged_against_baseline(study):
    study.add(events=HEADER + "".join(f"{16 * k - 8}\t16\t{'ab'[k % 2]}\n" for k in range(6)))
    assert noted(study.plan(), "'a' is poorly determined")
    assert not noted(study.plan(contrasts=("d=a-b",)), "poorly")


def test_too_few_scans(study):
    says(study.add(data=series(scans=12), confounds=motion(12)).refusal(), "too few scans: 12")
    says(study.add().refusal(dummy_scans=40), "too few scans: 0 of 40")


@pytest.mark.filterwarnings("ignore:The following conditions contain")
def test_real_designs_agree_with_nilearn(shared_data, study):
    import pandas as pd
    from nilearn.glm.first_level import make_first_level_design_matrix

    root = shared_data / "localizer"
    design = study.design(bids_dir=root)
    events = pd.read_table(root / "task-localizer_events.tsv").drop(columns="modality")
    reference = make_first_level_design_matrix(
        2.4 * np.arange(128), events, "spm", high_pass=1 / 128, oversampling=100
    )
    assert design.nuisance.shape[1] + len(design.task_names) == reference.shape[1]
    for name, column in zip(design.task_names, design.task.T, strict=True):
        assert np.corrcoef(column, reference[name])[0, 1] > 0.999
