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
                np.testing.assert_array_equal(
                    getattr(run.design, part), getattr(other.design, part)
                )
            assert len(run.design.events) == len(other.design.events)
        maps, others = fit_plan(plan), fit_plan(again)
        assert set(maps) == set(others)
        for name, each in maps.items():
            np.testing.assert_array_equal(each.effect, others[name].effect)
            np.testing.assert_array_equal(each.variance, others[name].variance)
