import base64
import re
import shutil
import zlib

import nibabel as nib
import numpy as np
import pytest

from bids_bayes.derivatives.read import read_analyses
from bids_bayes.errors import MissingInputError
from bids_bayes.models.base.results import Table
from bids_bayes.reports import figures, layers
from bids_bayes.reports.build import load_space, write_report
from bids_bayes.reports.inputs import variance_inflation
from bids_bayes.reports.maps import dice
from bids_bayes.reports.methods import Reference
from bids_bayes.reports.page import Page
from tests.reports.outputs import Folder, Ramp, words


def decoded(page, volume):
    text = next(text for text, name in page.volumes.items() if name == volume)
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)


@pytest.fixture
def copy(full_report, tmp_path):
    return shutil.copytree(full_report.parent, tmp_path / "moved")


def test_the_summary_comes_first_with_findings_and_warnings(full_report):
    summary = words(full_report).split("Task look faces Estimator")[0]
    mask = next(full_report.parent.rglob("*model-glm*desc-active_mask.nii.gz"))
    assert f"glm fdr {nib.load(mask).get_fdata().sum():.0f}" in summary
    assert "positive, (−18, 6, 3) in left front" in summary
    assert "1 run · 120 scans (2 censored)" in summary
    assert "The sampler has not converged well." in summary
    assert "btrr flags 1.25% of the voxels" in summary
    assert "Before you use these maps, look at: convergence false positives" in summary
    assert "faces : btrr finds 2 clusters" in summary


@pytest.mark.parametrize(
    "text",
    [
        "chosen: rank 2",
        "Selected: 2 of 6 pairs among 4 regions",
        "left back right back 0.5 0.4 0.6",
        "time (s), 2 runs end to end",
        "btrr faces 2 300 n/a 1.234",
        "btrr s2m 20 20% 40% 100%",
        "glm, smoothed 6 mm 0.11",
    ],
)
def test_tables_reach_the_page(full_report, text):
    assert text in words(full_report)


def test_a_moved_folder_gives_the_same_bytes(full_report, copy):
    (copy / full_report.name).unlink()
    assert write_report(copy, "01").read_bytes() == full_report.read_bytes()


def test_methods_cite_only_what_the_bibliography_holds(full_report):
    logs = full_report.parent / "logs"
    text, bibtex = ((logs / f"sub-01_CITATION.{end}").read_text() for end in ("md", "bib"))
    cited = set(re.findall(r"@(\w+)", text))
    assert cited and cited == set(re.findall(r"@\w+\{(\w+),", bibtex))
    assert "(random seed 7)" in text
    assert "Effects are beyond 0.6." in text
    assert "(Benjamini and Hochberg 1995)" in words(full_report)


def test_a_reference_reads_without_latex():
    reference = Reference(
        r"@article{k, author={Cardona Jim{\'e}nez, J. and Pereira, C.}, title={On {fMRI}}, "
        "journal={J}, pages={1--2}, year=2021}"
    )
    assert reference.full() == "Cardona Jiménez and Pereira 2021. On fMRI. J, 1–2"


@pytest.mark.parametrize(
    "pattern",
    [
        "*analysis_mask.nii.gz",
        "*boldref.nii.gz",
        "*btrr_contrast-faces_stat-prob*.nii.gz",
        "*glm*stat-effect*.nii.gz",
        "*glm*clusters.tsv",
        "*design.tsv",
        "*edges.tsv",
        "*traces.tsv",
        "*nullcheck*.tsv",
    ],
)
def test_a_damaged_file_leaves_a_note_and_the_rest(copy, pattern):
    next(copy.rglob(pattern)).write_bytes(b"\xff damaged")
    text = words(write_report(copy, "01"))
    assert "Parts of this page are missing" in text.split("What was found")[0]
    assert "The report could not show" in text.split("Warnings and notes")[1]
    assert "chosen: rank 2" in text
    assert str(copy) not in text


def test_a_failing_figure_changes_no_result(copy, monkeypatch):
    monkeypatch.setitem(figures.FIGURES, "curve", lambda *arguments: 1 / 0)
    before = {path: path.read_bytes() for path in (copy / "sub-01").rglob("*.*")}
    text = words(write_report(copy, "01"))
    assert "dic.tsv (ZeroDivisionError" in text
    assert "Side by side" in text
    assert before == {path: path.read_bytes() for path in (copy / "sub-01").rglob("*.*")}


def test_results_of_earlier_inputs_are_named_and_left_out(copy):
    Folder(copy, second_onset=22).add_glm()
    text = words(write_report(copy, "01"))
    assert "run the estimator again to replace them. (btrr)" in text
    assert "chosen: rank" not in text
    assert "Null check" not in text


def test_each_session_gets_a_section(copy):
    Folder(copy, entities={"ses": "b"}, second_onset=5.5).add_glm()
    text = words(write_report(copy, "01"))
    assert "design (Task look, session b)" in text
    assert text.count("largely explain faces, rest") == 1
    assert text.count("Settings and sources") == 2


def test_no_results_is_an_error(tmp_path):
    with pytest.raises(MissingInputError, match="no results for group"):
        write_report(tmp_path, None)


def test_maps_beyond_the_budget_are_left_out_and_the_page_says_so(full_report, copy, monkeypatch):
    monkeypatch.setattr(layers, "MOST_VALUES", 100)
    report = write_report(copy, "01")
    assert "To keep this page small" in words(report)
    assert "To keep this page small" not in words(full_report)
    assert report.stat().st_size < full_report.stat().st_size - 10_000


def test_one_byte_keeps_values_beside_an_outlier(copy):
    page = Page(copy)
    space = load_space(page, read_analyses(copy, "01")[0].record)
    values = np.random.default_rng(0).standard_normal(space.mask.shape)
    values[tuple(np.argwhere(space.mask)[0])] = 200
    layer = space.encode(values)
    codes = decoded(page, layer["volume"]).reshape(values.shape)
    shown = layer["knee"] * np.sinh((codes - 128.0) * layer["step"])
    assert np.array_equal(codes > 0, space.mask)
    np.testing.assert_allclose(shown[space.mask], values[space.mask], rtol=0.025, atol=0.04)


def test_a_cached_template_is_the_background_but_a_placeholder_is_not(tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))
    Folder(output := tmp_path / "out", entities={"space": "MNI152Lin"}).add_glm()
    template = tmp_path / "tpl-MNI152Lin" / "tpl-MNI152Lin_res-02_T1w.nii.gz"
    template.parent.mkdir()
    template.touch()
    assert "On the mean BOLD image" in words(write_report(output, "01"))

    affine = nib.affines.from_matvec(np.diag([-2, 2, 2]), [50, -50, -50])
    bright_on_the_left = np.indices((51, 51, 51), np.float32)[0]
    nib.Nifti1Image(bright_on_the_left, affine).to_filename(template)
    page = Page(output)
    space = load_space(page, read_analyses(output, "01")[0].record)
    grey = decoded(page, space.background["volume"]).reshape(space.background["shape"])
    assert space.background_name == "the MNI152Lin template"
    assert grey[0].min() > grey[-1].max()


def test_maps_without_a_mean_image_get_the_template_that_nilearn_ships(tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))
    Folder(tmp_path, entities={"space": "MNI152Lin"}).add_glm()
    record = read_analyses(tmp_path, "01")[0].record | {"Background": None}
    assert "ICBM 152" in load_space(Page(tmp_path), record).background_name


def test_variance_inflation_is_the_diagonal_of_the_inverse_correlation():
    rng = np.random.default_rng(0)
    columns = rng.standard_normal((50, 4)) @ rng.standard_normal((4, 4))
    matrix = np.column_stack([columns, np.ones(50)])
    expected = np.diag(np.linalg.inv(np.corrcoef(columns.T)))
    np.testing.assert_allclose([variance_inflation(matrix, i) for i in range(4)], expected)
    assert variance_inflation(np.column_stack([matrix, columns[:, 0]]), 0) == np.inf


def test_overlap_needs_the_same_sign():
    assert dice(np.array([1, 1, -1, 0]), np.array([1, -1, 0, 0])) == 2 / 5


def test_every_region_has_its_trajectory_and_selected_edges_are_listed(tmp_path):
    folder = Folder(tmp_path)
    course = Ramp().table(range(9))
    course["region"] = [f"area{number}" for number in course["cluster"]]
    p = np.r_[np.full(20, 0.5), np.full(17, 1e-4)]
    edges = {"region_a": [f"from{i}" for i in range(37)], "region_b": ["to"] * 37, "p": p}
    edges |= {"effect": p, "lower": p, "upper": p, "selected": p < 0.01}
    folder.add_glm(
        Table(folder.key, "trajectories", course, "Over time.", "bands"),
        Table(folder.key, "edgetests", edges, "Edges by age."),
    )
    text = words(write_report(tmp_path, "01"))
    assert re.findall(r"area(\d)", text) == list("123456789")
    assert list(map(int, re.findall(r"from(\d+)", text))) == list(range(20, 37))
    assert "Selected: 17 of 37 pairs." in text
