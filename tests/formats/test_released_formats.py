import tarfile
from pathlib import Path

import numpy as np
import pytest

from bids_bayes.cli.main import main
from bids_bayes.dataset.io.images import read_volume
from bids_bayes.derivatives.read import read_analyses
from bids_bayes.derivatives.records import FORMAT_VERSION
from bids_bayes.models.base.registry import get_estimator
from bids_bayes.simulate.surface import ATLAS
from tests.app.helpers import volume

GROUP_MODELS = ("glm", "btrr", "mvdlm", "hdp", "cpbasis", "gmrf", "gdp", "spikeslab")


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_released_folder_gives_its_reports_and_its_group_maps(version, tmp_path):
    with tarfile.open(Path(__file__).with_name(f"format-{version}.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    data, out = tmp_path / "data", tmp_path / "out"

    def effects():
        pattern = "group/*_model-{}_*term-intercept_stat-effect_statmap"
        return {name: volume(out, pattern.format(name)).ravel() for name in GROUP_MODELS}

    for level, page in {"participant": "sub-01.html", "group": "group.html"}.items():
        assert main([data, out, level, "--reports-only"]) == 0
        assert get_estimator("hdp").title in (out / page).read_text()
    stored = effects()
    atlas = data / "sourcedata" / "regions_dseg.nii.gz"
    options = ["--atlas", atlas, "--random-seed", "1", "--estimator", *GROUP_MODELS]
    assert main([data, out, "group", *options]) == 0
    renewed = effects()
    np.testing.assert_allclose(renewed["glm"], stored["glm"], atol=1e-5)
    for name in GROUP_MODELS:
        assert np.corrcoef(renewed[name], stored[name])[0, 1] > 0.95, name


@pytest.mark.parametrize("kind", ["cifti", "gifti"])
@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
def test_a_released_folder_of_surfaces_needs_nothing_else(version, kind, tmp_path):
    with tarfile.open(Path(__file__).with_name(f"format-{version}.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    data, out = tmp_path / kind / "data", tmp_path / kind / "out"

    def effects():
        (analysis,) = read_analyses(out, None)
        maps = {fit["Estimator"]: fit["Results"][0]["Maps"]["effect"] for fit in analysis.fits}
        return {name: read_volume(out / path) for name, path in maps.items()}

    for level, page in {"participant": "sub-01.html", "group": "group.html"}.items():
        assert main([data, out, level, "--reports-only"]) == 0
        assert '"kind":"surface"' in (out / page).read_text()
    stored = effects()
    options = ["--atlas", data / ATLAS, "--random-seed", "1", "--estimator", *stored]
    assert main([data, out, "group", *options]) == 0
    renewed = effects()
    np.testing.assert_allclose(renewed["glm"], stored["glm"], atol=1e-5)
    for name, effect in stored.items():
        assert np.corrcoef(renewed[name], effect)[0, 1] > 0.95, name
