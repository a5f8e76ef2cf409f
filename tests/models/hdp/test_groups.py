import numpy as np
import pytest
from scipy import stats
from scipy.cluster.hierarchy import cut_tree, linkage

from bids_bayes.models.hdp import group_evidence
from bids_bayes.models.hdp.group_evidence import memberships, one_population_p
from bids_bayes.models.hdp.likelihood import Likelihood
from bids_bayes.models.hdp.spec import HdpSettings
from bids_bayes.models.hdp.subject_groups import group_subjects

PATTERN = np.arange(60) < 20


def grouped(truths, **settings):
    """Maps that snap each estimate to 0 or to one of two atoms, as a fit can."""
    rng = np.random.default_rng(0)
    estimates = truths + 0.2 * rng.normal(size=np.shape(truths))
    active = np.abs(estimates) > 1
    maps = [
        {"effect": 2 * np.sign(x) * on, "ppi": 1.0 * on}
        for x, on in zip(estimates, active, strict=True)
    ]
    likelihoods = [Likelihood(np.ones((1, 60)), x[None], None, None) for x in estimates]
    return group_subjects(maps, likelihoods, HdpSettings(**settings), rng)


def test_a_continuum_is_one_group_although_its_maps_fall_in_two():
    truths = np.outer(stats.norm.ppf((np.arange(44) + 0.5) / 44, 1, 0.6), PATTERN)
    assert grouped(truths, group_alpha=None).labels.max() > 1
    groups = grouped(truths)
    assert groups.labels.max() == 1 and groups.p > 0.5
    np.testing.assert_array_equal(groups.probabilities, 1)
    assert grouped(truths, groups=3).labels.max() == 3


def test_groups_are_found_by_sign_or_by_place():
    opposed = grouped(np.outer([2, -2] * 4, PATTERN))
    assert opposed.labels.tolist() == [1, 2] * 4 and opposed.p < 0.01
    assert opposed.probabilities[::2, 0].min() > 0.99
    assert grouped(np.outer([2, -2] * 4, PATTERN), group_by="ppi").labels.max() == 1
    signs = np.random.default_rng(1).choice([-2, 2], (12, 60))
    places = grouped(signs * [np.roll(PATTERN, 20 * (i % 3)) for i in range(12)])
    assert places.labels.tolist() == [1, 2, 3] * 4 and places.map_name == "ppi"


def test_p_is_uniform_for_an_even_population(monkeypatch):
    monkeypatch.setattr(group_evidence, "_REFERENCES", 49)
    rng, values = np.random.default_rng(2), []
    for _ in range(150):
        points = rng.uniform(size=(16, 3)) * [10, 1, 1]
        values.append(one_population_p(group_evidence.principal_scores(points), rng))
    assert np.mean(values) == pytest.approx(0.5, abs=0.08)


def test_scatter_is_that_of_scipys_cuts():
    clouds = np.random.default_rng(3).normal(size=(4, 11, 3))
    for cloud, ratios in zip(clouds, group_evidence._scatter(clouds, 4), strict=True):
        for count, ratio in zip((2, 3, 4), ratios, strict=True):
            labels, points = cut_tree(linkage(cloud, "ward"), count)[:, 0], cloud[:, : count - 1]
            centres = np.array([points[labels == each].mean(axis=0) for each in labels])
            within, total = (np.linalg.norm(x, axis=1).mean() for x in (points - centres, points))
            assert ratio == pytest.approx(within / total)


def test_membership_is_the_predictive_density_of_the_others():
    points, labels = np.array([-3.0, -2, -2.5, 0.3, 2, 3, 2.2, 1.5]), np.repeat([1, 2], [3, 5])
    first, second = points[:3], points[4:]
    variance = (3 * first.var() + 4 * second.var()) / 5
    odds = [
        len(x) * stats.t.pdf(0.3, 5, x.mean(), np.sqrt(variance * (1 + 1 / len(x))))
        for x in (first, second)
    ]
    np.testing.assert_allclose(memberships(points[:, None], labels)[3], odds / np.sum(odds), 1e-5)
