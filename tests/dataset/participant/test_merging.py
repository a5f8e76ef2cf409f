import pytest

from tests.dataset.trees import HEADER, noted, says

MERGE = ("both=p,q",)


@pytest.fixture
def study(study):
    for task, condition in ("pa", "qb", "rc"):
        study.add(f"sub-01_task-{task}", events=f"{HEADER}10\t10\t{condition}\n")
    return study


def test_merged_tasks_make_one_result(study):
    merged, other = study.plans(merge_tasks=MERGE)
    assert [run.entities["task"] for run in merged.runs] == ["p", "q"]
    assert (merged.entities["task"], other.entities["task"]) == ("both", "r")
    assert merged.recipe == {**other.recipe, "MergedTasks": ["p", "q"]}


@pytest.mark.parametrize("task", ["both", "q"])
def test_a_merge_is_chosen_whole(study, task):
    plan = study.plan(merge_tasks=MERGE, task_ids=(task,), contrasts=("d=a-b",))
    assert len(plan.runs) == 2 and plan.contrasts[0].rows == ({"a": 1, "b": -1},)


def test_a_contrast_across_tasks_names_the_flag(study):
    says(study.refusal(contrasts=("d=a-b",)), "--merge-tasks merged=p,q.")
    assert noted(study.survey(contrasts=("d=a-b", "c=c")), "--merge-tasks")
    assert not noted(study.survey(contrasts=("c=c",)), "--merge-tasks")


def test_a_participant_may_lack_one_of_the_tasks(study):
    plan = study.add("sub-02_task-p").plan(merge_tasks=MERGE, participant_labels=("02",))
    assert plan.entities["task"] == "both" and noted(plan, "no run of q")


@pytest.mark.parametrize(
    ("merges", "message"),
    [
        (("p,q",), "needs a name"),
        (("both=p",), "two or more"),
        (("p_q=p,q",), "letters and digits"),
        (("both=p,x",), "Tasks: p, q, r"),
        (("r=p,q",), "another task has"),
        (("x=p,q", "y=q,r"), "more than one"),
    ],
)
def test_unusable_merges(study, merges, message):
    says(study.refusal(merge_tasks=merges), message)
