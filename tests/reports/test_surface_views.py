"""Surface pages in headless Chromium."""

import shutil

import numpy as np
import pytest

from bids_bayes.cli.main import main
from bids_bayes.simulate import surface
from tests.app.helpers import GLM
from tests.reports.test_browser import COLOURED, readout


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Faces at the top front of the left lateral cortex, and houses in the right thalamus."""

    def truth(study, geometry, condition):
        everywhere = np.ones(geometry.shape, bool)
        x, y, z = geometry.coordinates(everywhere).T
        names = geometry.addresses(everywhere)["structure"]
        return (x < -30) & (y > 4) & (z > 4) if condition == "face" else names == "THALAMUS_RIGHT"

    folder = tmp_path_factory.mktemp("surface")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(surface, "truth", truth)
        surface.write_dataset(folder / "data", surface.SurfaceStudy(divisions=8, effect=4.0))
    options = ["--set", "fdr.q=0.001", "--nprocs", "1"]
    assert main([folder / "data", folder / "out", "participant", *GLM, *options]) == 0
    shutil.rmtree(folder / "data" / "derivatives")
    assert main([folder / "data", folder / "out", "participant", "--reports-only"]) == 0
    return folder / "out" / "sub-01.html"


def picture(page, label):
    readout(page)
    return page.locator(f".viewer canvas[aria-label='{label}']")


def test_each_effect_is_drawn_on_its_own_side(visit, report):
    page = visit(report)
    assert not page.locator(".failure").count()
    warm = picture(page, "Left lateral").evaluate(COLOURED)["warm"]
    assert warm["x"] < 0.45 and warm["y"] < 0.45 and warm["count"] > 5000
    for label in ("Left medial", "Right lateral", "Right medial"):
        assert picture(page, label).evaluate(COLOURED)["warm"]["count"] < warm["count"] / 20
    assert picture(page, "Axial slice").evaluate(COLOURED)["cool"]["x"] > 0.6


def test_the_viewer_follows_clicks_keys_and_the_cluster_table(visit, report):
    page = visit(report)

    def place():
        return [float(mm) for mm in readout(page)[1:].split(")")[0].replace("−", "-").split(",")]

    picture(page, "Right lateral").click()
    x, y, _ = place()
    assert "cortex right · vertex" in readout(page) and x > 35
    picture(page, "Right lateral").press("ArrowRight")
    assert place()[1] > y
    names = []
    for row in range(2):
        page.locator(".clusters button").nth(row).click()
        assert readout(page).endswith("· flagged")
        names.append(readout(page).split(" · ")[1])
    assert sorted(names) == ["cortex left", "thalamus right"]
