import re
from pathlib import Path

import numpy as np
import pytest

from bids_bayes import api, interfaces
from tests.api.examples import DOCS, HOUSE_PEAKS, run_script, scripts
from tests.api.study import values
from tests.app.helpers import volume


@pytest.fixture
def beside_haxby(shared_data, tmp_path, monkeypatch):
    (tmp_path / "haxby").symlink_to(shared_data / "haxby")
    monkeypatch.chdir(tmp_path)


def assert_houses(effect, *masks):
    peak = np.unravel_index(effect.argmax(), effect.shape)
    assert min(np.abs(np.subtract(peak, each)).max() for each in HOUSE_PEAKS) <= 1
    for mask in masks:
        assert mask[HOUSE_PEAKS[0]] and mask[peak] and mask.sum() < np.count_nonzero(effect) / 2


def test_every_example_has_a_test():
    titles = {*scripts("api.md"), *scripts("nipype.md")}
    assert titles == {"houses.py", "group.py", "", "workflow.py", "graph.py"}


@pytest.mark.parametrize("title", ["group.py", ""])
def test_the_simulated_examples_find_their_truth(title):
    names = run_script("api.md", title)
    assert names["active"][names["truth"] > 0].mean() > 0.9


@pytest.mark.filterwarnings("ignore")
def test_a_script_a_workflow_and_the_graph_find_the_same_houses(beside_haxby):
    pytest.importorskip("arviz")
    script = run_script("api.md", "houses.py")
    assert_houses(values("effect.nii.gz"), values("active.nii.gz"))
    assert float(script["draws"].posterior.effect.min()) > 0

    workflow = run_script("nipype.md", "workflow.py")
    masks = (values(workflow["outputs"][rule].mask_files[0]) for rule in ("two_means", "simbas"))
    assert_houses(workflow["effect"], *masks)

    run_script("nipype.md", "graph.py")
    command = volume(Path("results"), "sub-01/func/*btrr*stat-effect_statmap")
    np.testing.assert_allclose(values("effect.nii.gz"), command, atol=1e-5)
    np.testing.assert_allclose(workflow["effect"], command, atol=1e-5)


@pytest.mark.parametrize(
    ("page", "start", "module"),
    [("api.md", "## Public names", api), ("nipype.md", "## The interfaces", interfaces)],
)
def test_the_pages_list_exactly_the_public_names(page, start, module):
    section = (DOCS / page).read_text().partition(start)[2].partition("\n## ")[0]
    assert sorted(re.findall(r"^\| `(\w+)", section, re.MULTILINE)) == sorted(module.__all__)
