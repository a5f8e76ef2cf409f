import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_bayes.reports.anatomy import Anatomy, load_anatomy
from bids_bayes.reports.build import write_report
from bids_bayes.simulate.surface import SurfaceStudy, write_dataset
from tests.reports.outputs import Folder, words

SPACE = "MNI152NLin6Asym"
# Stored from right to left, as FSL's atlases are, and smaller than the data's field of view.
AFFINE = nib.affines.from_matvec(np.diag([-2, 2, 2]), [40, -20, -20])


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "templates"))
    return tmp_path / "templates" / f"tpl-{SPACE}"


def write_atlas(home, atlas, desc, labels, names):
    home.mkdir(parents=True, exist_ok=True)
    stem = f"atlas-{atlas}_desc-{desc}_dseg"
    image = nib.Nifti1Image(labels.astype(np.int16), AFFINE)
    image.to_filename(home / f"tpl-{SPACE}_res-02_{stem}.nii.gz")
    rows = "".join(f"{index}\t{name}\n" for index, name in names.items())
    (home / f"tpl-{SPACE}_{stem}.tsv").write_text(f"index\tname\n{rows}")


def write_halves(home):
    x = 40 - 2 * np.indices((41, 21, 21))[0]
    names = {1: "7Networks_LH_Vis_1", 2: "7Networks_RH_Vis_1"}
    write_atlas(home, "Schaefer2018", "200Parcels7Networks", (x < 0) + 2 * (x > 0), names)
    return x


def test_clusters_are_named_on_the_correct_side(home, tmp_path):
    write_halves(home)
    Folder(output := tmp_path / "out", entities={"space": SPACE}).add_glm()
    text = words(write_report(output, "01"))
    assert "positive, peak at (−18, 6, 3) in Left Vis 1" in text
    assert "negative, peak at (15, −9, −6) in Right Vis 1" in text
    assert "Covers Left Vis 1 100%" in text


def test_nuclei_lie_over_the_cortex_but_tissue_classes_do_not(home):
    x = write_halves(home)
    names = {1: "Left Cerebral White Matter", 4: "Left Thalamus"}
    write_atlas(home, "HOSPA", "th25", np.where(x == -4, 4, x < 0), names)
    row = nib.affines.from_matvec(np.diag([1.0, 1, 1]), [-50.3, 0, 0])
    anatomy = load_anatomy("MNI152Lin", (60, 1, 1), row)
    named = {x: anatomy.names[anatomy.labels[50 + x, 0, 0]] for x in range(-50, 10)}
    assert [x for x in named if named[x] == "Left Thalamus"] == [-4, -3]
    assert [named[x] for x in (-41, -40, 0, 2)] == ["", "Left Vis 1", "", "Right Vis 1"]
    assert anatomy.source.endswith("which is close to MNI152Lin")


def test_a_peak_outside_every_region_is_near_one_or_has_no_name():
    labels = np.array([1, 0, 0, 0, 0, 0, 0, 2, 2, 1]).reshape(-1, 1, 1)
    anatomy = Anatomy(labels, ["", "a", "b"], np.diag([2.5, 1, 1, 1]), "")
    assert [anatomy.at([x, 0, 0]) for x in (0, 2, 3, 5)] == ["a", "near a", None, "near b"]
    assert anatomy.extent(np.indices(labels.shape)[0] >= 6) == "b 50%; a 25%"


def test_without_an_atlas_the_page_says_how_to_get_one_and_fetches_nothing(home, tmp_path):
    Folder(output := tmp_path / "out", entities={"space": SPACE}).add_glm()
    assert f"api.get('{SPACE}', atlas=" in words(write_report(output, "01"))
    assert not home.parent.exists()


@pytest.mark.parametrize("space", ["T1w", "MNIInfant"])
def test_other_spaces_get_no_names(home, tmp_path, space):
    write_halves(home)
    Folder(output := tmp_path / "out", entities={"space": space}).add_glm()
    assert "Vis 1" not in words(write_report(output, "01"))


def test_peaks_on_fsaverage_are_named_by_their_own_vertex(home, tmp_path, run):
    study = SurfaceStudy(formats=("gifti",), grid="space-fsaverage_den-small")
    write_dataset(data := tmp_path / "data", study)
    command = [data, output := tmp_path / "out", "participant", "--estimator", "glm"]
    run(*command, "--contrast", "face=face", "--nprocs", "1")
    assert "atlas='Desikan2006', density='small'" in words(output / "sub-01.html")

    (folder := home.with_name("tpl-fsaverage")).mkdir(parents=True, exist_ok=True)
    for hemi in "LR":
        labels = np.arange(1, 363, dtype=np.int32)
        image = nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(labels, "label")])
        for key in labels.tolist():
            image.labeltable.labels.append(label := nib.gifti.GiftiLabel(key))
            label.label = f"{hemi}{key - 1}"
        name = f"tpl-fsaverage_hemi-{hemi}_den-small_atlas-Desikan2006_seg-aparc_dseg.label.gii"
        image.to_filename(folder / name)
    run(*command, "--reports-only")
    peaks = pd.read_csv(next(output.rglob("*clusters.tsv")), sep="\t").head(2)
    assert set(peaks["structure"]) == {"CORTEX_LEFT", "CORTEX_RIGHT"}
    for peak in peaks.itertuples():
        side = peak.structure.removeprefix("CORTEX_").title()
        assert f" in {side} {side[0]}{peak.vertex} " in words(output / "sub-01.html")
