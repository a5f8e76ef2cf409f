"""What the manual tells a reader to type."""

import re

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from docs.tools.tutorial import DOCS, TUTORIAL, blocks, run_tutorial
from tests.reports.outputs import words

NUMBER = r"-?\d+(?:\.\d+)?"


def test_the_tutorial_finds_the_truth_and_prints_its_sentence(tmp_path):
    sentence, (quoted,) = run_tutorial(tmp_path), blocks(TUTORIAL, "text")
    shape = rf"{NUMBER}|left|right"  # the two face regions are equally large
    assert re.sub(shape, "", sentence) == re.sub(shape, "", quoted)
    _, _, _, *peak, effect, _, lower, upper = map(float, re.findall(NUMBER, sentence))
    truth = nib.load(tmp_path / "demo/sourcedata/simulated/sourcedata/truth-face.nii.gz")
    voxel = np.linalg.solve(truth.affine, [*peak, 1])[:3].round().astype(int)
    assert effect == pytest.approx(truth.get_fdata()[tuple(voxel)], abs=0.3)
    assert 0.3 < lower < effect < upper

    assert "look at: timing" in words(tmp_path / "late/sub-01.html")
    for page in ("out/sub-01.html", "out/group.html"):
        text = words(tmp_path / page)
        assert "5 of 6 checks passed" in text or "4 of 5 checks passed" in text
        assert "could not show" not in text


def test_the_examples_for_nilearn_users_run():
    rng, affine = np.random.default_rng(0), np.diag([3.0, 3, 3, 1])
    truth = np.zeros((10, 10, 8))
    truth[2:6, 2:6, 2:6] = 2
    kinds, onsets = ["face", "house"] * 2, np.arange(10, 160, 40)
    faces = np.isin(np.arange(90), np.r_[7:17, 47:57])
    bold = 100 + truth[..., None] * faces + rng.normal(size=(*truth.shape, 90))
    maps = truth + rng.normal(size=(12, *truth.shape))
    names = {
        "run_imgs": nib.Nifti1Image(bold, affine),
        "events": pd.DataFrame({"onset": onsets, "duration": 20, "trial_type": kinds}),
        "effect_maps": [nib.Nifti1Image(each, affine) for each in maps],
        "design": pd.DataFrame({"intercept": np.ones(12)}),
    }
    first, second = blocks(DOCS / "from-nilearn.md", "python")
    for example in (first, second):
        exec(example, names)
        assert names.pop("active").get_fdata()[truth > 0].astype(bool).mean() > 0.8


def test_spm_contrast_images_are_read_as_the_manual_files_them(tmp_path, run):
    page, rng = DOCS / "from-spm.md", np.random.default_rng(0)
    name = re.search(r"spm/sub-01\S+", page.read_text())[0]
    for number in range(1, 7):
        path = tmp_path / name.replace("sub-01", f"sub-0{number}")
        path.parent.mkdir(parents=True)
        nib.Nifti1Image(rng.normal(5, 1, (6, 6, 6)), np.diag([3.0, 3, 3, 1])).to_filename(path)
    (tmp_path / "spm/dataset_description.json").write_text(*blocks(page, "json"))
    printed = run(
        tmp_path / "spm", tmp_path / "out", "group", "--estimator", "glm", "--nprocs", "1"
    )
    assert "216 of 216 voxels active" in printed
