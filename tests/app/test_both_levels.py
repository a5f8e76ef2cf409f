import json
import subprocess

import numpy as np
import pandas as pd
import pytest

from bids_bayes.cli import demo
from bids_bayes.cli.main import main
from bids_bayes.models.base.registry import NAMES, get_estimator
from bids_bayes.simulate.dataset import ATLAS, Study
from tests.app.helpers import BIN, FACES, GLM, STUDY, contents, one, volume

SIX = ("--participant-label", "01", "02", "03", "04", "05", "06")


@pytest.fixture(scope="module")
def everything(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("everything")
    for level in ("participant", "group"):
        options = [*FACES, *SIX, "--estimator", *NAMES, "--atlas", data / ATLAS]
        assert main([data, folder, level, *options]) == 0
    return folder


def test_every_estimator_finds_the_planted_effect_at_its_levels(everything):
    truth = STUDY.truth("face") - STUDY.truth("house")
    places = {"participant": "sub-01/func/*_model-{}_contrast-faces_"}
    places["group"] = "group/*_model-{}_contrast-faces_term-intercept_"
    for name in NAMES:
        for level, place in places.items():
            if get_estimator(name).stage(level):
                stem = place.format(name)
                effect = volume(everything, f"{stem}stat-effect_statmap")
                active = volume(everything, f"{stem}desc-active_mask") > 0
                assert effect[truth > 0].mean() > 0.4 * STUDY.effect, (name, level)
                assert effect[truth < 0].mean() < -0.4 * STUDY.effect, (name, level)
                assert active[truth > 0].any(), (name, level)
                assert active[truth != 0].sum() > active[truth == 0].sum(), (name, level)
                sidecar = json.loads(one(everything, f"{stem}desc-active_mask.json").read_text())
                assert sidecar["Guarantee"] and sidecar["Seed"] == 3


def test_connectivity_finds_the_mirror_regions(everything):
    path = one(everything, "group/*_model-btrr_desc-timeseries_stat-partialcorr_relmat.tsv")
    matrix = pd.read_csv(path, sep="\t").to_numpy()
    assert np.argmax(matrix - np.eye(8), axis=1).tolist() == [4, 5, 6, 7, 0, 1, 2, 3]


def test_the_bids_validator_accepts_the_folder(everything):
    command = [BIN / "bids-validator-deno", everything, "--json"]
    report = json.loads(subprocess.run(command, capture_output=True, text=True).stdout)
    assert [issue for issue in report["issues"]["issues"] if issue["severity"] == "error"] == []
    assert report["summary"]["totalFiles"] > 10


def test_the_demo_finds_its_truth_and_prints_the_report(out, capfd):
    assert demo.main([out]) == 0
    assert capfd.readouterr().out.strip() == str(out / "group.html")
    truth = (Study().truth("face") - Study().truth("house")) != 0
    active = volume(out, "group/*_model-btrr_*term-intercept_desc-active_mask") > 0
    assert 2 * np.sum(active & truth) / (active.sum() + truth.sum()) > 0.8


def test_the_same_seed_gives_the_same_files_at_any_nprocs(run, data, tmp_path):
    for nprocs in (1, 2):
        options = (*FACES, "--participant-label", "01", "--nprocs", nprocs)
        run(data, tmp_path / str(nprocs), "participant", *options)
    assert contents(tmp_path / "1") == contents(tmp_path / "2")


def test_another_threshold_does_not_refit_but_another_setting_does(run, data, out, tmp_path):
    command = (
        data,
        out,
        "participant",
        *FACES[:2],
        "--participant-label",
        "01",
        "-w",
        tmp_path / "w",
    )
    mask = "sub-01/func/*_model-btrr_*desc-active_mask"
    assert "btrr fit" in run(*command)
    before = volume(out, mask).sum()
    assert "btrr fit" not in run(*command, "--min-effect", "1.9")
    assert volume(out, mask).sum() < before
    printed = run(*command, "--set", "btrr.rank=2")
    assert "btrr fit" in printed and "glm fit" not in printed


def test_results_of_other_options_are_kept_but_not_mixed_in(run, data, out):
    command = (data, out, "participant", "--participant-label", "01")
    run(*command, *FACES)
    assert "btrr results of other inputs" in run(*command, *GLM, "--smoothing", "8")
    assert one(out, "sub-01/func/*_model-btrr_*stat-effect_statmap.nii.gz")


def test_the_saved_model_gives_the_same_maps(run, data, glm_results, out):
    model = one(glm_results, "logs/sub-01_*_smdl.json")
    run(data, out, "participant", "--participant-label", "01", "--estimator", "glm", "-m", model)
    pattern = "sub-01/func/*_contrast-faces_stat-z_statmap"
    np.testing.assert_allclose(volume(out, pattern), volume(glm_results, pattern), atol=1e-4)


@pytest.mark.parametrize(("level", "folder"), [("participant", "sub-01/func"), ("group", "group")])
def test_checks_write_their_tables(run, data, results, level, folder):
    who = ("--participant-label", "01") if level == "participant" else ()
    run(data, results, level, *GLM, *who, "--null-check", "3", "--cross-validate")
    null, held_out = (
        pd.read_csv(one(results, f"{folder}/*_desc-{check}_check.tsv"), sep="\t")
        for check in ("nullcheck", "crossvalidation")
    )
    assert null.repeats.tolist() == [3] and null.mean_rate[0] < 0.01
    assert held_out.smoothing_mm.tolist() == [0, 4, 6, 8, 12]
    if level == "participant":
        assert held_out.r2[4] > max(held_out.r2[0], 0)
        return
    pattern = "sub-0{}/func/*_model-glm_*stat-effect_statmap"
    maps = np.array([volume(results, pattern.format(n))[STUDY.mask()] for n in range(1, 9)])
    weights = 1 / (maps[0::2].var(0) + maps[1::2].var(0))
    scores = [
        1
        - np.average((test.mean(0) - train.mean(0)) ** 2, weights=weights)
        / np.average(test.mean(0) ** 2, weights=weights)
        for train, test in ((maps[0::2], maps[1::2]), (maps[1::2], maps[0::2]))
    ]
    assert held_out.r2[0] == pytest.approx(np.mean(scores), abs=1e-4)


def test_reports_only_rebuilds_the_same_page(run, data, results):
    page = results / "sub-02.html"
    before = page.read_bytes()
    page.unlink()
    run(data, results, "participant", "--reports-only", "--participant-label", "02")
    assert page.read_bytes() == before
