import json
import subprocess

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import FirstLevelModel

from tests.app.helpers import BIN, one, volume

HOUSES = ("--contrast", "c=house-face")
# Options, nilearn's contrast, and places with the sign that they must have.
DATASETS = {
    "neurofeedback": (("--raw", "--contrast", "c=regulation"), "regulation", {(44, 12, 16): 1}),
    "haxby": (HOUSES, "house - face", {(14, 15, 0): 1, (26, 17, 0): 1}),
    "localizer": (
        ("--condition-column", "modality", "--contrast", "c=audio-video"),
        "audio - video",
        {(-62.0, -8.0, 0.0): 1, (-40.0, -74.0, -9.0): -1},
    ),
}


def voxel(place, affine):
    """A place in voxels, or in millimetres if its numbers are floats."""
    if isinstance(place[0], int):
        return place
    return tuple(np.rint(nib.affines.apply_affine(np.linalg.inv(affine), place)).astype(int))


def nilearn_z(root, mask, contrast, column):
    runs = sorted(root.rglob("*_bold.nii*"))
    events = [pd.read_csv(path, sep="\t") for path in sorted(root.rglob("*_events.tsv"))]
    events = [t[["onset", "duration"]].assign(trial_type=t[column]) for t in events]
    confounds = [pd.read_csv(path, sep="\t") for path in sorted(root.rglob("*_timeseries.tsv"))]
    tr = json.loads(one(root, "task-*_bold.json").read_text())["RepetitionTime"]
    model = FirstLevelModel(t_r=tr, hrf_model="spm", high_pass=1 / 128, mask_img=mask)
    model.fit(runs, events=events, confounds=confounds or None)
    return model.compute_contrast([contrast] * len(runs)).get_fdata()


@pytest.mark.parametrize("name", DATASETS)
def test_btrr_finds_the_known_activation(run, shared_data, out, name):
    options, _, places = DATASETS[name]
    run(shared_data / name, out, "participant", "--random-seed", "1", *options)
    mask = nib.load(one(out, "sub-*/func/*_desc-analysis_mask.nii.gz"))
    active = volume(out, "sub-*/func/*_model-btrr_*desc-active_mask")
    signs = active * np.sign(volume(out, "sub-*/func/*_model-btrr_*stat-effect_statmap"))
    assert {place: signs[voxel(place, mask.affine)] for place in places} == places


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", DATASETS)
def test_the_glm_agrees_with_nilearn_under_its_settings(run, shared_data, out, name):
    options, contrast, _ = DATASETS[name]
    options += ("--estimator", "glm", "--set", "glm.noise=ar1", "glm.runs=mean")
    run(shared_data / name, out, "participant", *options)
    mask = nib.load(one(out, "sub-*/func/*_desc-analysis_mask.nii.gz"))
    column = "modality" if name == "localizer" else "trial_type"
    inside = mask.get_fdata() > 0
    theirs = nilearn_z(shared_data / name, mask, contrast, column)[inside]
    ours = volume(out, "sub-*/func/*_model-glm_*stat-z_statmap")[inside]
    assert np.corrcoef(ours, theirs)[0, 1] >= 0.98


@pytest.mark.parametrize("first_level", ["glm", "hybrid"])
def test_haxby_runs_through_both_levels(run, shared_data, out, first_level):
    command = (shared_data / "haxby-runs-as-subjects", out)
    options = (*HOUSES, "--first-level", first_level, "--random-seed", "1")
    run(*command, "participant", *options, "--estimator", "cpbasis")
    run(*command, "group", *options)
    pattern = "group/*_model-{}_*term-intercept_desc-active_mask"
    btrr, cpbasis = (volume(out, pattern.format(name)) for name in ("btrr", "cpbasis"))
    assert btrr[14, 15, 0] and btrr[26, 17, 0]
    # At a family-wise level, the second peak is beyond a max-t permutation test too.
    assert cpbasis[14, 15, 0]
    validator = subprocess.run([BIN / "bids-validator-deno", out], capture_output=True, text=True)
    assert validator.returncode == 0, validator.stdout


def test_emotionreg_runs_from_another_tools_maps(run, shared_data, out):
    options = ("--estimator", "cpbasis", "--group-formula", "1 + success", "--random-seed", "1")
    run(shared_data / "emotionreg", out, "group", *options)
    image = nib.load(one(out, "group/*_model-cpbasis_*term-intercept_desc-active_mask.nii.gz"))
    active = image.get_fdata() > 0
    t = volume(out, "group/*_model-glm_*term-intercept_stat-t_statmap")
    assert active[voxel((7.0, 24.0, 54.0), image.affine)]
    assert np.mean(np.abs(t[active]) < 2) <= 0.05
