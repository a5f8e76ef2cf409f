import json
import shlex
import shutil

import nibabel as nib
import numpy as np
import pytest
from scipy import stats

from bids_bayes.simulate.dataset import ATLAS
from tests.app.helpers import FACES, GLM, STUDY, one, volume

EFFECT = "func/*_model-glm_contrast-faces_stat-effect_statmap"
GROUP_T = "group/*_model-glm_contrast-faces_term-{}_stat-t_statmap"


def effects(folder):
    return np.array([volume(folder, f"sub-0{n}/{EFFECT}")[STUDY.mask()] for n in range(1, 9)])


def edit_record(folder, label, change):
    path = one(folder, f"{label}/func/*_desc-analysis_record.json")
    record = json.loads(path.read_text())
    change(record)
    path.write_text(json.dumps(record))


def test_two_groups_match_scipy(run, data, results):
    run(data, results, "group", *GLM, "--group-formula", "group")
    maps = effects(results)
    expected = stats.ttest_ind(maps[1::2], maps[0::2], equal_var=False).statistic
    np.testing.assert_allclose(
        volume(results, GROUP_T.format("group*"))[STUDY.mask()], expected, atol=1e-3
    )


def test_the_printed_command_makes_what_is_missing(run, data, results):
    shutil.rmtree(results / "sub-03")
    options = (*GLM, "--group-formula", "group")
    command = shlex.split(run(data, results, "group", *options, code=66).splitlines()[-1])
    assert command[-2:] == ["--participant-label", "03"]
    run(*command[1:])
    run(data, results, "group", *options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--estimator", "mvdlm"), "mvdlm: sub-01"),
        (("--first-level", "hybrid"), "hybrid: sub-01"),
        (("--contrast", "other=face"), "contrast other"),
        (("--smoothing", "6"), "Smoothing 6"),
        (("--contrast", "faces=house-face"), "ask for contrast faces"),
    ],
)
def test_results_that_were_never_made_are_named(run, data, results, options, message):
    printed = run(data, results, "group", *options, code=66)
    assert message in printed and "participant" in printed.splitlines()[-1]


def test_connectivity_needs_the_same_atlas_at_both_levels(run, data, results):
    assert "atlas" in run(data, results, "group", "--atlas", data / ATLAS, code=66)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((*GLM, "--high-pass", "64"), "HighPass"),
        (("--estimator", "glm", "--contrast", "faces=house-face"), "contrast faces"),
    ],
)
def test_results_made_differently_are_refused(run, data, results, options, message):
    run(data, results, "participant", "--participant-label", "02", *options)
    printed = run(data, results, "group", *GLM, code=65)
    assert message in printed and "for sub-02" in printed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda record: record["Entities"].update(space="T1w"), "T1w: sub-04"),
        (lambda record: record["Entities"].pop("space"), "native: sub-04"),
        (lambda record: record.update(FormatVersion=99), "Upgrade"),
    ],
)
def test_other_spaces_and_newer_formats_are_refused(run, data, results, change, message):
    edit_record(results, "sub-04", change)
    assert message in run(data, results, "group", *FACES, code=65)


@pytest.fixture
def foreign(glm_results, tmp_path):
    """The same effect maps, named as FitLins names them."""
    root = tmp_path / "fitlins"
    for number in range(1, 9):
        label = f"sub-0{number}"
        (root / label).mkdir(parents=True)
        name = f"{label}_task-viewing_space-simulated_contrast-faces_stat-effect_statmap.nii.gz"
        shutil.copy(one(glm_results, f"{label}/{EFFECT}.nii.gz"), root / label / name)
    description = {"Name": "maps", "BIDSVersion": "1.10.0", "DatasetType": "derivative"}
    (root / "dataset_description.json").write_text(json.dumps(description))
    return root


def move_grid(folder, millimetres):
    path = one(folder, "sub-05/*.nii.gz")
    image = nib.load(path)
    affine = image.affine.copy()
    affine[0, 3] += millimetres
    nib.save(nib.Nifti1Image(image.get_fdata(), affine), path)


def test_other_tools_maps_serve_though_a_grid_is_rounded(run, data, foreign, glm_results, out):
    move_grid(foreign, 0.01)
    assert "rounding" in run(data, out, "group", "--estimator", "glm", "-d", foreign)
    expected = stats.ttest_1samp(effects(glm_results), 0).statistic
    np.testing.assert_allclose(
        volume(out, GROUP_T.format("intercept"))[STUDY.mask()], expected, atol=1e-3
    )


def test_other_tools_maps_are_refused_where_they_cannot_serve(run, data, foreign, out):
    assert "own participant level" in run(
        data, out, "group", "--estimator", "hdp", "-d", foreign, code=64
    )
    move_grid(foreign, 6)
    assert "sub-05" in run(data, out, "group", "-d", foreign, code=65)
