"""The group level of btrr, on a small version of the paper's simulation."""

from dataclasses import replace

import numpy as np
import pytest

from bids_bayes.design.group import GroupDesign
from bids_bayes.design.types import Contrast
from bids_bayes.errors import MissingInputError
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import Subject
from bids_bayes.models.connectivity.selection import select_edges
from bids_bayes.models.fitting import decide, fit
from bids_bayes.models.shared.pooled import pool
from bids_bayes.simulate import tensor_studies
from bids_bayes.simulate.tensor_studies import GROUP_KEY, fitted_group, group_study, participant
from bids_bayes.space.grid import Grid

SMALL = {"n_regions": 4, "side": 7, "n_scans": 60}
SHORT = {"connectivity_iterations": 100, "connectivity_burn_in": 30}
PAPER = SHORT | {"rank": 3, "iterations": 200, "connectivity_gap": 2}


@pytest.fixture(scope="module")
def study():
    return group_study(np.random.default_rng(0), effect_size=0.08, **SMALL | {"side": 9})


def flagged(posterior, data, **choices):
    return decide("btrr", posterior, data.domain, level="group", **choices).sign != 0


@pytest.mark.parametrize(
    ("preset", "settings"),
    [("default", SHORT), ("default", SHORT | {"subjects": "pooled"}), ("paper", PAPER)],
)
def test_activation_and_connected_pairs_are_recovered(study, preset, settings):
    result = fit("btrr", study.data, preset=preset, settings=settings)
    posterior, active = result.posteriors[GROUP_KEY], study.effect > 0
    glm = study.data.summaries[GROUP_KEY].effect
    assert np.linalg.norm(posterior.effect - study.effect) < np.linalg.norm(glm - study.effect) / 2
    assert active[np.argsort(-posterior.effect)[: active.sum()]].mean() > 0.95
    edges = select_edges(result.networks["subjects"]).sign != 0
    np.testing.assert_array_equal(edges, study.partial_correlations > 0)
    assert not select_edges(result.networks["timeseries"]).sign.any()


def test_the_active_mask_matches_the_spheres(study):
    found = flagged(fit("btrr", study.data, settings=SHORT).posteriors[GROUP_KEY], study.data)
    assert found[study.effect > 0].mean() > 0.9
    assert found[study.effect == 0].mean() < 0.01


def test_differences_between_subjects_fool_only_the_pooled_model():
    data = group_study(np.random.default_rng(1), effect_size=0, field_sd=0.1, **SMALL).data
    random = fit("btrr", data, settings=SHORT).posteriors[GROUP_KEY]
    pooled = fit("btrr", data, preset="paper", settings=PAPER).posteriors[GROUP_KEY]
    assert flagged(random, data).mean() <= 0.001
    assert flagged(pooled, data).mean() > 0.02


def test_dic_rejects_a_rank_too_low_at_any_thread_count(study):
    settings = SHORT | {"rank": (1, 3), "iterations": 60, "chains": 2}
    serial, threaded = (
        fit("btrr", study.data, preset="paper", settings=settings, context=Context(3, threads))
        for threads in (1, 2)
    )
    assert serial.posteriors[GROUP_KEY].diagnostics["Rank"] == 3
    assert list(serial.tables[0].columns["chosen"]) == [False, True]
    np.testing.assert_array_equal(
        serial.posteriors[GROUP_KEY].effect, threaded.posteriors[GROUP_KEY].effect
    )


@pytest.fixture(scope="module")
def unequal():
    """Eight subjects with their own designs and run lengths, and an effect that grows with age."""
    rng = np.random.default_rng(2)
    grid, age = tensor_studies.cubic_regions(2, 4), np.linspace(-1, 1, 8)
    regressors = [rng.normal(k / 4, 1 + k / 4, 120 + 20 * k) for k in range(8)]
    scans = [
        rng.normal(np.outer(x, 0.5 * a * (grid.regions == 1)) + rng.normal(size=3)[grid.regions])
        for x, a in zip(regressors, age, strict=True)
    ]
    data = fitted_group(grid, map(participant, [grid] * 8, scans, regressors))
    terms = (tensor_studies.INTERCEPT, Contrast("age", ({"age": 1.0},)))
    design = GroupDesign(np.column_stack([np.ones(8), age]), ("intercept", "age"), terms)
    data = replace(data, samples=(replace(data.samples[0], design=design),), summaries={})
    return data, scans, regressors, age


def test_pooling_equals_least_squares_on_all_scans(unequal):
    data, scans, regressors, age = unequal
    x = np.vstack([np.outer(x - x.mean(), [1, a]) for x, a in zip(regressors, age, strict=True)])
    y = np.vstack([each - each.mean(axis=0) for each in scans])
    estimates, squares = np.linalg.lstsq(x, y)[:2]
    pooled = pool(data, data.samples[0], data.samples[0].design.terms[1])
    assert pooled.information == pytest.approx(1 / np.linalg.inv(x.T @ x)[1, 1])
    assert pooled.dof == len(y) - 8 - 2
    # The subjects' own estimates allow for AR(1) noise, so they differ a little.
    np.testing.assert_allclose(pooled.effect, estimates[1], atol=0.3 / pooled.information**0.5)
    np.testing.assert_allclose(pooled.squares, squares, rtol=0.03)


@pytest.mark.parametrize(("preset", "settings"), [("default", SHORT), ("paper", PAPER)])
def test_a_covariate_gets_its_own_map(unequal, preset, settings):
    data = unequal[0]
    result = fit("btrr", data, preset=preset, settings=settings)
    slope = result.posteriors[GROUP_KEY._replace(term="age")].effect
    assert slope[data.domain.regions == 1].mean() == pytest.approx(0.5, abs=0.05)
    assert np.abs(slope[data.domain.regions == 2]).max() < 0.1
    assert np.abs(result.posteriors[GROUP_KEY].effect).max() < 0.1
    assert set(result.networks) == {"subjects", "timeseries"}


@pytest.mark.parametrize(("preset", "settings"), [("default", SHORT), ("paper", PAPER)])
def test_activation_runs_without_an_atlas(study, preset, settings):
    data = replace(study.data, domain=Grid(study.data.domain.mask))
    result = fit("btrr", data, preset=preset, settings=settings)
    assert flagged(result.posteriors[GROUP_KEY], data)[study.effect > 0].mean() > 0.8
    assert not result.networks
    assert "--atlas" in result.warnings[0]


@pytest.mark.parametrize(("preset", "settings"), [("default", SHORT), ("paper", PAPER)])
def test_regions_of_one_voxel_can_be_active(preset, settings):
    rng, grid = np.random.default_rng(3), tensor_studies.cubic_regions(9, 1)
    x, effect = tensor_studies.block_regressor(60), np.r_[1.0, np.zeros(8)]
    data = fitted_group(
        grid, (participant(grid, rng.normal(np.outer(x, effect)), x) for _ in range(8))
    )
    posterior = fit("btrr", data, preset=preset, settings=settings).posteriors[GROUP_KEY]
    assert flagged(posterior, data, preset=preset)[0]


def test_pooling_refuses_bare_effect_maps(study):
    subjects = {label: Subject(label, each.effects) for label, each in study.data.subjects.items()}
    with pytest.raises(MissingInputError, match="sub-01.*subjects=random"):
        fit("btrr", replace(study.data, subjects=subjects), preset="paper")
