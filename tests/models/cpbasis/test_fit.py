import pickle

import numpy as np
import pytest

from benchmarks.parts.cpbasis import max_t, real_maps
from bids_bayes.errors import DataError
from bids_bayes.inference.summaries import summarize_draws
from bids_bayes.models.base.configuration import configure
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import Subject, group_of
from bids_bayes.models.base.results import Key
from bids_bayes.models.fitting import decide, fit
from bids_bayes.simulate.noise import smooth_noise, spheres
from bids_bayes.simulate.surface import small_brain
from bids_bayes.space.grid import Grid

SHORT = {"rank": 4, "sweeps": 5, "draws": 200}
MEAN = Key("c", "intercept")
SHAPE = (14, 14, 10)
BLOB = spheres(SHAPE, [(6, 7, 4)], 3).ravel()


def group(maps, shape=SHAPE, **covariates):
    subjects = [Subject(f"sub-{i}", {"c": row}) for i, row in enumerate(maps.astype(np.float32))]
    return group_of(Grid(np.ones(shape, bool), (3.0, 3.0, 3.0)), subjects, "c", covariates)


def noise(count, shape=SHAPE, seed=0):
    return smooth_noise(np.random.default_rng(seed), count, shape, 2.5, 0.0).reshape(count, -1)


def signs(data, key=MEAN, seed=0, **settings):
    result = fit("cpbasis", data, settings=SHORT | settings, context=Context(seed))
    return decide("cpbasis", result.posteriors[key], data.domain, level="group").sign


def test_a_blob_is_found_more_fully_than_by_a_permutation_test():
    ours = theirs = astray = 0
    for seed in range(5):
        maps = noise(20, seed=seed) + BLOB
        flagged = signs(group(maps), seed=seed) != 0
        ours += flagged[BLOB].sum()
        astray += flagged[~spheres(SHAPE, [(6, 7, 4)], 5).ravel()].any()
        theirs += max_t(maps, np.random.default_rng(seed))[BLOB].sum()
    assert ours > 1.3 * theirs > 0
    assert astray <= 1


def test_a_strong_blob_does_not_spill_over_its_edge():
    flagged = signs(group(noise(20) - 20 * BLOB))
    np.testing.assert_array_equal(flagged, -1 * BLOB)


def test_a_covariate_gets_its_own_map_in_its_own_units():
    age = np.linspace(20, 60, 24)
    data = group(noise(24) + 0.2 * np.outer(age - 40, BLOB), age=age)
    result = fit("cpbasis", data, settings=SHORT)
    assert result.posteriors[Key("c", "age")].effect[BLOB].mean() == pytest.approx(0.2, rel=0.1)
    assert signs(data, Key("c", "age"))[BLOB].all()
    assert not signs(data).any()


@pytest.mark.parametrize("count", [4, 12])
def test_the_family_wise_error_is_near_its_level(count):
    shape = (6, 6, 6)
    errors = [
        signs(group(noise(count, shape, s), shape), seed=s, sweeps=1).any() for s in range(250)
    ]
    assert 0.01 < np.mean(errors) < 0.05 + 2.5 * np.sqrt(0.05 * 0.95 / 250)


def test_a_small_noisy_group_gives_no_false_differences():
    shape, small = (6, 6, 6), np.arange(24) < 5

    def rate(**settings):
        maps = (noise(24, shape, seed) * (1 + small[:, None]) for seed in range(40))
        groups = (group(each, shape, small=small * 1.0) for each in maps)
        return np.mean(
            [signs(each, Key("c", "small"), rank=0, **settings).any() for each in groups]
        )

    assert rate() <= 0.1 < 0.25 < rate(**{"glm.variances": "equal"})


def test_a_blob_is_found_where_some_participants_lack_voxels():
    maps = noise(16) + 2.5 * BLOB
    maps[:3, : BLOB.size // 2] = np.nan
    flagged = signs(group(maps)) != 0
    assert flagged[BLOB].mean() > 0.9 and flagged[~BLOB].mean() < 0.002


@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize(
    ("count", "shape"), [(3, (9, 1, 1)), (3, (8, 7, 1)), (5, (1, 1, 1)), (1000, (3, 1, 3))]
)
def test_extreme_sizes_give_the_mean(count, shape, preset):
    maps = noise(count, shape) + 10
    data = group(maps, shape)
    settings = {"folds": 3, "fold_sweeps": 1, "sweeps": 10, "draws": 100}
    posterior = fit("cpbasis", data, preset=preset, settings=settings).posteriors[MEAN]
    np.testing.assert_allclose(posterior.effect, maps.mean(axis=0), atol=1)
    assert (posterior.variance > 0).all()
    assert (decide("cpbasis", posterior, data.domain, level="group").sign == 1).all()


def test_voxels_that_never_vary_do_no_harm():
    maps = noise(12) + 3 * BLOB
    maps[:, :700] = 0
    flagged = signs(group(maps))
    assert flagged[700:][BLOB[700:]].all() and not flagged[:700].any()


def test_maps_of_zeros_are_refused():
    with pytest.raises(DataError, match="all zero"), np.errstate(all="ignore"):
        fit("cpbasis", group(np.zeros((5, 9)), (9, 1, 1)))


@pytest.mark.parametrize("remainder", ["keep", "drop"])
def test_units_change_no_decision(remainder):
    maps = noise(15) + 1.5 * BLOB
    first, second = (signs(group(maps * unit), remainder=remainder) for unit in (1, 1000))
    assert first.any()
    np.testing.assert_array_equal(first, second)


def test_threads_and_pickling_change_nothing():
    data, settings = group(noise(8) + BLOB), SHORT | {"rank": "auto", "ranks": (1, 3)}
    one, two = (
        fit("cpbasis", data, settings=settings, context=Context(3, threads)).posteriors[MEAN]
        for threads in (1, 2)
    )
    copy = pickle.loads(pickle.dumps(two))
    for (_, first), (_, second) in zip(one.draws.blocks(), copy.draws.blocks(), strict=True):
        np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("remainder", ["keep", "drop"])
def test_the_draws_agree_with_the_summaries(remainder):
    shape, settings = (6, 6, 2), SHORT | {"remainder": remainder, "draws": 4000}
    posterior = fit("cpbasis", group(noise(60, shape), shape), settings=settings).posteriors[MEAN]
    drawn = summarize_draws(posterior.draws, 72, diagnose=False)
    assert np.median(drawn.variance / posterior.variance) == pytest.approx(1, abs=0.07)
    error = (drawn.maps["upper"] - posterior.maps["upper"]) / np.sqrt(posterior.variance)
    assert np.abs(error).max() < 0.3


def test_the_basis_the_loadings_and_the_curve_are_returned():
    rng = np.random.default_rng(0)
    factors = [rng.normal(1, 0.2, (12, 3)), *(rng.standard_normal((n, 3)) for n in SHAPE)]
    truth = 5 * np.einsum("nr,ir,jr,kr->nijk", *factors).reshape(12, -1)
    maps = truth + 4 * rng.standard_normal(truth.shape)
    result = fit("cpbasis", group(maps), settings={"ranks": (1, 4, 40), "folds": 4, "draws": 100})
    (basis,), (curve, loadings) = result.images, result.tables
    assert list(curve.columns["chosen"]) == [False, True, False]
    assert loadings.columns["observation"] == [f"sub-{i}" for i in range(12)]
    weights = np.column_stack([loadings.columns[f"basis_{r}"] for r in (1, 2, 3, 4)])
    assert np.linalg.norm(weights @ basis.values - truth) < 0.1 * np.linalg.norm(truth)


def test_the_paper_preset_has_the_published_choices():
    paper = configure("cpbasis", "group", "paper")
    assert (paper.rules["simbas"].alpha, paper.rules["simbas"].min_cluster_mm3) == (0.01, 125 * 8)
    assert "inverse-Wishart" in paper.stage.methods(paper.settings)
    assert len(paper.settings.ranks) == 15


def test_the_known_peak_of_emotionreg_is_found_with_support(shared_data):
    _, count, peak_found, unsupported, _ = real_maps(quick=True).rows[0]
    assert count > 100 and peak_found and unsupported <= 0.05


def test_a_patch_is_found_on_a_surface():
    geometry = small_brain()
    domain = geometry.domain(np.ones(geometry.shape, bool))
    patch = np.isin(np.arange(domain.n_voxels), domain.neighbourhood(4)[10])
    maps = np.random.default_rng(0).standard_normal((16, domain.n_voxels)) + 2.5 * patch
    subjects = [Subject(f"sub-{i}", {"c": row}) for i, row in enumerate(maps)]
    np.testing.assert_array_equal(signs(group_of(domain, subjects, "c")), patch)
