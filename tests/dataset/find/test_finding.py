import shutil

import pytest

from bids_bayes.dataset.find.effect_maps import find_effect_maps
from bids_bayes.dataset.participant.dry_run import describe
from bids_bayes.dataset.participant.survey import list_runs
from tests.dataset.trees import (
    EVENTS,
    HEADER,
    MOTION,
    RUN,
    SPACE,
    Study,
    as_table,
    func,
    motion,
    noted,
    says,
    series,
    write,
)


def onsets(plan):
    return [run.design.events["face"].onsets[0] for run in plan.runs]


def at(onset):
    return f"{HEADER}{onset}\t5\tface\n"


def test_equally_near_sidecars_must_agree_on_timing(study):
    study.add(f"{RUN}_acq-x_run-1")
    study.raw(f"{RUN}_acq-x_bold.json", {"StartTime": 1})
    other = study.raw(f"{RUN}_run-1_bold.json", {"StartTime": 1})
    assert study.design().frame_times[0] == 1
    write(other, {"StartTime": 0.5})
    says(study.refusal(), "acq-x_bold.json", other.name, "StartTime as 1.0 and 0.5", code=65)


def test_the_nearest_events_win(study):
    for run in (1, 2):
        study.add(f"{RUN}_run-{run}", events=None)
    study.add("sub-02_task-a", events=None)
    write(study.root / "task-a_events.tsv", at(10))
    write(study.root / "sub-01" / f"{RUN}_events.tsv", at(20))
    study.raw(f"{RUN}_run-02_events.tsv", at(30))
    assert list(map(onsets, study.plans())) == [[20, 30], [10]]


def test_two_equally_near_events_are_refused(study):
    study.add(f"{RUN}_run-1").raw(f"{RUN}_run-01_events.tsv", at(30))
    says(study.refusal(), "run-01_events.tsv", "run-1_events.tsv", "both fit")


def test_sessions_are_apart_and_runs_are_paired_by_entities(study):
    tails = ["dir-AP_run-2", "dir-AP_run-10", "dir-PA_run-2", "acq-b_dir-AP_run-2"]
    for onset, tail in enumerate(tails):
        study.add(f"sub-01_ses-x_task-a_{tail}", events=at(onset))
    study.add("sub-01_ses-y_task-a", events=at(9))
    plans = study.plans()
    assert [(p.entities["ses"], onsets(p)) for p in plans] == [("x", [0, 1, 2, 3]), ("y", [9])]
    assert onsets(study.plan(session_labels=("y",))) == [9]


def test_other_spaces_echoes_phases_and_surfaces_are_passed_over(study):
    grid = f"{SPACE}_cohort-1_res-2"
    study.add(grid=grid).bold(b"x", grid=f"{SPACE}_cohort-1_res-1")
    for other in (
        "",
        "_space-T1w",
        "_space-MNI152NLin6Asym",
        f"_echo-1{grid}",
        f"_part-phase{grid}",
    ):
        study.bold(b"x", grid=other)
    study.derived(f"{RUN}_space-fsLR_den-91k_bold.dtseries.nii", b"x")
    study.derived(f"{RUN}_hemi-L_space-fsaverage5_bold.func.gii", b"x")
    study.derived(f"._{RUN}{grid}_desc-preproc_bold.nii.gz", b"x")
    plan = study.plan()
    assert plan.entities == {
        "sub": "01",
        "task": "a",
        "space": SPACE[7:],
        "cohort": "1",
        "res": "2",
    }
    assert plan.runs[0].design.nuisance_names[-6:] == tuple(MOTION)


def test_magnitude_and_a_single_echo_share_the_runs_tables(study):
    study.add(grid=f"_echo-2_part-mag{SPACE}")
    assert study.design().nuisance_names[-6:] == tuple(MOTION)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("_echo-1", "_echo-2", "several echoes"),
        ("_rec-a", "_rec-b", "versions of the same run"),
        ("_run-1", "_run-01", "versions of the same run"),
    ],
)
def test_no_run_is_counted_twice(study, first, second, message):
    study.add(RUN + first).add(RUN + second, data=series() + 1)
    says(study.refusal(), message)


def test_spaces_without_a_default_are_listed_and_a_lost_run_is_noted(study):
    study.add(f"{RUN}_run-1", grid="_space-T1w").add(f"{RUN}_run-1", grid="")
    study.add(f"{RUN}_run-2", grid="")
    says(study.refusal(), "T1w, native", "--space", code=64)
    says(study.refusal(space="T1"), "Valid: T1w", code=18)
    assert noted(study.survey(space="T1w"), "run-2_desc-preproc_bold.nii.gz has no counterpart")
    assert len(study.plan(space="native").runs) == 2


@pytest.mark.parametrize(
    "place", ["derivatives/fmriprep-23.2.0", "derivatives/a/fmriprep", "derivatives"]
)
def test_derivatives_are_found_under_any_parent_name(tmp_path, place):
    study = Study(tmp_path / "mes études [1]" / "x_res-x_run-9_sub-7" / "ds", place).add()
    assert study.plan().entities == {"sub": "01", "task": "a", "space": SPACE[7:]}


@pytest.mark.parametrize("raw", ["sourcedata", "sourcedata/raw", "sourcedata/ds000001"])
def test_raw_data_under_the_derivative(tmp_path, raw):
    study = Study(tmp_path / "prep" / raw, tmp_path / "prep").add(events=at(7))
    assert onsets(study.plan(bids_dir=study.derivative)) == [7]


def test_a_derivative_as_bids_dir_finds_the_dataset_around_it(study):
    assert onsets(study.add(events=at(7)).plan(bids_dir=study.derivative)) == [7]


def test_several_derivatives_need_a_choice(study):
    other = Study(study.root, "derivatives/other").add(StartTime=1)
    says(study.add().refusal(), "fmriprep", "other", "--derivatives", code=64)
    assert study.design(derivatives=(other.derivative,)).frame_times[0] == 1


@pytest.mark.parametrize(
    ("bold", "mask", "confounds"),
    [
        (f"_bold{SPACE}_preproc", f"_bold{SPACE}_brainmask", "_bold_confounds"),
        (f"{SPACE}_desc-preproc_bold", f"{SPACE}_desc-brain_mask", "_desc-confounds_regressors"),
    ],
)
def test_fmriprep_1(study, bold, mask, confounds):
    write(study.root / "task-a_bold.json", {"RepetitionTime": 2})
    study.raw(f"{RUN}_events.tsv", EVENTS)
    study.derived(f"{RUN}{bold}.nii.gz", series())
    mask = study.derived(f"{RUN}{mask}.nii.gz", series(scans=1))
    old = dict(zip(["X", "Y", "Z", "RotX", "RotY", "RotZ"], motion().values(), strict=True))
    study.derived(
        f"{RUN}{confounds}.tsv", as_table(old | {"NonSteadyStateOutlier00": [1] + [0] * 39})
    )
    (run,) = study.plan().runs
    assert (run.mask, run.design.nuisance_names[-6:]) == (mask, tuple(MOTION))
    assert run.design.keep.tolist() == [False] + [True] * 39


def test_a_read_only_datalad_dataset_and_content_that_is_not_fetched(study):
    bold = study.add().bold(series())
    content = write(study.derivative / ".git/annex/objects/MD5E-s1--a.nii.gz", bold.read_bytes())
    bold.unlink()
    bold.symlink_to(content)
    before = sorted(study.root.rglob("*"))
    for path in before:
        path.chmod(0o555)
    assert study.load().grid.n_voxels == 60
    assert sorted(study.root.rglob("*")) == before
    for path in before:
        path.chmod(0o755)
    content.unlink()
    says(study.refusal(), str(bold), "datalad get", code=66)


def test_raw_images_need_the_flag(study):
    study.raw(f"{RUN}_bold.nii", series())
    study.raw(f"{RUN}_bold.json", {"RepetitionTime": 2})
    study.raw(f"{RUN}_events.tsv", EVENTS)
    says(study.refusal(), "fMRIPrep", "--raw", code=66)
    assert list_runs(study.settings()) == []
    plan = study.plan(raw=True)
    assert plan.recipe["Raw"] and noted(plan, "unprocessed")


def test_a_denoised_image_is_chosen_by_desc_and_keeps_its_timing(study):
    study.add(StartTime=0.9).derived(f"{RUN}_space-B_desc-smoothAROMAnonaggr_bold.nii.gz", series())
    assert study.design(desc_label="smoothAROMAnonaggr").frame_times[0] == 0.9
    says(study.refusal(desc_label="smoothAROMA"), "Valid: smoothAROMAnonaggr", code=18)


def test_invalid_names_and_datasets_need_the_flag(study):
    study.add().add("sub-01_task-go_nogo")
    assert noted(study.survey(), "task-go_nogo_events.tsv was ignored")
    (study.root / "dataset_description.json").unlink()
    says(study.refusal(), "dataset_description.json", code=16)
    assert [p.entities["task"] for p in study.plans(skip_bids_validation=True)] == ["a", "gonogo"]


def test_unknown_labels_list_the_closest_first(study):
    study.add().add("sub-control2_task-faces")
    says(study.refusal(participant_labels=("control",)), "Participants: control2, 01", code=18)
    says(study.refusal(task_ids=("face",)), "Valid: faces, a", code=18)
    assert noted(study.survey(task_ids=("a", "face")), "No BOLD image has task-face.")
    assert {f.entities["sub"] for f in list_runs(study.settings(task_ids=("faces",)))} == {
        "control2"
    }


def test_rest_is_skipped_but_lost_events_are_a_problem(study):
    study.add().add("sub-01_task-rest", events=None).add("sub-02_task-a", events=None)
    survey = study.survey()
    assert [plan.entities["sub"] for plan in survey.plans] == ["01"]
    assert survey.notes == ["The task rest has no events and is skipped."]
    (problem,) = survey.problems.errors
    says(problem, "sub-02_task-a", "no events", code=66)
    says(study.refusal(task_ids=("rest",)), "task-rest", "no events")


def test_problems_are_listed_together_and_spare_other_participants(study):
    study.add().add("sub-02_task-a_run-1", confounds=motion(39), events=at("soon"))
    study.add("sub-02_task-a_run-2", events=f"{HEADER}1\tn/a\tface\n")
    text = describe(study.survey(contrasts=("hf=house-face",)))
    for part in ("39 rows", "'soon' is not a number", "duration is n/a", "can run: 1"):
        assert part in text
    for part in ("face (2 events), house (2 events)", "trans_x", 'hf = +1*"house" -1*"face"'):
        assert part in text


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({"run": 1, "datatype": "func", "suffix": "bold"}, [1, 3]),
        ({"run": ["02"], "extension": "nii.gz"}, [2]),
        ({"acquisition": None}, [1, 2]),
        ({"acquisition": "*"}, [3]),
        ({"acq": "<Query.NONE: 1>"}, [1, 2]),
    ],
)
def test_filter_file(study, tmp_path, query, expected):
    for onset, tail in enumerate(["run-01", "run-2", "acq-b_run-1"], 1):
        study.add(f"{RUN}_{tail}", events=at(onset))
    path = write(tmp_path / "filter.json", {"t1w": {"run": 7}, "bold": query})
    assert onsets(study.plan(bids_filter_file=path)) == expected


@pytest.mark.parametrize(
    ("content", "message"), [({"bold": {"sesion": 1}}, "Valid: session"), ({"run": 1}, "'run'")]
)
def test_a_filter_is_never_ignored(study, tmp_path, content, message):
    path = write(tmp_path / "filter.json", content)
    says(study.add().refusal(bids_filter_file=path), str(path), message, code=64)


def test_a_label_of_a_filter_file_that_matches_nothing_is_noted(study, tmp_path):
    path = write(tmp_path / "filter.json", {"bold": {"run": [1, 22, None]}})
    survey = study.add(f"{RUN}_run-01").add(f"{RUN}_run-02").survey(bids_filter_file=path)
    assert survey.notes == [f"No BOLD image has run 22 ({path})."]


def test_the_database_is_made_once_and_survives_a_move(study, tmp_path):
    database = tmp_path / "db"
    study.add().add("sub-010_task-a")
    assert len(study.plans(bids_database_dir=database)) == 2
    moved = Study(shutil.move(study.root, tmp_path / "moved")).add("sub-01_task-b")
    survey = moved.survey(bids_database_dir=database, participant_labels=("01",))
    assert [p.runs[0].bold.parent for p in survey.plans] == [func(moved.derivative, RUN).parent]
    assert noted(survey, "task-b_space-MNI152NLin2009cAsym_desc-preproc_bold.nii.gz is not in")
    write(database / "layout_index.sqlite", "something else" * 20)
    says(moved.refusal(bids_database_dir=database), "not a pybids index")


def test_other_tools_effect_maps(study):
    def statmap(sub, task, stat):
        name = f"sub-{sub}_task-{task}_contrast-c_stat-{stat}_statmap.nii.gz"
        return write(study.root / "derivatives/fitlins/node-run" / f"sub-{sub}" / name, b"x")

    assert find_effect_maps(study.settings()) == []
    first, variance, _ = (statmap("01", "a", stat) for stat in ("effect", "variance", "z"))
    second, _ = statmap("02", "a", "effect"), statmap("02", "b", "effect")
    maps = find_effect_maps(study.settings(task_ids=("a",)))
    assert [(each.path, each.variance_path) for each in maps] == [(first, variance), (second, None)]
    assert maps[0].entities == {"sub": "01", "task": "a", "contrast": "c", "stat": "effect"}
