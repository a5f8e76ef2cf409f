"""Finding surface runs and their meshes, under the names of every fMRIPrep release."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from bids_bayes.dataset.participant.loading import load_runs
from bids_bayes.dataset.participant.survey import plan_participants
from bids_bayes.dataset.surfaces import gifti, meshes, templates
from bids_bayes.dataset.surfaces.gifti import Surface
from bids_bayes.errors import BidsBayesError, DataError, MissingInputError
from bids_bayes.settings import Settings
from bids_bayes.simulate.surface import SurfaceStudy, icosphere, small_brain, write_dataset

STUDY = SurfaceStudy(scans=40, divisions=3, formats=("cifti", "gifti"))
RUN = "sub-01_task-viewing_run-1"
FUNC, ANAT = (Path("derivatives/preproc/sub-01", name) for name in ("func", "anat"))


@pytest.fixture(autouse=True)
def template_folder(tmp_path, monkeypatch):
    def offline(*query):
        raise ConnectionError

    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "templates"))
    monkeypatch.setattr(templates, "_download", offline)
    return tmp_path / "templates"


@pytest.fixture
def root(tmp_path):
    write_dataset(tmp_path / "data", STUDY)
    return tmp_path / "data"


def plan(root, **settings):
    survey = plan_participants(Settings(bids_dir=root, output_dir=root.parent / "out", **settings))
    survey.problems.raise_any()
    (only,) = survey.plans
    return only


def write_mesh(path, surface, hemi="L"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gifti.mesh(surface, hemi, "midthickness"))


def rename(folder, old, new):
    for hemi in "LR":
        for path in folder.glob(old.format(hemi)):
            path.rename(folder / new.format(hemi))


def test_volumes_come_first_then_cifti_then_gifti(root):
    assert plan(root).runs[0].bold.name.endswith("dtseries.nii")
    noise = np.random.default_rng(0).normal(100, 1, (4, 4, 4, 40)).astype(np.float32)
    volume = root / FUNC / f"{RUN}_space-T1w_desc-preproc_bold.nii.gz"
    nib.Nifti1Image(noise, np.eye(4)).to_filename(volume)
    assert plan(root).runs[0].bold == volume
    assert plan(root, space="simulated:den-small").geometry.cifti
    with pytest.raises(
        BidsBayesError, match="space fsLR .* Valid: (T1w, simulated|simulated, T1w)"
    ):
        plan(root, space="fsLR")
    next((root / FUNC).glob("*.dtseries.nii")).unlink()
    chosen = plan(root, space="simulated")
    assert chosen.geometry.hemispheres == {"L": 92, "R": 92} and len(chosen.runs) == 1
    assert sum(path.name.endswith("func.gii") for path in chosen.runs[0].sources) == 2
    next((root / FUNC).glob("*hemi-L*")).unlink()
    assert plan(root, space="simulated").geometry.hemispheres == {"R": 92}


@pytest.mark.parametrize(
    "name",
    [
        "bold_space-fsnative.{}.func.gii",
        "space-fsnative_hemi-{}.func.gii",
        "space-fsnative_hemi-{}_bold.func.gii",
        "hemi-{}_space-fsnative_bold.func.gii",
    ],
)
def test_native_surfaces_under_every_release_s_name(root, name):
    rename(root / FUNC, "*hemi-{}*", f"{RUN}_{name}")
    rename(root / ANAT, "*hemi-{}*", "sub-01_hemi-{}_midthickness.surf.gii")
    write_mesh(root / ANAT / "sub-01_hemi-L_space-fsLR_den-32k_midthickness.surf.gii", icosphere(2))
    chosen = plan(root, space="fsnative")
    assert chosen.entities == {"sub": "01", "task": "viewing", "space": "fsnative"}
    loaded = load_runs(chosen, root.parent / "scratch")
    cortex = sum(len(each.indices) for each in small_brain(3).structures[:2])
    assert loaded.grid.n_voxels == cortex < 184 and not loaded.notes


def test_timing_comes_from_the_sidecars_and_last_from_the_series_axis(root):
    stem = root / FUNC / f"{RUN}_{STUDY.grid}_bold"

    def times():
        return plan(root).runs[0].design.frame_times[:2].tolist()

    Path(f"{stem}.dtseries.json").write_text('{"grayordinates": "91k", "space": "HCP"}')
    (root / "task-viewing_bold.json").write_text('{"RepetitionTime": 2.5}')
    assert times() == [0, 2.5]
    volume = root / FUNC / f"{RUN}_space-T1w_desc-preproc_bold.json"
    volume.write_text(json.dumps({"RepetitionTime": 3, "StartTime": 1.25}))
    assert times() == [1.25, 4.25]
    volume.unlink()
    Path(f"{stem}.json").write_text(json.dumps({"RepetitionTime": 2.25, "StartTime": 1}))
    assert times() == [1, 3.25]
    for path in (Path(f"{stem}.json"), root / "task-viewing_bold.json"):
        path.unlink()
    assert times() == [0, 2]


def test_a_missing_or_unfitting_mesh_is_refused_while_planning(root):
    (mesh,) = (root / ANAT).glob("*hemi-R*")
    whole = mesh.read_bytes()
    write_mesh(mesh, icosphere(2), "R")
    with pytest.raises(DataError, match=f"{mesh.name} has 42 vertices, and hemisphere R .* has 92"):
        plan(root)
    mesh.write_bytes(whole[:-100])
    with pytest.raises(DataError, match=f"{mesh.name} is truncated"):
        plan(root)
    mesh.unlink()
    with pytest.raises(MissingInputError, match=f"anat folder, as {mesh.name}"):
        plan(root)


def test_a_run_that_lacks_a_hemisphere_is_refused(tmp_path):
    write_dataset(
        tmp_path / "data", SurfaceStudy(runs=2, scans=40, divisions=2, formats=("gifti",))
    )
    next((tmp_path / "data" / FUNC).glob("*run-2_hemi-R*")).unlink()
    with pytest.raises(DataError, match="Fetch any missing hemisphere"):
        plan(tmp_path / "data")


def test_own_meshes_come_before_templates_and_sessions_keep_their_own(tmp_path, template_folder):
    image = tmp_path / "sub-01/ses-2/func/sub-01_ses-2_task-a_space-fsLR_den-91k_bold.dtseries.nii"
    with pytest.raises(MissingInputError, match="fsLR at 32k .* TEMPLATEFLOW_HOME"):
        meshes.locate(image, "L", 32_492)
    places = [
        template_folder / "tpl-fsLR/tpl-fsLR_den-32k_hemi-L_midthickness.surf.gii",
        tmp_path / "sub-01/anat/sub-01_hemi-L_space-fsLR_den-32k_midthickness.surf.gii",
        tmp_path / "sub-01/ses-2/anat/sub-01_ses-2_hemi-L_space-fsLR_den-32k_midthickness.surf.gii",
    ]
    for path in places:
        write_mesh(path, Surface(np.zeros((32_492, 3)), np.array([[0, 1, 2]])))
        assert meshes.locate(image, "L", 32_492).layers == (path,)


def test_fsaverage5_is_the_mean_of_nilearn_s_white_and_pial(tmp_path):
    from nilearn.datasets import load_fsaverage

    bundled = load_fsaverage("fsaverage5")
    layers = [bundled[name].parts["right"].coordinates for name in ("white_matter", "pial")]
    for grid in ("space-fsaverage5", "space-fsaverage_den-10k"):
        found = meshes.midthickness([tmp_path / f"sub-01_hemi-R_{grid}_bold.func.gii"], "R", 10_242)
        np.testing.assert_allclose(found.points, np.mean(layers, axis=0), atol=1e-4)


def test_the_170k_anatomy_is_interpolated_through_the_spheres(template_folder, monkeypatch):
    monkeypatch.setitem(templates.DENSITIES, "32k", 1002)
    monkeypatch.setitem(templates.DENSITIES, "59k", 1692)
    coarse, fine = icosphere(10), icosphere(13)
    shape = np.array([[30, 5, 0], [0, 80, 0], [0, 9, 50]])
    name = "tpl-fsLR/tpl-fsLR_hemi-L_den-{}.surf.gii"
    write_mesh(template_folder / name.format("32k_sphere"), coarse)
    write_mesh(template_folder / name.format("59k_sphere"), fine)
    anatomy = Surface(coarse.points @ shape, coarse.triangles)
    write_mesh(template_folder / name.format("32k_midthickness"), anatomy)
    image = template_folder / "sub-01_task-a_space-fsLR_den-170k_bold.dtseries.nii"
    found = meshes.midthickness([image], "L", 1692)
    np.testing.assert_allclose(found.points, fine.points @ shape, atol=0.3)


def test_smoothing_takes_nothing_from_the_medial_wall_and_a_mask_can_be_one_side(root):
    as_gifti = plan(root, smoothing=20.0, space="simulated:extension-func.gii")
    smoothed, plain = (
        load_runs(each, root.parent / name, threads=2)
        for name, each in {"a": as_gifti, "b": plan(root)}.items()
    )
    cortex = plain.grid.sheets()
    raw = plain.runs[0].baseline * (1 + plain.runs[0].bold / 100)
    expected = plain.grid.local_mean(raw, 20.0)[:, cortex]
    np.testing.assert_allclose(
        smoothed.runs[0].bold, 100 * (expected / expected.mean(axis=0) - 1), atol=1e-3
    )
    mask = root / "hemi-R_mask.func.gii"
    mask.write_bytes(gifti.metric(np.ones((1, 92)), ["mask"], "R"))
    right = load_runs(plan(root, mask=mask), root.parent / "c").grid
    assert right.n_voxels == cortex.sum() // 2 and right.positions()[:, 0].min() > 0
    mask.write_bytes(gifti.metric(np.ones((1, 42)), ["mask"], "R"))
    with pytest.raises(DataError, match="hemi-R_mask.func.gii has 42 vertices"):
        plan(root, mask=mask)


def test_the_first_cifti_files_name_no_space(root):
    rename(root / FUNC, "*.dtseries.nii", f"{RUN}_bold.dtseries.nii")
    shutil.rmtree(root / ANAT)
    with pytest.raises(MissingInputError, match="mesh of 92 vertices"):
        plan(root)
    image = root / FUNC / f"{RUN}_bold.dtseries.nii"
    assert meshes.locate(image, "L", 10_242).layers[0].name == "white_left.gii.gz"


def test_a_group_of_different_meshes_takes_the_template_else_their_mean(tmp_path, template_folder):
    def flat(path, height):
        write_mesh(path, Surface(np.full((32_492, 3), height), np.array([[0, 1, 2]])))

    def found():
        surface = meshes.midthickness(maps, "L", 32_492)
        return surface.points.max(), surface.origin.split()[-1]

    maps = [tmp_path / f"sub-{n}/sub-{n}_space-fsLR_den-91k_statmap.dscalar.nii" for n in "123"]
    own = [each.with_name("hemi-L_space-fsLR_den-32k_midthickness.surf.gii") for each in maps]
    for path, height in zip(own, (1, 1, 4), strict=True):
        flat(path, height)
    assert found() == (2, "surfaces")
    flat(template_folder / "tpl-fsLR/tpl-fsLR_den-32k_hemi-L_midthickness.surf.gii", 9)
    assert found() == (9, "fsLR")
    flat(own[2], 1)
    assert found() == (1, "dataset")


def test_white_and_pial_stand_in_for_the_midthickness(tmp_path):
    sphere = icosphere(2)
    for name, radius in {"white": 40, "pial": 44}.items():
        path = tmp_path / f"sub-01/anat/sub-01_hemi-L_{name}.surf.gii"
        write_mesh(path, Surface(radius * sphere.points, sphere.triangles))
    image = tmp_path / "sub-01/func/sub-01_task-a_hemi-L_space-fsnative_bold.func.gii"
    found = meshes.midthickness([image], "L", 42)
    np.testing.assert_allclose(found.points, 42 * sphere.points, atol=1e-4)
