import nibabel as nib
import numpy as np
import pytest
from nilearn.surface import SurfaceImage

from bids_bayes.api import BidsBayesError, FirstLevelModel, SecondLevelModel
from bids_bayes.cli.main import main
from bids_bayes.interfaces import FitGroup, FitParticipant, SimBaS
from bids_bayes.simulate.surface import SurfaceStudy, write_dataset
from tests.api.study import CONTRAST, table
from tests.app.helpers import FACES, one

STUDY = SurfaceStudy(participants=4, scans=80, divisions=4, formats=("cifti", "gifti"), radius=14)
SIDES = {"left": "L", "right": "R"}


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    write_dataset(folder := tmp_path_factory.mktemp("surfaces"), STUDY)
    return folder


@pytest.fixture(scope="module")
def command(root, tmp_path_factory):
    out = tmp_path_factory.mktemp("command")
    for level in ("participant", "group"):
        assert main([root, out, level, *FACES, "--estimator", "btrr", "--nprocs", "1"]) == 0
    return out


def file(root, pattern, number=1):
    return one(root, f"derivatives/*/sub-0{number}/*/*{pattern}")


def meshes(root, number=1):
    return {s: file(root, f"hemi-{h}*midthickness.surf.gii", number) for s, h in SIDES.items()}


def hemispheres(root, number=1):
    return {s: file(root, f"hemi-{h}*bold.func.gii", number) for s, h in SIDES.items()}


def fit(root, image, number=1, **options):
    events = table(one(root, f"sub-0{number}/func/*_events.tsv"))
    return FirstLevelModel(2, random_state=3, **options).fit(image, events)


def effect(model):
    return model.compute_contrast(CONTRAST, output_type="effect_size")


def test_cifti_gives_the_commands_maps_on_its_own_axis(root, command):
    bold = nib.load(path := file(root, "dtseries.nii"))
    expected = nib.load(one(command, "sub-01/func/*btrr*stat-effect_statmap.dscalar.nii"))
    copy = nib.Cifti2Image(bold.get_fdata(), bold.header)
    for model in (fit(root, path), fit(root, bold), fit(root, copy, mesh=meshes(root))):
        assert effect(model).header.get_axis(1) == bold.header.get_axis(1)
        np.testing.assert_allclose(effect(model).get_fdata(), expected.get_fdata(), atol=1e-5)
    with pytest.raises(BidsBayesError, match="Give it as mesh"):
        fit(root, copy)


def test_a_group_of_cifti_results_keeps_their_meshes(root, command):
    models = [fit(root, file(root, "dtseries.nii", n), n, estimator="glm") for n in range(1, 5)]
    expected = nib.load(one(command, "group/*btrr*stat-effect_statmap.dscalar.nii")).get_fdata()
    variances = [model.compute_contrast(CONTRAST, None, "effect_variance") for model in models]
    of_maps = SecondLevelModel(random_state=3).fit(
        list(map(effect, models)), variance_maps=variances
    )
    of_models = SecondLevelModel(random_state=3).fit(models)
    for group, first in ((of_maps, None), (of_models, CONTRAST)):
        found = group.compute_contrast(None, first, None, "effect_size")
        np.testing.assert_allclose(found.get_fdata(), expected, atol=1e-5)


def test_gifti_and_nilearns_images_agree_and_keep_their_kind(root):
    files = hemispheres(root)
    expected = effect(fit(root, files["left"]))
    assert not np.array_equal(expected["left"].agg_data(), expected["right"].agg_data())
    images = {side: nib.load(path) for side, path in files.items()}
    loaded = effect(fit(root, images, mesh=meshes(root)))
    model = fit(root, SurfaceImage(meshes(root), dict(reversed(files.items()))))
    for side in SIDES:
        np.testing.assert_array_equal(loaded[side].agg_data(), expected[side].agg_data())
        np.testing.assert_array_equal(effect(model).data.parts[side], expected[side].agg_data())
    right = effect(fit(root, images["right"], mesh=meshes(root), estimator="glm"))
    assert right.meta["AnatomicalStructurePrimary"] == "CortexRight"
    assert np.corrcoef(right.agg_data(), expected["right"].agg_data())[0, 1] > 0.7


def test_a_group_of_nilearns_images_with_a_mask(root):
    mesh, rng = meshes(root), np.random.default_rng(0)
    data = {side: rng.normal(size=(162, 8)) + n for n, side in enumerate(SIDES)}
    mask = SurfaceImage(mesh, {side: np.arange(162) < 100 for side in SIDES})
    group = SecondLevelModel(mask, estimator="glm", settings={"variances": "equal"})
    mean = group.fit(SurfaceImage(mesh, data)).compute_contrast(output_type="effect_size")
    for side, values in data.items():
        expected = values.mean(axis=1) * mask.data.parts[side]
        np.testing.assert_allclose(mean.data.parts[side], expected, atol=1e-5)


def test_the_interfaces_take_and_write_both_hemispheres(root, tmp_path):
    def run(interface, name):
        (tmp_path / name).mkdir()
        return interface.run(cwd=str(tmp_path / name)).outputs

    people = [
        FitParticipant(
            bold_files=list(hemispheres(root, n).values()),
            events_files=one(root, f"sub-0{n}/func/*_events.tsv"),
            **{"t_r": 2, "estimator": "glm", "contrasts": {"faces": CONTRAST}},
        )
        for n in range(1, 5)
    ]
    maps = [path for n, each in enumerate(people) for path in run(each, str(n)).effect_files]
    group = run(FitGroup(effect_files=maps, mesh_files=list(meshes(root).values())), "group")
    left, right = run(SimBaS(posterior_file=group.posterior_file), "rule").mask_files
    assert "hemi-L" in left and "hemi-R" in right
    found, mean = (
        nib.load(group.effect_files[1]),
        np.mean([nib.load(p).agg_data() for p in maps[1::2]], 0),
    )
    assert np.corrcoef(found.agg_data(), mean)[0, 1] > 0.7
