import json

import numpy as np
import pytest

from tests.dataset.statsmodel.studies import (
    confounds_of,
    events_of,
    fit_plan,
    plans_of,
    response,
    write_run,
)

ODD_NAMES = ("1", "01", "go left", "face.happy", "None", "größer", "a*", "x[1]", "intercept", "csf")
CASES = {
    "default": ({}, ("a", "b")),
    "odd names": ({}, ODD_NAMES),
    "numbers and None": ({}, ("2", "10", "None", "n/a")),
    "no trial_type": ({}, None),
    "columns": ({"confounds": ("csf", "motion6"), "high_pass": 0, "dummy_scans": 0}, ("a", "b")),
    "another column": ({"condition_column": "gain"}, ("a", "b")),
    "modulators": ({"modulators": ("a*:gain", "RT")}, ("b", "a*", "x[1]")),
    "a condition's modulator": ({"modulators": ("a:gain",)}, ("a", "b")),
    "amplitudes": ({"amplitude_column": "gain", "modulators": ("gain",)}, ("a", "b")),
    "modulators of no trial_type": ({"amplitude_column": "loss", "modulators": ("RT",)}, None),
    "every flag": (
        {
            "contrasts": ("d=0.3*a-b",),
            "confounds": ("motion24", "acompcor3", "scrub", "motion_outlier*"),
            "hrf": "glover",
            "high_pass": 90.0,
            "dummy_scans": 3,
            "fd_threshold": 0.4,
        },
        ("a", "b", "c"),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_saved_model_gives_the_same_maps(tmp_path, case):
    flags, kinds = CASES[case]
    for seed, name in enumerate(("ses-1_task-t_run-1", "ses-1_task-t_run-2", "ses-2_task-t")):
        # The second run lacks a condition, and its rows are in reverse.
        events = events_of(seed, (kinds or "ab")[seed == 1 :])
        signal = response(events, 1)
        events = {key: values[:: (-1) ** seed] for key, values in events.items()}
        if "modulators" in flags:
            events["duration"][3], events["RT"][5], events["gain"][8] = np.nan, np.nan, np.nan
        if kinds is None:
            del events["trial_type"]
        spikes = {"non_steady_state_outlier00": np.eye(120)[0], "motion_outlier00": np.eye(120)[50]}
        confounds = confounds_of(seed) | (spikes if seed else {})
        write_run(tmp_path, f"sub-01_{name}", events, signal, confounds, seed)
    plans = plans_of(tmp_path, **flags)
    saved = tmp_path / "saved_smdl.json"
    saved.write_text(json.dumps(plans[0].stats_model))
    for plan, again in zip(plans, plans_of(tmp_path, model=saved), strict=True):
        assert plan.entities == again.entities
        for run, other in zip(plan.runs, again.runs, strict=True):
            for part in ("task", "nuisance", "keep"):
                np.testing.assert_allclose(
                    getattr(run.design, part), getattr(other.design, part), atol=1e-12
                )
            assert len(run.design.events) == len(other.design.events)
        maps, others = fit_plan(plan), fit_plan(again)
        assert set(maps) == set(others)
        for name, each in maps.items():
            np.testing.assert_allclose(each.effect, others[name].effect, rtol=1e-5)
            np.testing.assert_allclose(each.variance, others[name].variance, rtol=1e-5)


def test_the_saved_model_merges_tasks_shifts_onsets_and_reads_codes(tmp_path):
    for task, codes in (("p", ("1", "2")), ("q", ("2.0", "3.0"))):
        events = events_of(kinds=codes)
        write_run(tmp_path, f"sub-01_task-{task}", events, response(events, 1))
    flags = {"merge_tasks": ("both=p,q",), "onset_shift": -1.5, "contrasts": ("d=1+2-3",)}
    (plan,) = plans_of(tmp_path, **flags)
    saved = tmp_path / "saved_smdl.json"
    saved.write_text(json.dumps(plan.stats_model))
    (again,) = plans_of(tmp_path, model=saved)
    assert again.entities == plan.entities and again.recipe["OnsetShift"] == -1.5
    np.testing.assert_allclose(fit_plan(again)["d"].effect, fit_plan(plan)["d"].effect, rtol=1e-5)
