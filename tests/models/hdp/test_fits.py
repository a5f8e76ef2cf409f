import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

from bids_bayes.design.hrf import convolve
from bids_bayes.design.matrix import make_design
from bids_bayes.design.types import Contrast
from bids_bayes.errors import MissingInputError, UsageError
from bids_bayes.inference.posterior import Posterior
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import Part, ParticipantData, Run
from bids_bayes.models.base.results import Fit, Key
from bids_bayes.models.fitting import decide, fit
from bids_bayes.models.hdp.group import check_samples
from bids_bayes.models.hdp.response import poisson_response
from bids_bayes.models.hdp.spec import HdpSettings
from bids_bayes.models.hdp.units import choose_units
from bids_bayes.simulate.hdp_study import delayed_run, simulate_study
from bids_bayes.simulate.noise import blocks
from bids_bayes.space.grid import Grid
from tests.models.hdp.studies import DIFFERENCE, QUICK, as_group, two_condition_run

VB = QUICK | {"method": "vb"}
KEY = Key("difference")
GRID = Grid(np.ones((6, 5, 4), bool), regions=np.arange(120) // 20, region_names=tuple("uvwxyz"))
TRUTH = np.repeat([0, 2.5, 0, 0, -2.5, 0], 20)


def participant(seed, truth=TRUTH, factor=1, **options):
    """Both conditions respond everywhere, and the second run lacks one of them."""
    rng = np.random.default_rng(seed)
    runs = (
        two_condition_run(rng, 131, {"a": 1 + truth, "b": np.ones(len(truth))}, **options),
        two_condition_run(rng, 100, {"a": 1 + truth}, repetition_time=1.5, **options),
    )
    runs = tuple(replace(run, bold=run.bold * factor) for run in runs)
    return ParticipantData(GRID, runs, (DIFFERENCE,))


def table(result, suffix):
    return next(each for each in result.tables if each.suffix == suffix)


@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize("method", ["mcmc", "vb"])
def test_a_participant_has_the_true_signs_and_delay_at_any_scale(method, preset):
    options = {"preset": preset, "settings": QUICK | {"method": method}}
    shape = {"response": poisson_response(5.0)} if preset == "paper" else {}
    result = pickle.loads(pickle.dumps(fit("hdp", participant(0, **shape), **options)))
    posterior = result.posteriors[KEY]
    sign = decide("hdp", posterior, GRID).sign
    assert np.mean(sign == np.sign(TRUTH)) > 0.97
    assert np.abs(posterior.effect - TRUTH).mean() < 0.15
    assert posterior.maps["delay"][TRUTH > 0].mean() == pytest.approx(5, abs=0.4)
    centres = np.append(0, table(result, "atoms").columns["effect"])
    assert np.abs(centres[result.images[0].values] - TRUTH).mean() < 0.25
    scaled = fit("hdp", participant(0, factor=1000, **shape), **options).posteriors[KEY]
    np.testing.assert_array_equal(decide("hdp", scaled, GRID).sign, sign)
    np.testing.assert_allclose(scaled.effect / 1000, posterior.effect, atol=0.1)


@pytest.mark.parametrize("method", ["mcmc", "vb"])
@pytest.mark.parametrize("truth", [[3.0], [3.0, 0, 0, 0, 0, 0, 0, 0, 300.0]])
def test_tiny_images_with_a_constant_voxel_or_a_huge_effect(truth, method):
    data = participant(1, np.array(truth))
    for run in data.runs:
        run.bold[:, 1:2] = 0
    grid = Grid(np.ones((len(truth), 1, 1), bool))
    result = fit("hdp", replace(data, domain=grid), settings=QUICK | {"method": method})
    posterior = result.posteriors[KEY]
    assert all(np.isfinite(each).all() for each in posterior.maps.values())
    np.testing.assert_array_equal(decide("hdp", posterior, grid).sign, np.sign(truth))
    np.testing.assert_allclose(posterior.effect, truth, atol=0.8, rtol=0.1)


@pytest.fixture(scope="module")
def paper_study():
    study = simulate_study(0, n_subjects=12, shape=(15, 15, 1))
    fits = [fit("hdp", study.participant(i), settings=VB) for i in range(12)]
    data = as_group(study.grid, fits, "task")
    return (
        study,
        data,
        {m: fit("hdp", data, settings=QUICK | {"method": m}) for m in ("mcmc", "vb")},
    )


def subject_maps(result, name):
    return np.array([each.maps[name] for key, each in result.posteriors.items() if key.subject])


@pytest.mark.parametrize("method", ["mcmc", "vb"])
def test_the_joint_fit_finds_the_voxels_and_the_groups(paper_study, method):
    study, _, results = paper_study
    result, active = results[method], study.effect != 0
    found = subject_maps(result, "ppi") > 0.9
    assert found[np.abs(study.effect) > 0.5].mean() > 0.9
    assert (found & ~active).sum() <= 0.02 * found.sum()
    np.testing.assert_array_equal(table(result, "clusters").columns["cluster"], study.groups + 1)
    images = {(each.key.desc, each.stat): each.values for each in result.images}
    assert np.corrcoef(images["subjects", "share"], active.mean(axis=0))[0, 1] > 0.75
    second = study.effect[study.groups == 1].mean(axis=0)
    assert np.corrcoef(images["cluster2", "effect"], second)[0, 1] > 0.8


def test_the_variational_objective_never_falls(paper_study):
    objective = table(paper_study[2]["vb"], "traces").columns["objective"]
    assert len(objective) > 10
    assert np.diff(objective).min() > -1e-7 * abs(objective[-1])


def test_the_two_methods_agree(paper_study):
    gap = np.abs(np.subtract(*(subject_maps(each, "ppi") for each in paper_study[2].values())))
    assert gap.mean() < 0.01 and np.quantile(gap, 0.99) < 0.1


@pytest.mark.parametrize("method", ["mcmc", "vb"])
def test_threads_change_nothing(paper_study, method):
    _, data, results = paper_study
    threaded = fit("hdp", data, settings=QUICK | {"method": method}, context=Context(threads=3))
    for key, posterior in results[method].posteriors.items():
        np.testing.assert_array_equal(threaded.posteriors[key].effect, posterior.effect)


def test_participants_fitted_otherwise_or_not_at_all_are_refused(paper_study):
    data = paper_study[1]
    with pytest.raises(UsageError, match=r"sub-00 was fitted with hdp.wavelet=db4 \(now haar\)"):
        fit("hdp", data, settings=VB | {"wavelet": "haar"})
    with pytest.raises(UsageError, match="only 12 participants"):
        fit("hdp", data, settings=VB | {"groups": 13})
    subjects = {**data.subjects, "sub-03": replace(data.subjects["sub-03"], stored={})}
    with pytest.raises(MissingInputError, match="sub-03 has no hdp statistics"):
        fit("hdp", replace(data, subjects=subjects), settings=VB)


@pytest.fixture(scope="module")
def covariate_study():
    """A mean effect in one region, a slope in another, and opposite responses in a third."""
    score = np.linspace(-1, 1, 10)
    truths = [np.repeat([0, 2, 3 * x, 2 * (-1) ** i, 0, 0], 20) for i, x in enumerate(score)]
    return [participant(i, truth) for i, truth in enumerate(truths)], score


@pytest.mark.parametrize("unit", ["voxel", "region"])
def test_population_terms_treat_subjects_as_random(covariate_study, unit):
    (datasets, score), settings = covariate_study, VB | {"unit": unit}
    fits = [fit("hdp", each, settings=settings) for each in datasets]
    result = fit("hdp", as_group(GRID, fits, "difference", {"score": score}), settings=settings)
    for term, region, size in (("intercept", 1, 2), ("score", 2, 3)):
        posterior = result.posteriors[KEY._replace(term=term)]
        sign = decide("hdp", posterior, GRID, level="group").sign
        assert np.mean(sign == (GRID.regions == region)) > 0.98
        assert posterior.effect[GRID.regions == region].mean() == pytest.approx(size, rel=0.15)
    if unit == "region":
        assert list(table(result, "regions").columns["region"]) == list("uvwxy")
        renamed = replace(GRID, region_names=tuple("abcdef"))
        with pytest.raises(UsageError, match="another atlas"):
            fit("hdp", as_group(renamed, fits, "difference"), settings=settings)


def test_sessions_are_subtracted_and_small_samples_are_reported(covariate_study):
    fits = [fit("hdp", each, settings=VB) for each in covariate_study[0]]
    data = as_group(GRID, fits, "difference")
    labels, sample = list(data.subjects), data.samples[0]
    pairs = tuple(
        (Part(first, "difference"), Part(second, "difference", -1.0))
        for first, second in zip(labels[::2], labels[1::2], strict=True)
    )
    paired = replace(
        sample, observations=pairs, design=replace(sample.design, matrix=np.ones((5, 1)))
    )
    result = fit("hdp", replace(data, samples=(paired,)), settings=VB)
    effect = result.posteriors[KEY._replace(term="intercept")].effect
    assert effect[GRID.regions == 3].mean() == pytest.approx(4, rel=0.1)
    assert abs(effect[GRID.regions == 1].mean()) < 0.2
    few = fit("hdp", as_group(GRID, fits[:2], "difference"), settings=VB)
    assert all(key.subject for key in few.posteriors)
    assert any("Terms left out: intercept" in warning for warning in few.warnings)


def test_the_population_allows_each_group_its_own_variance():
    rng, small = np.random.default_rng(0), np.arange(20) < 4
    grid, stored = Grid(np.ones((600, 1, 1), bool)), fit("hdp", participant(0), settings=VB).stored
    fits = []
    for estimate in rng.normal(0, np.where(small, 4, 1)[:, None], (20, 600)):
        arrays = {name: np.tile(each, 5) for name, each in stored.voxel_arrays.items()}
        arrays["estimate_0"] = np.tile(estimate, (12, 1))
        posteriors = {KEY: Posterior(estimate, estimate)}
        fits.append(Fit(posteriors, stored=replace(stored, voxel_arrays=arrays)))
    data = as_group(grid, fits, "difference", {"small": 1.0 * small})
    counts = []
    for variances in ("unequal", "equal"):
        result = fit("hdp", data, settings=VB | {"glm.variances": variances, "max_iterations": 30})
        counts.append(np.sum(result.posteriors[KEY._replace(term="small")].maps["ppi"] > 0.95))
    assert counts[0] <= 1 and counts[1] > 10


def test_statistics_that_name_no_response_are_poisson_and_are_not_mixed_with_others():
    poisson = {"response": "poisson", "max_delay": 8.0}
    fits = [fit("hdp", participant(seed), settings=VB | poisson) for seed in range(2)]
    expected = fit("hdp", as_group(GRID, fits, "difference"), settings=VB | poisson)
    for each in fits:
        named = json.loads(each.stored.arrays["settings"].item())
        del named["response"]
        each.stored.arrays["settings"] = np.array(json.dumps(named))
    result = fit("hdp", as_group(GRID, fits, "difference"), settings=VB)
    np.testing.assert_array_equal(subject_maps(result, "delay"), subject_maps(expected, "delay"))
    assert "Poisson" in result.methods[0] and "Poisson" in result.warnings[0]
    mixed = as_group(GRID, [fit("hdp", participant(2), settings=VB), *fits], "difference")
    with pytest.raises(UsageError, match="sub-01 was fitted with hdp.response=poisson"):
        check_samples(mixed.samples, HdpSettings(memory_points=6), mixed.subjects)
    visits = replace(mixed.samples[0].design, people=np.array([0, 0, 1]))
    with pytest.raises(UsageError, match="hdp"):
        check_samples([replace(mixed.samples[0], design=visits)], HdpSettings())


def test_an_undershoot_is_not_taken_for_the_next_condition():
    events = {"a": blocks(600, 12, 36, 4), "b": blocks(600, 12, 36, 16)}
    noise = np.random.default_rng(0).normal(size=(300, 120))
    run = delayed_run(make_design(np.arange(300) * 2.0, events), {"a": 8.0 * (TRUTH > 0)}, noise)
    data = ParticipantData(GRID, (run,), (Contrast("difference", ({"b": 1.0},)),))
    default, paper = (
        decide("hdp", fit("hdp", data, preset=preset, settings=VB).posteriors[KEY], GRID).sign
        for preset in ("default", "paper")
    )
    assert not default.any() and np.mean(paper[TRUTH > 0] == -1) > 0.5


@pytest.mark.parametrize("size", [1.5, 6.0])
def test_early_and_late_delays_are_recovered_with_honest_sds(size):
    rng, true = np.random.default_rng(1), np.linspace(3, 9, 120)
    design = make_design(np.arange(200) * 2.0, {"a": blocks(400, 14, 22, 4)})
    run = delayed_run(design, {"a": np.full(120, size)}, rng.normal(size=(200, 120)), true)
    data = ParticipantData(GRID, (run,), (Contrast("difference", ({"a": 1.0},)),))
    maps = fit("hdp", data, settings=VB).posteriors[KEY].maps
    error = maps["delay"] - true
    assert np.abs(error.reshape(6, -1).mean(axis=1)).max() < 0.5
    assert np.mean(np.abs(error) < 1.96 * maps["delaysd"]) > 0.85
    assert 0.4 < np.std(error / maps["delaysd"]) < 1.25


def test_regions_are_mutual_neighbours_and_need_an_atlas():
    grid = Grid(np.ones((20, 1, 1), bool), regions=np.arange(1, 21), region_names=("r",) * 20)
    neighbours = choose_units(grid, "region").neighbours()
    edges = {(a, b) for a, row in enumerate(neighbours) for b in row if b >= 0}
    assert edges == {(b, a) for a, b in edges}
    assert sorted(neighbours[10]) == [7, 8, 9, 11, 12, 13]
    with pytest.raises(UsageError, match="--atlas"):
        choose_units(replace(grid, regions=None), "region")


def test_unwise_settings_are_reported():
    crowded = fit("hdp", participant(0), settings=VB | {"coupling": 1.0, "max_iterations": 2})
    unfinished, prior = crowded.posteriors[KEY].warnings
    assert "hdp.max_iterations" in unfinished and "most voxels active" in prior
    with pytest.raises(UsageError, match="hdp.min_delay"):
        fit("hdp", participant(0), settings={"min_delay": 12})


def test_a_range_that_misses_the_delay_is_reported():
    (warning,) = fit("hdp", participant(0), settings=VB | {"max_delay": 3}).posteriors[KEY].warnings
    assert "end of the range" in warning
    assert not fit("hdp", participant(0), settings=VB).posteriors[KEY].warnings


def test_a_design_too_fast_to_tell_the_sign_is_reported():
    rng, times, events = np.random.default_rng(0), np.arange(300) * 2.0, blocks(600, 6, 6)
    signal = np.outer(convolve(events, times, poisson_response(7.0)), rng.normal(2, 0.2, 120))
    bold = signal * (TRUTH != 0) + rng.normal(size=signal.shape)
    run = Run(bold.astype(np.float32), make_design(times, {"a": events}))
    data = ParticipantData(GRID, (run,), (Contrast("difference", ({"a": 1.0},)),))
    results = [fit("hdp", data, settings=VB | {"min_delay": n, "max_delay": 10}) for n in (0, 5)]
    assert "opposite sign" in results[0].warnings[0] and not results[1].warnings
    wide, narrow = (each.posteriors[KEY] for each in results)
    assert any("sign is in doubt" in warning for warning in wide.warnings)
    assert not narrow.warnings and (narrow.effect[TRUTH != 0] > 0).all()


def test_a_regular_design_keeps_the_sign_of_an_early_response():
    design = make_design(np.arange(256.0), {"a": blocks(256, 8, 8)})
    noise = np.random.default_rng(0).normal(size=(256, 120))
    run = delayed_run(design, {"a": 1.0 * (TRUTH != 0)}, noise, 2.0)
    data = ParticipantData(GRID, (run,), (Contrast("difference", ({"a": 1.0},)),))
    result = fit("hdp", data, settings=VB)
    assert np.all(result.posteriors[KEY].effect[TRUTH != 0] > 0.5)
    assert "later than 7.79 s" in result.warnings[0]


def test_derivatives_give_way_to_the_delay_and_other_columns_are_reported():
    data = participant(0)
    run, design = data.runs[0], data.runs[0].design

    def with_column(name):
        task = np.column_stack([design.task, np.gradient(design.task[:, 0])])
        wider = replace(design, task=task, task_names=(*design.task_names, name))
        return fit("hdp", replace(data, runs=(replace(run, design=wider),)), settings=VB)

    plain, result = fit("hdp", replace(data, runs=(run,)), settings=VB), with_column("a_derivative")
    np.testing.assert_array_equal(result.posteriors[KEY].effect, plain.posteriors[KEY].effect)
    assert not result.warnings
    assert "pupil" in with_column("pupil").warnings[0]
