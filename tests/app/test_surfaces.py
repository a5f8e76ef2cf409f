"""The whole command on surfaces, with Connectome Workbench as the judge of its files."""

import json
import shutil
import subprocess
from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from bids_bayes.cli.main import main
from bids_bayes.dataset.io.images import read_volume
from bids_bayes.dataset.surfaces import cifti, gifti
from bids_bayes.derivatives.read import read_analyses
from bids_bayes.models.base.registry import NAMES, get_estimator
from bids_bayes.simulate.surface import ATLAS, SurfaceStudy, small_brain, truth, write_dataset
from tests.app.helpers import BIN, FACES, GLM, contents, one

STUDY = SurfaceStudy(participants=6, scans=90, formats=("cifti", "gifti"), radius=14.0)
BRAIN = small_brain()
TRUTH = 1.0 * truth(STUDY, BRAIN, "face") - truth(STUDY, BRAIN, "house")
AS_GIFTI = ("--space", "simulated:extension-func.gii")
FIRST = ("--participant-label", "01")


@pytest.fixture(scope="module")
def surfaces(tmp_path_factory):
    root = tmp_path_factory.mktemp("surfaces") / "my study"
    write_dataset(root, STUDY)
    return root


@pytest.fixture(scope="module")
def everything(surfaces, tmp_path_factory):
    folder = tmp_path_factory.mktemp("everything")
    options = [*FACES, "--atlas", surfaces / ATLAS, "--nprocs", "1", "--estimator"]
    checks = ["--null-check", "1", "--cross-validate"]
    stored = [name for name in NAMES if getattr(get_estimator(name).group, "needs_series", False)]
    assert main([surfaces, folder, "participant", *options, "btrr", *stored]) == 0
    assert main([surfaces, folder, "participant", *FIRST, *checks, *options, *NAMES]) == 0
    assert main([surfaces, folder, "group", *checks, *options, *NAMES]) == 0
    return folder


@pytest.fixture(scope="module")
def from_gifti(surfaces, tmp_path_factory):
    folder = tmp_path_factory.mktemp("gifti")
    for level in ("participant", "group"):
        assert main([surfaces, folder, level, *GLM, *AS_GIFTI, "--nprocs", "1"]) == 0
    return folder


@pytest.fixture
def workbench():
    if not shutil.which("wb_command"):
        pytest.skip("Connectome Workbench is not installed")

    def call(*arguments):
        command = ["wb_command", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        assert "WARNING" not in done.stderr
        return done.stdout

    return call


def values(folder, pattern):
    return nib.load(one(folder, f"{pattern}.dscalar.nii")).get_fdata()[0]


@pytest.mark.parametrize("participant", ["01", None])
def test_every_estimator_and_rule_finds_the_patches(everything, participant):
    (analysis,) = read_analyses(everything, participant)
    level = analysis.record["Level"]
    expected = {name for name in NAMES if get_estimator(name).stage(level)}
    assert {fit["Estimator"] for fit in analysis.fits} == expected
    for fit in analysis.fits:
        result, name = fit["Results"][0], fit["Estimator"]
        effect = read_volume(everything / result["Maps"]["effect"])
        assert np.mean((effect * TRUTH)[TRUTH != 0]) > 0.4 * STUDY.effect, name
        for rule, mask in result["Masks"].items():
            flagged = read_volume(everything / mask["File"]) > 0
            assert flagged.sum() == mask["Voxels"], (name, rule)
        active = read_volume(everything / result["Masks"]["active"]["File"]) > 0
        assert active[TRUTH != 0].sum() > max(active[TRUTH == 0].sum(), 10), name
    null, held_out = (pd.read_csv(everything / each["File"], sep="\t") for each in analysis.checks)
    assert null.mean_rate[null.active].max() < 0.02 and held_out.r2.min() > 0
    page = everything / (f"sub-{participant}.html" if participant else "group.html")
    assert "could not show" not in page.read_text()


def test_regions_have_their_hemisphere_in_clusters_and_networks(everything):
    table = pd.read_csv(one(everything, "group/*model-btrr_*intercept_clusters.tsv"), sep="\t")[:4]
    assert list(table.region.str[0]) == list(table.structure.str[len("CORTEX_")])
    assert list(table.x < 0) == list(table.structure == "CORTEX_LEFT")
    path = one(everything, "group/*_model-btrr_desc-timeseries_stat-partialcorr_relmat.tsv")
    matrix = pd.read_csv(path, sep="\t")
    assert matrix.shape == (8, 8) and matrix.notna().all(axis=None)


def test_gifti_gives_what_cifti_gives_within_its_mask(surfaces, from_gifti, run, out):
    mask = one(from_gifti, "group/*hemi-L*desc-analysis_mask.func.gii")
    for level in ("participant", "group"):
        run(surfaces, out, level, *GLM, "--mask", mask, "--nprocs", "1")
    for stem in ("sub-01/func/*{}*model-glm_contrast-faces", "group/*{}*model-glm_*term-intercept"):
        expected = values(out, stem.format("space") + "_stat-z_statmap")
        assert not expected[-120:].any()
        for structure, rows in list(BRAIN.spans())[:2]:
            name = stem.format(f"_hemi-{structure.hemisphere}_space")
            z = nib.load(one(from_gifti, f"{name}_stat-z_statmap.func.gii")).agg_data()
            np.testing.assert_allclose(z[structure.indices], expected[rows], atol=1e-3)
            assert np.count_nonzero(z) == len(structure.indices)
    assert "could not show" not in (from_gifti / "group.html").read_text()


def test_the_bids_validator_accepts_both_kinds(everything, from_gifti):
    for folder in (everything, from_gifti):
        command = [BIN / "bids-validator-deno", folder, "--json"]
        report = json.loads(subprocess.run(command, capture_output=True, text=True).stdout)
        assert [each for each in report["issues"]["issues"] if each["severity"] == "error"] == []


def test_two_cores_write_the_same_files(surfaces, tmp_path, run):
    for cores in "12":
        run(surfaces, tmp_path / cores, "participant", *FIRST, *GLM, *AS_GIFTI, "--nprocs", cores)
    assert contents(tmp_path / "1") == contents(tmp_path / "2")


def test_workbench_opens_the_maps_and_agrees_on_cluster_areas(
    everything, from_gifti, workbench, tmp_path
):
    path = one(everything, "sub-01/func/*model-glm_*stat-z_statmap.dscalar.nii")
    described = " ".join(workbench("-file-information", path).split())
    assert "Type: CIFTI - Dense Scalar" in described and "ThalamusRight: 60 voxels" in described
    assert path.name.removesuffix(".dscalar.nii") in described
    table = pd.read_csv(one(from_gifti, "sub-01/func/*glm_*faces_clusters.tsv"), sep="\t")
    mesh, active, effect = (
        one(from_gifti, f"sub-01/func/*hemi-R*{name}")
        for name in ("midthickness.surf.gii", "active_mask.func.gii", "effect_statmap.func.gii")
    )
    assert "CortexRight" in workbench("-file-information", active)
    areas, found = tmp_path / "areas.shape.gii", tmp_path / "clusters.func.gii"
    workbench("-surface-vertex-areas", mesh, areas)
    workbench("-metric-find-clusters", mesh, effect, 0, 0, found, "-roi", active)
    labels, sizes = nib.load(found).agg_data(), nib.load(areas).agg_data()
    ours = table.query("structure == 'CORTEX_RIGHT' and sign == 'positive'")
    assert len(ours) == labels.max() > 0 and ours.volume_mm3.isna().all()
    for row in ours.itertuples():
        assert row.area_mm2 == pytest.approx(sizes[labels == labels[row.vertex]].sum(), abs=0.06)
        point = nib.load(mesh).agg_data("pointset")[row.vertex]
        np.testing.assert_allclose([row.x, row.y, row.z], point, atol=0.051)


def test_smoothing_is_workbench_s(workbench, tmp_path):
    brain = small_brain(14)
    noise = np.random.default_rng(0).normal(size=(1, *brain.shape))
    (source := tmp_path / "noise.dscalar.nii").write_bytes(cifti.dscalar(noise, ["noise"], brain))
    for hemi, surface in brain.given.items():
        (tmp_path / f"{hemi}.surf.gii").write_bytes(gifti.mesh(surface, hemi, "midthickness"))
    sides = ("-left-surface", tmp_path / "L.surf.gii", "-right-surface", tmp_path / "R.surf.gii")
    target = tmp_path / "smooth.dscalar.nii"
    workbench("-cifti-smoothing", source, 8, 8, "COLUMN", target, "-fwhm", *sides)
    domain = brain.domain(np.ones(brain.shape, bool))
    ours, theirs = domain.local_mean(noise[0], 8.0), nib.load(target).get_fdata()[0]
    differences = np.abs(ours - theirs) / theirs.std()
    # Workbench's paths may cut across a corner of the medial wall.
    assert np.quantile(differences[domain.sheets()], 0.9) < 1e-4
    assert np.corrcoef(ours, theirs)[0, 1] > 0.9999 and differences[~domain.sheets()].max() < 0.02


@pytest.mark.parametrize("extension", ["dscalar.nii", "func.gii"])
def test_other_tools_maps_find_the_meshes_beside_them(surfaces, tmp_path, run, out, extension):
    data = shutil.copytree(surfaces, tmp_path / "data")
    maps = TRUTH + np.random.default_rng(0).normal(0, 0.2, (6, len(TRUTH)))
    for number, row in enumerate(maps, start=1):
        (folder := data / f"derivatives/other/sub-0{number}").mkdir(parents=True)
        name = f"sub-0{number}_{{}}{STUDY.grid}_contrast-a_stat-effect_statmap.{extension}"
        if extension == "dscalar.nii":
            (folder / name.format("")).write_bytes(cifti.dscalar(row[None], ["a"], BRAIN))
            continue
        for structure, rows in list(BRAIN.spans())[:2]:
            side = np.zeros((1, structure.n_vertices))
            side[0, structure.indices] = row[rows]
            content = gifti.metric(side, ["a"], structure.hemisphere)
            (folder / name.format(f"hemi-{structure.hemisphere}_")).write_bytes(content)
    run(data, out, "group", "--estimator", "glm", "--smoothing", "8", "--nprocs", "1")
    (analysis,) = read_analyses(out, None)
    effect = read_volume(out / analysis.fit("glm")["Results"][0]["Maps"]["effect"], BRAIN)
    domain = BRAIN.domain(np.ones(BRAIN.shape, bool))
    expected, cortex = domain.local_mean(maps.mean(axis=0), 8.0), domain.sheets()
    np.testing.assert_allclose(effect[cortex], expected[cortex], atol=0.02)


@pytest.mark.parametrize(
    ("grid", "words"), [(STUDY.grid, "different meshes"), ("space-simulated_den-tiny", "density")]
)
def test_participants_at_different_densities_are_refused(tmp_path, run, out, grid, words):
    study = replace(STUDY, participants=4, scans=50, divisions=3, formats=("cifti",))
    write_dataset(data := tmp_path / "data", study)
    shutil.rmtree(data / "derivatives/preproc/sub-01")
    write_dataset(data, replace(study, participants=1, divisions=2, grid=grid))
    run(data, out, "participant", *GLM, "--nprocs", "1")
    printed = run(data, out, "group", *GLM, code=65)
    assert words in printed and "sub-01" in printed and not (out / "group").exists()


@pytest.mark.parametrize("extension", ["dtseries.nii", "func.gii"])
def test_the_motor_task_has_its_peaks_and_nilearn_s_z(shared_data, extension):
    from benchmarks.grayordinates import motor
    from benchmarks.parts.surfaces import AS_NILEARN, PEAKS, nilearn_z
    from bids_bayes.models.fitting import decide, fit

    data, vertices = motor(extension)
    results = fit("glm", data, settings=AS_NILEARN).posteriors, fit("btrr", data).posteriors
    for contrast, glm, btrr in zip(data.contrasts, *(r.values() for r in results), strict=True):
        assert np.corrcoef(glm.maps["z"], nilearn_z(data, contrast))[0, 1] > 0.98
        clusters = data.domain.clusters(decide("btrr", btrr, data.domain).sign > 0)
        (around,) = (each for each in clusters if PEAKS[contrast.name] in vertices[each])
        assert 200 < data.domain.sizes()[around].sum() < 3000
