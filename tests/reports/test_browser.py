"""The pages in headless Chromium. `visit` also checks the console and the network."""

import json
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from bids_bayes.models.base.results import Fit
from bids_bayes.reports.build import write_report
from tests.reports.outputs import Folder

# The mean position of the warm and the cool pixels, as shares of the width and the height.
COLOURED = """canvas => {
  const { width, height } = canvas;
  const copy = new OffscreenCanvas(width, height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  const pixels = copy.getImageData(0, 0, width, height).data;
  const sums = { warm: [0, 0, 0], cool: [0, 0, 0] };
  for (let i = 0; i < width * height; i++) {
    const [red, green, blue] = pixels.subarray(4 * i, 4 * i + 3);
    const sum = red > blue + 60 ? sums.warm : blue > red + 60 && blue > green ? sums.cool : null;
    if (sum) [i % width / width, i / width / height, 1].forEach((x, k) => (sum[k] += x));
  }
  const mean = ([x, y, count]) => ({ x: x / count, y: y / count, count });
  return { warm: mean(sums.warm), cool: mean(sums.cool) };
}"""


def readout(page):
    page.wait_for_selector(".viewer[aria-busy=false]")
    return page.inner_text(".viewer output")


def axial(page):
    readout(page)
    return page.locator(".viewer canvas").last


def test_viewer_follows_keys_clicks_and_the_cluster_table(visit, full_report):
    page = visit(full_report)
    assert not page.locator(".failure").count()
    assert readout(page) == "(−18, 6, 3) mm · voxel (5, 15, 10) · Effect ≈ 2 · flagged"
    for key in ("ArrowRight", "ArrowUp", "ArrowUp", "PageDown"):
        axial(page).press(key)
    assert readout(page).startswith("(−15, 12, 0) mm")
    axial(page).click()
    assert readout(page).startswith("(0, 0, 0) mm")
    assert readout(page).endswith("not flagged")
    page.locator(".clusters button").nth(1).click()
    assert readout(page) == "(15, −9, −6) mm · voxel (16, 10, 7) · Effect ≈ −1.5 · flagged"
    assert page.input_value("[name=result]") == "glm"


def test_viewer_menus_change_what_is_drawn(visit, full_report):
    page = visit(full_report)
    strict = axial(page).evaluate(COLOURED)["warm"]["count"]
    page.select_option("[name=layer]", "Standard deviation")
    assert "Standard deviation ≈ 0.2" in readout(page)
    page.select_option("[name=layer]", "Overlap with glm")
    readout(page)
    assert "btrr only" in page.inner_text(".viewer .scale")
    page.select_option("[name=result]", "glm")
    lenient = axial(page).evaluate(COLOURED)["warm"]["count"]
    assert page.inner_text(".guarantee") == "Effects are beyond 0.6."
    page.check("[name=all]")
    assert 0 < strict < lenient < axial(page).evaluate(COLOURED)["warm"]["count"]
    scale = page.inner_text(".viewer .colour-bar")
    limit = scale.split("−")[1]
    assert "(% signal change)" in scale
    assert limit[: len(limit) // 2] == limit[len(limit) // 2 :]


@pytest.mark.parametrize(
    "axes",
    [
        [(3, 0, 0), (0, 3, 0), (0, 0, 3)],
        [(-3, 0, 0), (0, -3, 0), (0, 0, 3)],
        [(0, -3, 0), (0, 0, -3), (-3, 0, 0)],
    ],
    ids=["RAS", "LPS", "PIL"],
)
def test_left_is_drawn_on_the_left_however_the_file_is_stored(visit, tmp_path, axes):
    record = Folder(tmp_path, (23, 27, 21), axes).add_glm()
    page = visit(write_report(tmp_path, "01"))
    effect = nib.load(tmp_path / record["Results"][0]["Maps"]["effect"]).get_fdata()
    peak = ", ".join(map(str, np.unravel_index(effect.argmax(), effect.shape)))
    assert readout(page).startswith(f"(−18, 6, 3) mm · voxel ({peak})")
    for _ in range(2):
        axial(page).press("PageDown")
    seen = axial(page).evaluate(COLOURED)
    assert seen["warm"]["x"] < 0.4 and seen["cool"]["x"] > 0.6
    assert seen["warm"]["y"] < 0.5 < seen["cool"]["y"]
    marks = page.locator(".viewer .slice").last
    left, right = (marks.get_by_text(side, exact=True).bounding_box()["x"] for side in "LR")
    assert left < right


@pytest.mark.parametrize("shape", [(23, 27, 1), (9, 1, 1), (1, 1, 1)])
def test_a_slice_and_a_row_of_voxels_get_one_picture(visit, tmp_path, shape):
    folder = Folder(tmp_path, shape, size=3)
    folder.add_glm()
    folder.add_sampled()
    page = visit(write_report(tmp_path, "01"))
    assert not page.locator(".failure").count()
    assert page.locator(".viewer canvas").count() == 1
    assert "Effect ≈" in readout(page)


def test_region_means_are_named_in_a_flipped_image(visit, tmp_path):
    axes = [(-18, 0, 0), (0, 3, 0), (0, 0, 3)]
    Folder(tmp_path, (2, 1, 1), axes, size=3).add_glm()
    page = visit(write_report(tmp_path, "01"))
    axial(page).press("ArrowRight")
    assert readout(page).startswith("(18, 0, 0) mm · voxel (0, 0, 0) · right back")
    assert "left backright back" in page.locator(".contrast svg").text_content()


def test_the_command_writes_a_group_report_and_rebuilds_it(visit, tmp_path):
    data, output, rng = tmp_path / "maps", tmp_path / "out", np.random.default_rng(0)
    for number in range(1, 9):
        effect = rng.normal(0, 0.1, (8, 8, 8)).astype(np.float32)
        effect[2:4, 2:4, 2:4] += 2
        effect[:, :, 7 if number > 1 else 6 :] = np.nan
        (folder := data / f"sub-{number}" / "func").mkdir(parents=True)
        name = f"sub-{number}_task-look_space-lab_contrast-faces_stat-effect_statmap.nii.gz"
        nib.Nifti1Image(effect, np.diag([3.0, 3, 3, 1])).to_filename(folder / name)
    description = {"Name": "maps", "BIDSVersion": "1.10.0", "DatasetType": "derivative"}
    (data / "dataset_description.json").write_text(json.dumps(description))
    command = [
        Path(sys.executable).with_name("bids-bayes"),
        data,
        output,
        "group",
        "--estimator",
        "glm",
    ]
    subprocess.run([*command, "--nprocs", "1"], check=True)
    first = (report := output / "group.html").read_bytes()
    report.unlink()
    subprocess.run([*command, "--reports-only"], check=True)
    assert report.read_bytes() == first
    page = visit(report)
    assert not page.locator(".failure").count()
    assert "8 participants · 384 voxels" in page.inner_text("#summary")
    assert readout(page).endswith("Effect ≈ 2 · flagged")
    assert "Left out, with data from" in page.locator(".strip").last.inner_text()
    assert "8 participants" in (output / "logs" / "group_CITATION.md").read_text()


def test_nothing_active_is_said_in_words(visit, tmp_path):
    folder = Folder(tmp_path, size=0)
    folder.add_glm()
    folder.add_sampled()
    page = visit(write_report(tmp_path, "01"))
    assert not page.locator(".failure").count()
    assert page.inner_text(".findings").count("nothing active") == 2
    assert page.inner_text(".guarantee").startswith("Nothing is active.")


def test_names_with_markup_appear_as_text(visit, tmp_path):
    condition = "</script><b id=made>'a'</b> & \"b\""
    region, person = "<i id=made>V1</i>", "sub-<u id=made>2"
    folder = Folder(tmp_path, contrast=condition, regions=("a", "b", region, "d"), notes=(region,))
    folder.add_glm()
    folder.add_sampled(("sub-1", person, "sub-3"))
    folder.add_checks()
    page = visit(write_report(tmp_path, "01"))
    assert not page.locator("#made, .failure").count()
    for place, name in [
        ("nav", condition),
        (".findings", condition),
        (".scores", condition),
        (".findings", region),
        (".warnings", region),
        (".clusters", region),
        (".halves", region),
        (".dendrogram", person),
        (".chips", person),
    ]:
        assert name in page.locator(place).first.text_content()


def test_three_states_are_counted_drawn_and_read_out(visit, tmp_path):
    folder = Folder(tmp_path)
    masks = folder.add_glm()["Results"][0]["Masks"]
    small = np.abs(folder.truth) < 0.05
    folder.add_mask("glm", "negligible", small | (folder.truth > 1))  # some are active as well
    page = visit(write_report(tmp_path, "01"))
    undecided = np.count_nonzero(~small) - masks["active"]["Voxels"]
    assert f"{small.sum():,} negligible {undecided:,} undecided" in page.inner_text(".answer")
    page.select_option("[name=layer]", "Active, negligible or undecided")
    seen = []
    for _ in range(3):
        seen.append(readout(page).split(" · ")[-1])
        for _ in range(4):
            axial(page).press("ArrowRight")
    assert seen == ["active, positive", "undecided", "negligible"]


def test_regions_sort_by_value_with_empty_ones_last(visit, tmp_path):
    folder = Folder(tmp_path)
    folder.add_glm(folder.region_table())
    page = visit(write_report(tmp_path, "01"))
    effects = page.locator(".contrast .sortable td:nth-child(2)")
    assert effects.all_inner_texts() == ["−2", "10", "9", "n/a"]
    caption, plot, cell = (page.locator(f"figure.regions {x}") for x in ("figcaption", "svg", "td"))
    above = caption.bounding_box()
    assert above["y"] + above["height"] <= plot.bounding_box()["y"]
    ink = "node => getComputedStyle(node).color"
    assert cell.first.evaluate(ink) == page.locator("body").evaluate(ink)
    for expected in (["10", "9", "−2", "n/a"], ["−2", "9", "10", "n/a"]):
        page.locator(".sortable th button").nth(1).click()
        assert effects.all_inner_texts() == expected


def test_the_page_is_no_wider_than_a_phone(visit, tab, full_report):
    laptop = tab.viewport_size
    tab.set_viewport_size({"width": 360, "height": 740})
    try:
        page = visit(full_report)
        page.evaluate("document.querySelectorAll('details').forEach((each) => (each.open = true))")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.locator(".findings").bounding_box()["width"] <= 336  # no count is cut off
    finally:
        tab.set_viewport_size(laptop)


def test_fading_gets_its_own_picture_and_the_delay_only_active_voxels(visit, tmp_path):
    folder = Folder(tmp_path)
    maps = {"change": np.minimum(folder.truth, 0), "delay": 5 + folder.truth}
    folder.add("glm", Fit({folder.key: folder.posterior(**maps)}), threshold=1.6)
    folder.add_mask("glm", "fading", fading := folder.truth < -0.5)
    page = visit(write_report(tmp_path, "01"))
    assert f"fades in {fading.sum()} voxels" in page.inner_text(".answer")
    pictures = page.locator(".strip", has_text=f"{fading.sum()} fading voxels").locator("canvas")
    seen = [picture.evaluate(COLOURED) for picture in pictures.all()]
    assert any(each["cool"]["count"] for each in seen)
    assert not any(each["warm"]["count"] for each in seen)

    page.select_option("[name=layer]", "Delay of the response")
    page.check("[name=all]")
    assert "Delay of the response ≈ 7" in readout(page)
    axial(page).click()
    assert "no value" in readout(page)
    pictures.first.click()
    assert page.input_value("[name=rule]") == "fading"
