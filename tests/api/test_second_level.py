import inspect

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm import second_level as nilearn
from scipy import stats

from bids_bayes.api import BidsBayesError, SecondLevelModel
from tests.api.study import CONTRAST, fitted, values

RNG = np.random.default_rng(0)
AGE = RNG.normal(size=12)
STACK = (1 + 2 * AGE + RNG.normal(size=(5, 4, 3, 12))).astype(np.float32)
MAPS = [nib.Nifti1Image(each, np.eye(4)) for each in np.moveaxis(STACK, -1, 0)]
LABELS = [f"s{number:02}" for number in range(12)]
DESIGN = pd.DataFrame({"age": AGE, "intercept": 1})
EQUAL = {"estimator": "glm", "settings": {"variances": "equal"}}


def t_map(model, *contrasts):
    return values(model.compute_contrast(*contrasts, output_type="stat"))


def test_the_default_design_is_a_one_sample_test():
    expected = stats.ttest_1samp(STACK, 0, axis=-1).statistic
    for given in (MAPS, pd.Series(MAPS), nib.Nifti1Image(STACK, np.eye(4))):
        np.testing.assert_allclose(t_map(SecondLevelModel(**EQUAL).fit(given)), expected, 1e-3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("contrast", ["age", "intercept - 0.5*age", [0, 1], np.eye(2)])
def test_a_design_gives_what_it_gives_with_nilearn(contrast):
    mask = nib.Nifti1Image(np.ones((5, 4, 3), np.uint8), np.eye(4))
    theirs = nilearn.SecondLevelModel(mask).fit(MAPS, design_matrix=DESIGN)
    ours = SecondLevelModel(mask, **EQUAL).fit(MAPS, design_matrix=DESIGN)
    np.testing.assert_allclose(t_map(ours, contrast), t_map(theirs, contrast), 1e-3, 1e-4)


def test_a_frame_of_maps_meets_its_confounds_by_label():
    frame = pd.DataFrame({"subject_label": LABELS, "map_name": "a", "effects_map_path": MAPS})
    other = frame.assign(map_name="b", effects_map_path=MAPS[::-1])
    confounds = pd.DataFrame({"subject_label": LABELS, "age": AGE}).sample(frac=1, random_state=0)
    shuffled = pd.concat([other, frame]).sample(frac=1, random_state=1)
    model = SecondLevelModel(**EQUAL).fit(shuffled, confounds)
    expected = t_map(SecondLevelModel(**EQUAL).fit(MAPS, design_matrix=DESIGN), "age")
    np.testing.assert_allclose(t_map(model, "age", "a"), expected, 1e-4)


def test_first_level_chooses_whose_maps_are_taken(small):
    models = [fitted(small, number) for number in (1, 2, 3)]
    group = SecondLevelModel(first_level="btrr", **EQUAL).fit(models)
    own = [values(model.compute_contrast(CONTRAST, None, "effect_size")) for model in models]
    mean = values(group.compute_contrast(None, CONTRAST, None, "effect_size"))
    inside = values(group.mask_img_) > 0
    np.testing.assert_allclose(mean[inside], np.mean(own, axis=0)[inside], atol=1e-5)
    with pytest.raises(BidsBayesError, match="first_level_contrast"):
        group.compute_contrast()
    with pytest.raises(BidsBayesError, match="given twice"):
        group.fit([models[0]] * 3)


def test_every_argument_of_nilearns_is_honoured_or_refused_by_name():
    ours = inspect.signature(SecondLevelModel).parameters
    for name, parameter in inspect.signature(nilearn.SecondLevelModel).parameters.items():
        SecondLevelModel(**{name: parameter.default})
        if name not in ours:
            with pytest.raises(BidsBayesError, match=name):
                SecondLevelModel(**{name: np.eye(3)})


@pytest.mark.parametrize(
    ("maps", "design", "message"),
    [
        (MAPS, DESIGN[1:], "design_matrix has 11 rows"),
        (MAPS, DESIGN.assign(twice=2 * AGE), "rank deficient"),
        (MAPS, DESIGN.assign(site="a"), "column site: 'a' is not a number"),
        (MAPS, DESIGN.assign(age=[np.nan, *AGE[1:]]), "missing"),
        ([*MAPS[1:], MAPS[0].slicer[1:]], None, r"second_level_input\[11\] is on another grid"),
        ([*MAPS[1:], nib.Nifti1Image(STACK, np.eye(4))], None, "12 volumes"),
        (MAPS[:1], None, "at least 2"),
        (pd.DataFrame({"subject_label": LABELS}), None, "no column map_name"),
    ],
)
def test_bad_inputs_are_refused_with_the_cause(maps, design, message):
    with pytest.raises(BidsBayesError, match=message):
        SecondLevelModel().fit(maps, design_matrix=design)


def test_a_design_in_another_order_than_the_files_is_refused(tmp_path):
    paths = [tmp_path / f"sub-{label}_effect.nii" for label in LABELS]
    for path, image in zip(paths, MAPS, strict=True):
        image.to_filename(path)
    with pytest.raises(BidsBayesError, match="order of the inputs"):
        SecondLevelModel().fit(paths, design_matrix=DESIGN.assign(participant_id=LABELS[::-1]))


def test_models_of_time_series_refuse_effect_maps():
    with pytest.raises(BidsBayesError, match="its own participant level"):
        SecondLevelModel(estimator="mvdlm").fit(MAPS)


def test_min_coverage_analyses_a_voxel_in_those_who_have_it():
    holed = STACK.copy()
    holed[0, 0, 0, :2] = np.nan
    image = nib.Nifti1Image(holed, np.eye(4))
    assert t_map(SecondLevelModel(**EQUAL).fit(image))[0, 0, 0] == 0
    found = t_map(SecondLevelModel(min_coverage=0.8, **EQUAL).fit(image))[0, 0, 0]
    assert found == pytest.approx(stats.ttest_1samp(STACK[0, 0, 0, 2:], 0).statistic, rel=1e-3)
