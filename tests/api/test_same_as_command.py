import shutil

import numpy as np
import pytest

from bids_bayes.api import FirstLevelModel, SecondLevelModel
from bids_bayes.cli.main import main
from bids_bayes.models.base.registry import NAMES, get_estimator
from tests.api.study import CONTRAST, files, fitted, in_memory, table, values
from tests.app.helpers import FACES, one, volume

OUTPUTS = {
    "effect_size": "stat-effect_statmap",
    "effect_variance": "stat-variance_statmap",
    "active": "desc-active_mask",
}
PEOPLE = range(1, 7)


@pytest.fixture(scope="module")
def command(small, tmp_path_factory):
    """The command also fits a contrast that the scripts never ask for."""
    out = tmp_path_factory.mktemp("command")
    common = ("--contrast", "houses=house", *FACES, "--nprocs", "1", "--estimator")
    others = [f"0{number}" for number in PEOPLE[1:]]
    assert main([small, out, "participant", *common, *NAMES, "--participant-label", "01"]) == 0
    options = (*common, "mvdlm", "hdp", "--participant-label", *others)
    assert main([small, out, "participant", *options]) == 0
    assert main([small, out, "group", *common[2:], *NAMES]) == 0
    return out


@pytest.fixture(scope="module")
def models(small):
    return [fitted(small, number) for number in PEOPLE]


def assert_same(maps, folder, stem):
    assert values(maps["effect_size"]).any()
    for name, suffix in OUTPUTS.items():
        expected = volume(folder, f"{stem}_{suffix}")
        np.testing.assert_allclose(values(maps[name]), expected, 1e-4, 1e-5, err_msg=name)


@pytest.mark.parametrize("name", [name for name in NAMES if get_estimator(name).participant])
def test_a_participants_maps(small, command, name):
    maps = fitted(small, estimator=name, n_jobs=2).compute_contrast(CONTRAST, output_type="all")
    assert_same(maps, command, f"sub-01/func/*_model-{name}_contrast-faces")


@pytest.mark.parametrize("name", [name for name in NAMES if get_estimator(name).group])
def test_a_groups_maps_from_fitted_models(command, models, name):
    group = SecondLevelModel(estimator=name, random_state=3).fit(models)
    maps = group.compute_contrast(first_level_contrast=CONTRAST, output_type="all")
    assert_same(maps, command, f"group/*_model-{name}_contrast-faces_term-intercept")


def test_a_groups_maps_from_effect_maps_and_a_design(small, command, out):
    people = table(small / "participants.tsv")
    design = people[["participant_id"]].assign(intercept=1, age=people.age - people.age.mean())
    maps = {
        stat: [
            in_memory(one(command, f"sub-0{n}/func/*glm_contrast-faces_stat-{stat}_*.nii.gz"))
            for n in PEOPLE
        ]
        for stat in ("effect", "variance")
    }
    group = SecondLevelModel(random_state=3)
    group.fit(maps["effect"], design_matrix=design, variance_maps=maps["variance"])
    shutil.copytree(command, out, ignore=shutil.ignore_patterns("group*"))
    options = (*FACES, "--estimator", "btrr", "--group-formula", "1 + age", "--nprocs", "1")
    assert main([small, out, "group", *options]) == 0
    for term in ("intercept", "age"):
        stem = f"group/*_model-btrr_contrast-faces_term-{term}"
        assert_same(group.compute_contrast(term, output_type="all"), out, stem)


def test_design_options_mean_what_the_flags_do(small, out):
    flags = ("--hrf", "glover", "--high-pass", "50", "--smoothing", "9", "--onset-shift", "-1")
    options = (*FACES, *flags, "--participant-label", "01", "--set", "glm.noise=ar1")
    assert main([small, out, "participant", *options, "--min-effect", "1", "--nprocs", "1"]) == 0
    model = fitted(
        small,
        **{"hrf_model": "glover", "high_pass": 0.02, "smoothing_fwhm": 9, "onset_shift": -1},
        **{"noise_model": "ar1", "settings": {"ppm.min_effect": 1}},
    )
    maps = model.compute_contrast(CONTRAST, output_type="all")
    assert_same(maps, out, "sub-01/func/*_model-btrr_contrast-faces")


def test_participants_and_seeds_have_their_own_random_numbers(small, models):
    assert len({model._prepared.stream for model in models}) == len(models)
    first, second = (
        values(model.compute_contrast(CONTRAST, output_type="effect_variance"))
        for model in (models[0], fitted(small, random_state=4))
    )
    assert not np.array_equal(first, second)


def test_the_order_and_names_of_confounds_do_not_change_a_bit(small):
    own = files(small, 1)
    confounds = table(own["confounds"]).filter(regex="^(trans|rot)_.$")
    assert confounds.shape[1] == 6
    first, second = (
        FirstLevelModel(t_r=2, mask_img=own["mask"], random_state=3)
        .fit(own["bold"], own["events"], each)
        .compute_contrast(CONTRAST, output_type="effect_size")
        for each in (confounds, confounds.to_numpy()[:, ::-1])
    )
    np.testing.assert_array_equal(values(first), values(second))
