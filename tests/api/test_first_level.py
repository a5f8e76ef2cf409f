import inspect
import pickle
import subprocess
import sys

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm import first_level as nilearn

from bids_bayes.api import BidsBayesError, FirstLevelModel
from bids_bayes.simulate.dataset import ATLAS
from tests.api.study import CONTRAST, SMALL, files, fitted, in_memory, table, values

MASK = SMALL.mask()


@pytest.fixture(scope="module")
def glm(small):
    return fitted(small, estimator="glm")


@pytest.fixture(scope="module")
def btrr(small):
    return fitted(small, atlas=small / ATLAS)


@pytest.fixture
def own(small):
    paths = files(small, 1)
    return in_memory(paths["bold"]), table(paths["events"])


def effect(model, contrast=CONTRAST):
    return values(model.compute_contrast(contrast, output_type="effect_size"))[MASK]


def test_importing_the_api_starts_no_nipype():
    code = "import sys, bids_bayes.api; sys.exit('nipype' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("hrf", ["glover", "spm + derivative + dispersion"])
def test_a_script_gives_what_it_gives_with_nilearn(small, hrf):
    runs = [files(small, number) for number in (1, 2)]
    options = {"t_r": 2, "slice_time_ref": 0.5, "hrf_model": hrf, "high_pass": 0.01}
    options |= {"noise_model": "ar1", "standardize": False, "mask_img": runs[0]["mask"]}
    events = [table(run["events"]).assign(modulation=[1, 2, 2, 1, 3]) for run in runs]
    inputs = [run["bold"] for run in runs], events, [table(run["confounds"]) for run in runs]
    kept = [np.arange(6, 80), np.r_[0:40, 43:80]]
    theirs = nilearn.FirstLevelModel(**options).fit(*inputs, sample_masks=kept)
    ours = FirstLevelModel(**options, estimator="glm").fit(*inputs, sample_masks=kept)
    columns = [model.design_matrices_[1] for model in (theirs, ours)]
    assert list(columns[0]) == list(columns[1])
    np.testing.assert_allclose(columns[1].face.iloc[kept[1]], columns[0].face, atol=0.06)
    expected, found = (m.compute_contrast(CONTRAST, output_type="all") for m in (theirs, ours))
    assert set(found) > set(expected)
    for name in ("effect_size", "z_score", "stat", "p_value"):
        a, b = values(expected[name])[MASK], values(found[name])[MASK]
        assert np.corrcoef(a, b)[0, 1] > 0.95, name
        # nilearn's tests are more liberal, since its AR(1) coefficient is not corrected for bias.
        assert name != "effect_size" or b.std() == pytest.approx(a.std(), rel=0.05)
        np.testing.assert_allclose(found[name].affine, SMALL.affine)


def test_scans_outside_the_sample_mask_do_not_count(own):
    bold, events = own
    spoilt = values(bold).copy()
    spoilt[..., 20:23] *= 3
    kept = np.r_[0:20, 23:80]
    a, b = (
        effect(FirstLevelModel(2, estimator="glm", mask_img=False).fit(each, events, None, kept))
        for each in (bold, nib.Nifti1Image(spoilt, bold.affine))
    )
    np.testing.assert_allclose(a, b, atol=1e-4)


def test_an_image_changed_after_loading_is_not_read_from_its_file(small, own):
    bold = nib.load(files(small, 1)["bold"])
    bold.set_sform(moved(bold).affine)
    model = FirstLevelModel(2, estimator="glm", mask_img=False).fit(bold, own[1])
    np.testing.assert_allclose(model.mask_img_.affine, moved(own[0]).affine)


def test_a_run_as_a_list_of_volumes_or_as_a_pair_of_files(own, tmp_path):
    bold, events = own
    nib.Nifti1Pair(values(bold), bold.affine).to_filename(tmp_path / "run.img")
    model = FirstLevelModel(2, estimator="glm")
    expected = effect(model.fit(bold, events))
    for same in ([nib.four_to_three(bold)], tmp_path / "run.img"):
        np.testing.assert_array_equal(effect(model.fit(same, events)), expected)


def test_mistimed_onsets_are_named_whatever_the_estimator(own):
    model = FirstLevelModel(2).fit(own[0], own[1].assign(onset=own[1].onset + 6))
    model.compute_contrast(CONTRAST, output_type="active")
    assert any("onset_shift=-6" in warning for warning in model.warnings_)


def test_weights_and_lists_are_the_same_contrast(glm):
    assert list(glm.design_matrices_[0])[:2] == ["face", "house"]
    full = np.zeros(glm.design_matrices_[0].shape[1])
    full[:2] = 1, -1
    for same in (full, [1, -1], [full], [CONTRAST]):
        np.testing.assert_array_equal(effect(glm, same), effect(glm))
    np.testing.assert_allclose(effect(glm, [-2, 2]), -2 * effect(glm), atol=1e-3)


def test_an_f_contrast_of_one_row_is_t_squared(glm):
    t, f = (values(glm.compute_contrast(CONTRAST, kind, "stat"))[MASK] for kind in "tF")
    np.testing.assert_allclose(f, t**2, rtol=1e-2, atol=1e-2)
    assert values(glm.compute_contrast(np.eye(2), output_type="F")).max() > 20


def test_a_design_matrix_gives_what_its_events_do(own, glm):
    model = FirstLevelModel(estimator="glm", mask_img=glm.mask_img_)
    model.fit(own[0], design_matrices=glm.design_matrices_)
    np.testing.assert_allclose(effect(model), effect(glm), atol=0.02)
    design, series = glm.design_matrices_[0], values(own[0])[MASK].T
    plain = np.linalg.lstsq(design, 100 * series / series.mean(axis=0))[0]
    assert np.corrcoef(effect(model, "trans_x"), plain[list(design).index("trans_x")])[0, 1] > 0.8


def test_another_threshold_refits_nothing(small, monkeypatch):
    model = fitted(small)
    before = values(model.compute_contrast(CONTRAST, output_type="ppm")).sum()
    monkeypatch.setattr("bids_bayes.standalone.prepared.fit_configured", None)
    model.settings = {"ppm.min_effect": 2.5}
    assert values(model.compute_contrast(CONTRAST, output_type="ppm")).sum() < before
    assert "2.5" in model.describe(CONTRAST)["guarantees"]["ppm"]


def test_a_fitted_model_can_be_sent_to_another_process(glm):
    np.testing.assert_array_equal(
        effect(pickle.loads(pickle.dumps(glm)), "face"), effect(glm, "face")
    )


def test_a_bayesian_z_score_says_what_it_is(btrr, caplog, monkeypatch):
    monkeypatch.setattr("bids_bayes.api.results.log.handlers", [caplog.handler])
    maps = {
        name: values(m)[MASK] for name, m in btrr.compute_contrast(CONTRAST, None, "all").items()
    }
    score = values(btrr.compute_contrast(CONTRAST))[MASK]
    np.testing.assert_allclose(score * np.sqrt(maps["effect_variance"]), maps["effect_size"], 1e-4)
    assert "no test statistic" in caplog.text


@pytest.mark.filterwarnings("ignore")
def test_arviz_gets_the_draws_of_voxels_and_regions(small, btrr):
    arviz = pytest.importorskip("arviz")
    peak, other = (tuple(np.argwhere(SMALL.truth(name))[2]) for name in ("face", "house"))
    pair = np.zeros(MASK.shape, np.uint8)
    pair[peak] = pair[other] = 1
    regions = {"pair": nib.Nifti1Image(pair, SMALL.affine)}
    data = btrr.to_arviz(CONTRAST, voxels=[peak, other], regions=regions)
    mean = values(btrr.compute_contrast(CONTRAST, output_type="effect_size"))
    draws = data.posterior.effect
    np.testing.assert_allclose(draws.mean(("chain", "draw")), [mean[peak], mean[other]], atol=0.1)
    np.testing.assert_allclose(data.posterior.region_effect[..., 0], draws.mean("voxel"), atol=1e-5)
    assert len(arviz.summary(data)) == 3
    named = btrr.to_arviz(CONTRAST, regions=["left posterior superior"]).posterior.region_effect
    assert float(named.mean()) == pytest.approx(mean[values(small / ATLAS) == 2].mean(), abs=0.03)


def test_every_argument_of_nilearns_is_honoured_or_refused_by_name():
    ours = inspect.signature(FirstLevelModel).parameters
    for name, parameter in inspect.signature(nilearn.FirstLevelModel).parameters.items():
        FirstLevelModel(**{name: parameter.default})
        if name not in ours:
            with pytest.raises(BidsBayesError, match=name):
                FirstLevelModel(**{name: np.eye(3)})


@pytest.mark.parametrize(
    "option",
    [
        {"hrf_model": "fir"},
        {"drift_model": "polynomial"},
        {"noise_model": "ols"},
        {"standardize": True},
        {"signal_scaling": False},
        {"minimize_memory": False},
        {"high_pass": 128},
        {"estimator": "btr"},
        {"smoothing": 5},
    ],
    ids=lambda option: next(iter(option)),
)
def test_values_that_are_not_honoured_are_refused_by_name(option):
    with pytest.raises(BidsBayesError, match=next(iter(option))):
        FirstLevelModel(t_r=2, **option)


def moved(image):
    return nib.Nifti1Image(values(image), image.affine + np.eye(4, k=3) * 9)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda b, e: (b.slicer[..., 0], e), r"^run_imgs\[0\] has too few scans"),
        (lambda b, e: (values(b), e), r"run_imgs\[0\] is a ndarray"),
        (lambda b, e: ([b, b.slicer[1:]], [e, e]), r"run_imgs\[1\] is on another grid.*shape"),
        (lambda b, e: ([b, moved(b)], [e, e]), "another grid.*affine"),
        (lambda b, e: ([b, b], e), "events has 1 item"),
        (lambda b, e: (b, e.drop(columns="onset")), r"events\[0\] has no column 'onset'"),
        (lambda b, e: (b, e.iloc[:0]), "no rows"),
        (lambda b, e: (b, e.assign(onset=e.onset * 1000)), "milliseconds"),
        (lambda b, e: (b, e, np.eye(70, 2)), r"confounds\[0\] has 70 rows"),
        (lambda b, e: (b, e, pd.DataFrame({"x": [np.nan, *range(79)]})), "column x.*missing"),
        (lambda b, e: (b, e, None, [80]), "sample mask"),
        (lambda b, e: (b, None, None, None, e.iloc[:, :2]), r"design_matrices\[0\] has 5 rows"),
        (lambda b, e: (b,), "events"),
    ],
)
def test_bad_data_are_refused_with_the_cause(own, spoil, message):
    model = FirstLevelModel(t_r=2, estimator="glm").fit(*own)
    with pytest.raises(BidsBayesError, match=message):
        model.fit(*spoil(*own))
    with pytest.raises(BidsBayesError, match="Call fit first"):
        model.compute_contrast(CONTRAST)


def test_a_mask_on_another_grid_is_refused(own, glm):
    with pytest.raises(BidsBayesError, match="mask_img is on another grid"):
        FirstLevelModel(t_r=2, mask_img=moved(glm.mask_img_)).fit(*own)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda m: m.compute_contrast("face - hose"), "'hose', which is not a condition"),
        (lambda m: m.compute_contrast(np.ones(40)), "40 weights"),
        (lambda m: m.compute_contrast("trans_x"), "confound"),
        (lambda m: m.compute_contrast(np.eye(2)), "Only glm"),
        (lambda m: m.compute_contrast(CONTRAST, output_type="p_value"), "Valid: .*active"),
        (lambda m: m.to_arviz(CONTRAST, voxels=[(0, 0, 0)]), "not analysed"),
        (lambda m: m.to_arviz(CONTRAST, regions=["left"]), "left posterior"),
    ],
)
def test_bad_questions_are_refused_with_the_cause(btrr, ask, message):
    with pytest.raises(BidsBayesError, match=message):
        ask(btrr)
