import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from bids_bayes.dataset.atlases import template_flow
from bids_bayes.dataset.atlases.labels import cached_template, find_atlas, region_indices
from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.errors import BidsBayesError, MissingInputError, UsageError
from tests.dataset.trees import AFFINE, SHAPE, noted, says, write

MNI = "MNI152NLin2009cAsym"
LABELS = np.broadcast_to(np.array([0, 3, 7, 40, 41], np.int16)[:, None, None], SHAPE)


@pytest.fixture(autouse=True)
def home(tmp_path_factory, monkeypatch):
    """A TemplateFlow folder on a machine without a network."""

    def offline(*_):
        raise ConnectionError

    folder = tmp_path_factory.getbasetemp() / "templateflow"
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(folder))
    monkeypatch.setattr(template_flow, "_download", offline)
    return folder


@pytest.fixture
def listed(home):
    if not home.exists():
        with pytest.raises(MissingInputError):
            find_atlas("Schaefer400", MNI)
    return home / f"tpl-{MNI}"


def test_a_label_image_on_another_grid(study, tmp_path):
    fine = LABELS.repeat(3, axis=0)[::-1]
    affine = AFFINE @ nib.affines.from_matvec(np.diag([-1 / 3, 1, 1]), [13 / 3, 0, 0])
    path = write(tmp_path / "mine.nii.gz", nib.Nifti1Image(fine, affine))
    names = "index\tname\n40\tsame\n0\tBackground\n7\tNA\n3\tsame\n9\tlost\n"
    write(tmp_path / "mine.tsv", names)
    mask = np.ones(SHAPE, bool)
    mask[4].flat[1:] = False
    study.add().mask(mask)
    loaded = study.load(atlas=str(path))
    assert loaded.grid.region_names == ("same_3", "NA", "lost", "same_40", "region_41")
    assert loaded.grid.regions.tolist() == np.repeat([0, 1, 2, 4, 0], [12, 12, 12, 12, 1]).tolist()
    assert noted(loaded, "nearest neighbour") and noted(loaded, "n/a: lost, region_41")


@pytest.mark.parametrize(
    ("values", "names", "message"),
    [
        (LABELS / 2, "", "not a label image"),
        (LABELS * 0, "", "0 everywhere"),
        (np.indices(SHAPE)[2], "index\tname\n0\ta\n1\tb\n", "count regions from 0"),
        (LABELS, "index\tname\n3\ta\n3\tb\n", "row 3, column index"),
        (LABELS, "name\tcolour\na\tred\n", "no column 'index'"),
        (LABELS, "index\tname\n1\ta\n", "names none"),
    ],
)
def test_unusable_atlases(study, tmp_path, values, names, message):
    path = write(tmp_path / "mine.nii", values.astype(np.float32))
    if names:
        write(tmp_path / "mine.tsv", names)
    with pytest.raises(BidsBayesError, match=message):
        find_atlas(path, MNI)


def test_an_atlas_somewhere_else_is_refused_before_loading(study, tmp_path):
    far = nib.Nifti1Image(LABELS, AFFINE + np.eye(4, k=3) * 500)
    says(study.add().refusal(atlas=str(write(tmp_path / "far.nii", far))), "does not overlap")
    with pytest.raises(UsageError, match="data are in T1w"):
        find_atlas(write(tmp_path / f"tpl-{MNI}_dseg.nii", LABELS), "T1w")


def test_schaefer_from_the_cache(shared_data, listed):
    (source,) = (shared_data / "atlases").glob(f"tpl-{MNI}*")
    shutil.copyfile(source, listed / source.name)
    for name in ("Schaefer200", "schaefer", "Schaefer2018_desc-200Parcels7Networks"):
        assert template_flow.atlas_files(name, MNI)[1] == listed / source.name
    atlas = find_atlas("Schaefer2018:200Parcels7Networks", MNI)
    assert len(atlas.names) == 200
    # The left and right primary visual cortex.
    points = Geometry((2, 1, 1), nib.affines.from_matvec(np.diag([20, 1, 1]), [-10, -92, 0]))
    left, right = region_indices(atlas, points, np.ones((2, 1, 1), bool))
    assert "LH_Vis" in atlas.names[left] and "RH_Vis" in atlas.names[right]


def test_harvard_oxford_is_fetched_again_after_an_interrupted_download(listed, monkeypatch):
    labels = np.arange(49, dtype=np.int16).reshape(7, 7, 1)
    path = write(listed / f"tpl-{MNI}_res-01_atlas-HOCPA_desc-th25_dseg.nii.gz", labels)
    write(path, path.read_bytes()[:-20])
    monkeypatch.setattr(template_flow, "_download", lambda image, space: write(image, labels))
    atlas = find_atlas("HOCPA", MNI)
    assert (atlas.path, atlas.names[1], atlas.names[48]) == (path, "Frontal Pole", "Occipital Pole")


@pytest.mark.parametrize(
    ("name", "count", "first", "last"),
    [
        ("HOCPA", 48, "Frontal Pole", "Occipital Pole"),
        ("HOCPAL", 96, "Left Frontal Pole", "Right Occipital Pole"),
    ],
)
def test_harvard_oxford_has_its_names_in_an_old_cache(
    tmp_path, monkeypatch, name, count, first, last
):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))
    stem = tmp_path / "tpl-MNI152NLin6Asym" / "tpl-MNI152NLin6Asym"
    old = "index\tname\n0\tFrontal Pole\n1\tInsular Cortex\n47\tOccipital Pole\n"
    write(Path(f"{stem}_atlas-HOCPA_dseg.tsv"), old)
    labels = np.arange(count + 1, dtype=np.int16).reshape(-1, 1, 1)
    write(Path(f"{stem}_res-01_atlas-{name}_desc-th25_dseg.nii.gz"), labels)
    names = find_atlas(name, "MNI152NLin6Asym").names
    assert list(names) == list(range(1, count + 1)) and (names[1], names[count]) == (first, last)
    assert template_flow.cached_atlas(name, "MNI152NLin6Asym")[2] == names


def test_atlases_that_cannot_be_had(listed):
    with pytest.raises(MissingInputError, match="HOCPAL.*TEMPLATEFLOW_HOME.*--dry-run"):
        find_atlas("Harvard-Oxford", MNI)
    with pytest.raises(UsageError, match="Atlases: HOSPA:th25"):
        find_atlas("HOSPA:th26", MNI)
    with pytest.raises(UsageError, match="template space"):
        find_atlas("Schaefer", None)


def test_a_placeholder_is_not_a_template(listed):
    assert cached_template(MNI) is None
    path = write(listed / f"tpl-{MNI}_res-01_T1w.nii.gz", LABELS)
    assert cached_template(MNI) == path
