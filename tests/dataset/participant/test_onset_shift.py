import numpy as np
import pytest

from bids_bayes.cli.parser import build_parser
from tests.dataset.trees import HEADER, RUN, write


def events(shift):
    rows = [(4.5, "face"), (20, "house"), (40, "face"), (56, "house")]
    return HEADER + "".join(f"{onset + shift}\t6\t{name}\n" for onset, name in rows)


@pytest.mark.parametrize("shift", [3.5, -6, -5000])
@pytest.mark.parametrize("with_model", [False, True])
def test_a_shift_gives_the_design_of_corrected_onsets(study, shift, with_model):
    right = study.add(events=events(0)).plan()
    flags = {"model": write(study.root / "smdl.json", right.stats_model)} if with_model else {}
    study.raw(f"{RUN}_events.tsv", events(-shift))
    plan = study.plan(onset_shift=shift, **flags)
    design, expected = plan.runs[0].design, right.runs[0].design
    np.testing.assert_allclose(design.task, expected.task, atol=1e-9)
    np.testing.assert_array_equal(design.frame_times, expected.frame_times)
    np.testing.assert_allclose(design.events[design.task_names[0]].onsets, [4.5, 40])
    assert plan.recipe["OnsetShift"] == design.onset_shift == shift
    assert plan.stats_model["Nodes"][0]["Model"]["Software"]["bids-bayes"]["OnsetShift"] == shift


def test_a_shift_of_zero_leaves_the_recipe_as_it_was(study):
    assert study.add().plan(onset_shift=0.0).recipe == study.plan().recipe
    assert "OnsetShift" not in study.plan().recipe


def test_the_flag_takes_a_negative_number():
    parsed = build_parser().parse_args(["in", "out", "participant", "--onset-shift", "-4.5"])
    assert parsed.onset_shift == -4.5
