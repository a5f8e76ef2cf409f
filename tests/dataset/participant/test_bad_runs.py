import json

import numpy as np
import pytest

from bids_bayes.dataset.participant.recovery import load_sound_runs
from bids_bayes.derivatives.write.participant import describe_participant
from bids_bayes.errors import DataError
from tests.dataset.trees import EVENTS, HEADER, RUN, SHAPE, motion, noted, says, series, write

GOOD, BAD = f"{RUN}_run-1", f"{RUN}_run-2"
LONG = HEADER + "".join(f"{8 + 11 * trial}\t2\tface\n" for trial in range(16))
STILL = {"framewise_displacement": np.full(40, 0.1)}
MOVING = {"framewise_displacement": np.where(np.arange(40) < 12, 0.1, 0.9)}
FAULTS = {
    "aborted": ({"events": LONG, "data": series(scans=17), "confounds": motion(17)}, "is short"),
    "barely begun": ({"data": series(scans=3), "confounds": motion(3)}, "is short"),
    "scrubbed": ({"confounds": motion() | MOVING}, "28 are censored: scrubbed"),
    "no rows": ({"events": HEADER}, "a header and no rows"),
    "no events": ({"events": None}, "no _events.tsv"),
    "text": ({"events": EVENTS + "soon\t1\tface\n"}, "'soon'"),
}


@pytest.mark.parametrize("with_model", [False, True])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_run_is_named_with_its_cause_and_can_be_skipped(study, fault, with_model):
    flags = {"fd_threshold": 0.5}
    alone = study.add(GOOD, confounds=motion() | STILL).plan(**flags)
    if with_model:
        flags = {"model": write(study.root / "smdl.json", alone.stats_model)}
    changes, cause = FAULTS[fault]
    study.add(BAD, **{"confounds": motion() | STILL} | changes)
    error = study.refusal(**flags)
    says(error, BAD, cause, "--skip-bad-runs")
    assert "milliseconds" not in str(error)

    plan = study.plan(skip_bad_runs=True, **flags)
    (run,), ((bold, reason),) = plan.runs, plan.skipped.items()
    np.testing.assert_array_equal(run.design.task, alone.runs[0].design.task)
    assert BAD in bold.name and cause in reason and str(study.root) not in reason
    assert noted(plan, f"{bold.name} is left out")
    assert with_model or plan.recipe == alone.recipe


def test_a_run_that_only_the_model_refuses(study):
    saved = write(study.root / "smdl.json", study.add(GOOD).plan().stats_model)
    study.add(BAD, confounds={"csf": range(40), "dvars": range(40)})
    says(study.refusal(model=saved), "trans_x", "--skip-bad-runs")
    assert [BAD in bold.name for bold in study.plan(model=saved, skip_bad_runs=True).skipped] == [1]


def test_two_versions_of_one_run(study):
    study.add(GOOD).add(f"{RUN}_rec-a_run-2").add(f"{RUN}_rec-b_run-2", data=series() + 1)
    assert noted(study.plan(skip_bad_runs=True), "versions of the same run")


def test_what_is_not_one_runs_fault_is_still_refused(study):
    study.add(GOOD).add(BAD, data=series((40, 40, 40)))
    says(study.refusal(skip_bad_runs=True, mem_mb=2), "--mem-mb")
    study.add(BAD)
    for flags in ({"confounds": ("cfs",)}, {"contrasts": ("d=fcae",)}):
        assert "--skip-bad-runs" not in str(study.refusal(skip_bad_runs=True, **flags))


def test_runs_without_events_are_not_mistaken_for_rest(study):
    study.add("sub-02_task-a").add(GOOD).add(BAD, events=None).add(f"{RUN}_run-3", events=None)
    (problem,) = study.survey().problems.errors
    says(problem, "run-2", "run-3")


@pytest.mark.parametrize("fault", ["constant", "empty mask", "damaged"])
def test_a_fault_that_only_loading_finds(study, tmp_path, fault):
    study.add(GOOD).add(BAD, events=EVENTS + "30\t2\terror\n")
    if fault == "constant":
        study.bold(np.ones_like(series()), BAD)
    elif fault == "empty mask":
        study.mask(np.zeros(SHAPE), BAD)
    else:
        path = study.bold(series(), BAD)
        content = bytearray(path.read_bytes())
        content[-6] ^= 1  # In the checksum.
        path.write_bytes(content)
    with pytest.raises(DataError, match=r"run-2.*--skip-bad-runs"):
        load_sound_runs(study.plan(), tmp_path / "scratch")

    plan, loaded = load_sound_runs(study.plan(skip_bad_runs=True), tmp_path / "scratch")
    assert len(plan.runs) == len(loaded.runs) == 1 and GOOD in plan.runs[0].bold.name
    assert [each.name for each in plan.contrasts] == ["face", "house"]
    bundle = describe_participant(plan, loaded, {"raw": study.root})
    (sidecar,) = (json.loads(c) for name, c in bundle.files.items() if name.endswith("design.json"))
    assert BAD in sidecar["SkippedRuns"][0]["Source"] and BAD in bundle.analysis["Warnings"][0]
    assert bundle.analysis["SkippedRuns"] == sidecar["SkippedRuns"]
