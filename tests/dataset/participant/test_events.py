import numpy as np
import pytest

from tests.dataset.trees import EVENTS, HEADER, RUN, noted, says


def coded(first, second):
    return EVENTS.replace("face", first).replace("house", second)


@pytest.mark.parametrize(
    ("plain", "saved"),
    [
        (("1", "2"), ("1.0", "2.0")),
        (("1", "2"), ("1.000", "2.000")),
        (("0", "100000"), ("0.000000e+00", "1e+05")),
        (("0.5", "1"), ("0.50", "1.00")),
    ],
)
def test_codes_are_one_condition_however_they_were_saved(study, plain, saved):
    study.add(f"{RUN}_run-1", events=coded(*plain)).add(f"{RUN}_run-2", events=coded(*saved))
    plan = study.plan(contrasts=(f"d={plain[0]}-{plain[1]}",))
    first, second = (run.design for run in plan.runs)
    assert first.task_names == second.task_names == plain
    np.testing.assert_array_equal(first.task, second.task)


def test_a_contrast_may_spell_a_code_as_the_file_does(study):
    plan = study.add(events=coded("1.0", "2.0")).plan(contrasts=('d="1.0"-2.0',))
    assert plan.contrasts[0].rows == ({"1": 1, "2": -1},)


def test_codes_that_share_a_table_stay_apart(study):
    study.add(f"{RUN}_run-1", events=coded("1.1", "1.10"))
    study.add(f"{RUN}_run-2", events=coded("01", "1.10"))
    assert [run.design.task_names for run in study.plan().runs] == [("1.1", "1.10"), ("01", "1.10")]


@pytest.mark.parametrize("slip", ["Face", "face.", "\uff46ace"])
def test_a_slip_in_a_name_is_noted(study, slip):
    study.add(f"{RUN}_run-1").add(f"{RUN}_run-2", events=coded(slip, "house"))
    assert noted(study.plan(), "differ between the runs only in case or punctuation")
    study.add(f"{RUN}_run-2", events=coded("face", slip))
    assert noted(study.plan(), "differ only in case or punctuation")


def test_a_missed_trial_is_dropped_unless_a_contrast_needs_its_condition(study):
    clean = study.add().design()
    study.add(events=EVENTS + "30\tn/a\tmiss\n50\tn/a\tface\n")
    plan = study.plan(contrasts=("d=face-house",))
    np.testing.assert_array_equal(plan.runs[0].design.task, clean.task)
    assert noted(plan, "2 rows whose onset, duration") and noted(plan, "None of miss is left")
    says(study.refusal(contrasts=("m=miss-face",)), "_events.tsv", "'m' needs miss", code=65)


def test_an_unused_list_does_not_make_onsets_ambiguous(study):
    rows = "8.000\t2\ta\t1\n19.000\t2\ta\t1,2\n"
    design = study.add(events=HEADER.replace("\n", "\tbuttons\n") + rows).design()
    np.testing.assert_array_equal(design.events["a"].onsets, [8, 19])
