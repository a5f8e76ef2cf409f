import numpy as np
import pytest

from bids_bayes.design.matrix import cosine_drift, residualize
from tests.dataset.participant.test_run_designs import response
from tests.dataset.trees import RUN, SCANS, noted, says, write

CLUSTERED = [6.0 * (scan // 3) + scan % 3 for scan in range(SCANS)]
SLICES = {"RepetitionTime": 2, "SliceTiming": [0, 1, 0.5, 1.5]}


@pytest.mark.parametrize(
    ("sidecar", "start"),
    [
        ({"DelayTime": 6}, 1),
        ({"delay_time": "6"}, 1),
        ({"SliceTiming": [0, 1, 0.5, 1.5]}, 0.75),
        ({"SliceTiming": [6, 7, 6.5, 7.5]}, 6.75),
        ({"AcquisitionDuration": 3}, 1.5),
        ({"AcquisitionDuration": 320}, 4),
        ({"DelayTime": 6, "StartTime": 0.2}, 0.2),
        ({"DelayTime": 6, "SliceTimingCorrected": False}, 0),
    ],
)
def test_sparse_scans_lie_in_the_middle_of_the_acquisition(study, sidecar, start):
    study.add(**{"RepetitionTime": 8, "SliceTimingCorrected": True} | sidecar)
    np.testing.assert_allclose(study.design().frame_times, start + 8 * np.arange(SCANS))


@pytest.mark.parametrize(
    ("sidecar", "message"),
    [
        ({"DelayTime": 2}, "DelayTime as 2"),
        ({"SliceTiming": [0, 500, 1000]}, "SliceTiming from 0 to 1000"),
        ({"SliceTiming": "ascending"}, "not a list of numbers"),
        ({"VolumeTiming": CLUSTERED[1:]}, "39 times"),
        ({"VolumeTiming": CLUSTERED[::-1]}, "does not increase"),
        ({"VolumeTiming": [1000 * time for time in CLUSTERED]}, "milliseconds"),
    ],
)
def test_unusable_timing(study, sidecar, message):
    says(study.add(SliceTimingCorrected=True, **sidecar).refusal(), RUN, message, code=65)


@pytest.mark.parametrize("repetition_time", [None, 2])
def test_uneven_scans(study, repetition_time):
    timing = {"VolumeTiming": CLUSTERED, "AcquisitionDuration": 0.8, "SliceTimingCorrected": True}
    plan = study.add(RepetitionTime=repetition_time, **timing).plan()
    design, times = plan.runs[0].design, np.add(CLUSTERED, 0.4)
    np.testing.assert_allclose(design.frame_times, times)
    expected = response(4.5, 6, times) + response(40, 6.25, times)
    np.testing.assert_allclose(design.task[:, 0], expected, atol=1e-3)
    assert not design.evenly_spaced and design.repetition_time == pytest.approx(2)
    assert noted(plan, "1 to 4 s apart") and noted(plan, "disagree") == bool(repetition_time)


def test_the_fastest_drift_has_the_period_of_the_cutoff():
    times = 2.0 * np.arange(320)
    *_, fastest = cosine_drift(times, 128).values()
    np.testing.assert_allclose(fastest * np.sqrt(160), np.cos(2 * np.pi * (times + 1) / 128))


def test_drifts_follow_the_clock_and_not_the_count_of_scans():
    times = np.concatenate([np.arange(100.0), np.arange(100, 600, 5)])
    drifts = np.column_stack([np.ones(200), *cosine_drift(times, 128).values()])
    slow, fast = (np.cos(2 * np.pi * times / period) for period in (300, 50))
    assert residualize(slow, drifts).std() < 0.02 and residualize(fast, drifts).std() > 0.6


@pytest.mark.filterwarnings("ignore:The PipelineDescription field")
@pytest.mark.parametrize(
    ("key", "maker", "methods", "raw", "start"),
    [
        ("GeneratedBy", "fMRIPrep 20.2.3", None, SLICES, 0.75),
        ("PipelineDescription", "fMRIPrep 1.5.10+3.gabc", None, SLICES, 0.75),
        ("GeneratedBy", "fMRIPrep 20.2.4", None, SLICES, 0),
        ("GeneratedBy", "another 1.0.0", None, SLICES, 0),
        ("GeneratedBy", "fMRIPrep 20.2.3", None, {"RepetitionTime": 2}, 0),
        ("GeneratedBy", "fMRIPrep 20.2.3", "For each of the BOLD runs, ...", SLICES, 0),
        ("GeneratedBy", "fMRIPrep 20.2.3", "BOLD runs were slice-time\ncorrected", None, 1),
    ],
)
def test_old_fmriprep_corrected_slice_timing_without_saying_so(
    study, key, maker, methods, raw, start
):
    entry = dict(zip(("Name", "Version"), maker.split(), strict=True))
    description = {"DatasetType": "derivative", key: [entry] if key == "GeneratedBy" else entry}
    write(study.derivative / "dataset_description.json", description)
    if methods:
        write(study.derivative / "logs/CITATION.md", methods)
    if raw:
        write(study.root / "task-a_bold.json", raw)
    plan = study.add().plan()
    assert plan.runs[0].design.frame_times[0] == start
    assert noted(plan, "corrected slice timing by default") == bool(start)
    assert study.add(SliceTimingCorrected=False).design().frame_times[0] == 0


def test_a_description_that_hides_the_version_is_named(study):
    path = write(study.derivative / "dataset_description.json", '{"GeneratedBy": [],}')
    plan = study.add().plan()
    assert noted(plan, f"{path} is not valid JSON") and noted(plan, "slice timing")
