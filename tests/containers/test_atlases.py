"""The image's atlases, with the tables and client of templateflow, and stand-in images."""

import os
import subprocess
import sys
import threading

import pandas as pd
import pytest

from bids_bayes.dataset.atlases import template_flow
from bids_bayes.dataset.atlases.labels import find_atlas
from containers.stand_in_templateflow import make_server

SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")


@pytest.fixture(scope="module")
def fetched(tmp_path_factory, pytestconfig):
    """The folder that the image's build makes."""
    folder = tmp_path_factory.mktemp("image") / "templateflow"
    server, address = make_server()
    threading.Thread(target=server.serve_forever, daemon=True).start()
    variables = {"TEMPLATEFLOW_HOME": str(folder), "TEMPLATEFLOW_URL": address}
    variables |= {"TEMPLATEFLOW_USE_DATALAD": "off", "no_proxy": "127.0.0.1"}
    script = pytestconfig.rootpath / "containers" / "fetch_templates.py"
    with server:
        done = subprocess.run(
            [sys.executable, script], env=os.environ | variables, capture_output=True, text=True
        )
        server.shutdown()
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(autouse=True)
def offline(fetched, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(fetched))
    monkeypatch.setattr(template_flow, "_download", lambda *_: pytest.fail("a download"))


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize(
    ("name", "count", "first", "last"),
    [
        ("Schaefer100", 100, "7Networks_LH_Vis_1", "7Networks_RH_Default"),
        ("Schaefer200", 200, "7Networks_LH_Vis_1", "7Networks_RH_Default"),
        ("Schaefer400", 400, "7Networks_LH_Vis_1", "7Networks_RH_Default"),
        ("HarvardOxford", 96, "Left Frontal Pole", "Right Occipital Pole"),
        ("HOSPA", 21, "Left Cerebral White Matter", "Right Accumbens"),
    ],
)
def test_every_region_of_every_atlas_has_its_name(space, name, count, first, last):
    atlas = find_atlas(name, space)
    assert list(atlas.names) == list(range(1, count + 1))
    assert atlas.names[1] == first and atlas.names[count].startswith(last)
    assert not any(each.startswith("region_") for each in atlas.names.values())
    assert template_flow.cached_atlas(name, space) == (atlas.title, atlas.path, atlas.names)
    assert template_flow.cached_template(space)


def test_harvard_oxford_agrees_with_the_rows_that_its_own_table_has(fetched):
    (path,) = fetched.glob("tpl-MNI152NLin6Asym/*HOCPAL_dseg.tsv")
    rows = pd.read_csv(path, sep="\t", index_col="index")["name"]
    names = find_atlas("HarvardOxford", SPACES[0]).names
    assert len(rows) > 50 and [names[index + 1] for index in rows.index] == rows.tolist()


def test_an_atlas_that_is_only_listed_is_not_cached():
    assert template_flow.cached_atlas("Schaefer600", SPACES[0]) is None
    assert template_flow.cached_atlas("HOSPA", None) is None
