import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_bayes.dataset.find.companions import find_companions
from bids_bayes.dataset.find.pairing import parse_file
from bids_bayes.dataset.find.selection import one_per_run
from tests.dataset.trees import EVENTS, SCANS, Study, as_table, func, motion, series, write

ROOT = Path("/data/res-x/sub-99_run-7")
runs = st.lists(
    st.fixed_dictionaries(
        {"sub": st.sampled_from(["1", "01", "10"]), "task": st.sampled_from(["a", "ab"])},
        optional={
            "ses": st.sampled_from(["1", "pre"]),
            "acq": st.sampled_from(["mb", "sb"]),
            "dir": st.sampled_from(["AP", "PA"]),
            "run": st.sampled_from([1, 2, 10]),
        },
    ),
    min_size=1,
    max_size=6,
    unique_by=lambda run: tuple(sorted(run.items())),
)


def _file(run, tail, width=1):
    run = run | ({"run": f"{run['run']:0{width}}"} if "run" in run else {})
    order = ("sub", "ses", "task", "acq", "dir", "run")
    name = "_".join(f"{key}-{run[key]}" for key in order if key in run)
    return parse_file(func(ROOT, f"{name}_{tail}"), ROOT)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(runs, st.integers(1, 3), st.integers(1, 3), st.randoms(use_true_random=False))
def test_each_run_gets_its_own_files_in_any_order(runs, raw_width, width, random):
    tails = ["space-A_res-2_desc-preproc_bold.nii.gz", "desc-confounds_timeseries.tsv"]
    tails += [f"{grid}desc-brain_mask.nii.gz" for grid in ("space-A_res-02_", "space-A_", "")]
    derived = [[_file(run, tail, width) for tail in tails] for run in runs]
    events = [_file(run, "events.tsv", raw_width) for run in runs]
    beside = random.sample([file for files in derived for file in files], len(tails) * len(runs))
    for (bold, confounds, mask, *_), own_events in zip(derived, events, strict=True):
        found = find_companions(bold, beside, [random.sample(events, len(events))])
        assert (found.events, found.confounds) == (own_events.path, confounds.path)
        assert found.mask == mask.path
        without = find_companions(bold, [file for file in beside if file is not confounds], [])
        assert without.confounds is None
    assert len(one_per_run([files[0] for files in derived])) == len(runs)


@pytest.mark.parametrize(
    ("sample", "label", "space", "grid"),
    [
        ("v21.0.1_ds000001", "15", None, "_space-MNI152NLin2009cAsym_res-2"),
        ("v21.0.1_ds000001", "01", "native", ""),
        ("v23.1.2_ds005639", "wlsubj044", "T1w", "_space-T1w"),
        ("v24.1.1_ds005625", "042", None, "_space-MNI152NLin2009cAsym"),
        ("v24.1.1_ds005625", "042", "MNI152NLin6Asym:res-2", "_space-MNI152NLin6Asym_res-02"),
    ],
)
def test_trees_of_real_fmriprep_versions(shared_data, tmp_path, sample, label, space, grid):
    study = Study(tmp_path / "study")
    listing = (shared_data / "fmriprep-samples" / sample / "FILES.txt").read_text().splitlines()
    contents = {
        "_bold.nii.gz": write(tmp_path / "bold.nii.gz", series((2, 2, 2))).read_bytes(),
        "_mask.nii.gz": write(tmp_path / "mask.nii.gz", series((2, 2, 2), 1)).read_bytes(),
        "_bold.json": {"RepetitionTime": 2},
        "_timeseries.tsv": as_table(motion(SCANS)),
        ".json": {},
    }
    for name in listing:
        if not name.startswith("sub-") or name.startswith(f"sub-{label}"):
            content = next((each for end, each in contents.items() if name.endswith(end)), "")
            write(study.derivative / name, content)
    for task in set(re.findall("task-[a-z0-9]+", " ".join(listing))):
        write(study.root / f"{task}_events.tsv", EVENTS)
    runs = [run for plan in study.plans(space=space) for run in plan.runs]
    tail = f"{grid}_desc-preproc_bold.nii.gz"
    names = [Path(name).name for name in listing if name.startswith(f"sub-{label}/")]
    stems = [name.removesuffix(tail) for name in names if name.endswith(tail)]
    assert sorted(run.bold.name for run in runs) == [s + tail for s in stems if "space" not in s]
    for run in runs:
        stem = run.bold.name.removesuffix(tail)
        assert run.mask.name == f"{stem}{grid}_desc-brain_mask.nii.gz"
        assert f"{stem}_desc-confounds_timeseries.tsv" in [path.name for path in run.sources]


def test_every_image_in_the_real_listings_is_paired_by_its_name(shared_data):
    checked = 0
    for listing in (shared_data / "fmriprep-samples").glob("*/FILES.txt"):
        folders = {}
        for name in listing.read_text().splitlines():
            if "/func/" in name and (file := parse_file(ROOT / name, ROOT)):
                folders.setdefault(file.folders, {})[file.path.name] = file
        for files in folders.values():
            for name in (name for name in files if name.endswith("_desc-preproc_bold.nii.gz")):
                found = find_companions(files[name], list(files.values()), [])
                confounds = re.split("_space|_desc", name)[0] + "_desc-confounds_timeseries.tsv"
                assert found.confounds == (files[confounds].path if confounds in files else None)
                assert found.mask.name == name.replace("preproc_bold", "brain_mask")
                checked += 1
    assert checked == 672
