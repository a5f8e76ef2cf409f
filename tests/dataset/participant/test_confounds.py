import json

import numpy as np
import pandas as pd
import pytest

from tests.dataset.trees import MOTION, RUN, SCANS, motion, noted, says, series


def marks(*scans):
    return np.isin(np.arange(SCANS), scans).astype(int)


def columns(design):
    pairs = zip(design.nuisance_names, design.nuisance.T, strict=True)
    return {name: column for name, column in pairs if not name.startswith(("drift", "intercept"))}


def censored(design):
    return np.flatnonzero(~design.keep).tolist()


def test_only_a_first_difference_may_be_missing(study):
    first = ["n/a", *np.arange(1, SCANS) % 7]
    study.add(confounds={"a_derivative1": first, "framewise_displacement": first, "csf": first})
    for name in ("a_derivative1", "framewise_displacement"):
        np.testing.assert_equal(
            columns(study.design(confounds=(name,)))[name], np.arange(SCANS) % 7
        )
    says(study.refusal(confounds=("csf",)), "timeseries.tsv, row 2, column csf", "missing")


def test_dummy_scans_leave_the_onsets_alone(study):
    clean = study.add().design()
    study.add(confounds=motion() | {f"non_steady_state_outlier0{k}": marks(k) for k in (0, 1)})
    for dummy_scans, expected in [(None, [0, 1]), (3, [0, 1, 2]), (0, [])]:
        design = study.design(dummy_scans=dummy_scans)
        assert censored(design) == expected
        np.testing.assert_equal(design.task, clean.task)


def test_scrubbing_and_outlier_columns_censor_scans(study):
    displacement = 0.1 + 0.3 * marks(5) + 0.8 * marks(9)
    study.add(confounds={"framewise_displacement": displacement, "motion_outlier00": marks(20)})
    assert censored(study.design(confounds=("scrub",))) == [9]
    design = study.design(confounds=("motion_outlier*", "non_steady*"), fd_threshold=0.3)
    assert (censored(design), columns(design)) == ([5, 9, 20], {})


def test_displacement_is_computed_where_it_is_absent(study):
    still = dict.fromkeys(MOTION, np.zeros(SCANS))
    study.add(
        confounds=still | {"rot_y": 0.011 * (np.arange(SCANS) >= 7), "trans_x": 0.4 * marks(20)}
    )
    assert censored(study.design(confounds=("scrub",))) == [7]


def test_constant_and_collinear_confounds_are_dropped(study):
    extra = {"flat": [3] * SCANS, "twice": 2 * motion()["rot_x"] + 1, "void": ["n/a"] * SCANS}
    plan = study.add(confounds=motion() | extra).plan(confounds=("*",))
    assert list(columns(plan.runs[0].design)) == MOTION
    assert noted(plan, "dropped: flat, twice, void")


def test_components_are_taken_in_the_order_of_their_numbers(study):
    names = ["a_comp_cor_100", "a_comp_cor_99", "a_comp_cor_98", "a_comp_cor_00"]
    study.add(confounds=dict(zip(names, motion().values(), strict=False)))
    masks = {name: {"Mask": "CSF" if name == names[-1] else "combined"} for name in names}
    study.derived(f"{RUN}_desc-confounds_timeseries.json", masks)
    assert list(columns(study.design(confounds=("acompcor2",)))) == names[2:0:-1]


def test_components_find_their_sidecar_whatever_the_case_of_the_header(study):
    names = ["A_COMP_COR_00", "A Comp Cor 01"]
    study.add(confounds=dict(zip(names, motion().values(), strict=False)))
    masks = {"a_comp_cor_00": {"Mask": "CSF"}, "a_comp_cor_01": {"Mask": "combined"}}
    study.derived(f"{RUN}_desc-confounds_timeseries.json", masks)
    assert list(columns(study.design(confounds=("acompcor",)))) == names[1:]


def test_missing_confounds(study):
    says(study.add().refusal(confounds=("transx",)), "'transx'", "sets: trans_x", code=65)
    says(study.refusal(confounds=("comp*",)), "'comp*'")
    plan = study.plan(confounds=("csf", "rot_?"), drop_missing=True)
    assert list(columns(plan.runs[0].design)) == MOTION[3:] and noted(plan, "csf is missing")
    says(study.add(confounds=motion(38)).refusal(), "38 rows", "40 scans", code=65)


@pytest.mark.parametrize("sample", ["old-regressors", "v23.1.2_ds005639", "v24.1.1_ds005625"])
def test_named_sets_on_real_confounds(shared_data, study, sample):
    (path,) = (shared_data / "fmriprep-samples" / sample).glob("*.tsv")
    table, sidecar = pd.read_table(path), json.loads(path.with_suffix(".json").read_text())
    study.add(data=series((2, 2, 2), len(table)))
    study.derived(f"{RUN}_desc-confounds_timeseries.tsv", path.read_bytes())
    says(study.refusal(confounds=("acompcor",)), "no JSON sidecar")
    study.derived(f"{RUN}_desc-confounds_timeseries.json", sidecar)
    combined = [name for name, entry in sidecar.items() if entry.get("Mask") == "combined"]
    strongest = sorted(combined, key=lambda name: -sidecar[name]["VarianceExplained"])[:6]
    assert list(columns(study.design(confounds=("acompcor",)))) == strongest
    if len(table) > 50:
        design = study.design(confounds=("motion24", "scrub"))
        assert len(columns(design)) == 24
        for name, column in columns(design).items():
            np.testing.assert_allclose(column, table[name].fillna(0), atol=1e-9)
        assert censored(design) == table.index[table.framewise_displacement > 0.5].tolist()
