"""The filter and the nine kinds of evidence against a plain transcription of the paper."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from bids_bayes.design.types import Contrast
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.results import Key
from bids_bayes.models.mvdlm import algorithms, question
from bids_bayes.models.mvdlm.discount import CANDIDATES, log_likelihood
from bids_bayes.models.mvdlm.filtering import Filter, Timeline
from bids_bayes.models.mvdlm.pools import Neighbourhoods
from bids_bayes.models.mvdlm.series import clean_series
from bids_bayes.simulate.mvdlm_study import dynamic_run, group, participant, subject
from bids_bayes.space.grid import Grid
from tests.models.mvdlm import paper
from tests.models.mvdlm.studies import design, fitted, line, run_of

NINE = [(a, e) for a in ("fets", "fsts", "ffbs") for e in ("marginal", "average", "joint")]
CONTRAST = np.array([1.0, -0.5])
DRAWS, OUR_DRAWS = 1500, 20_000
# Voxel 1 has two neighbours, and voxel 0 lies at the edge of the mask.
NEIGHBOURHOODS = {0: [0, 1], 1: [1, 0, 2]}


def censored():
    keep = np.ones(70, bool)
    keep[[0, 1, 33, 34, 35, 50, 69]] = False
    return keep


def filtered(data, discount, step_length=None):
    series = clean_series(data, Context())
    everything = Neighbourhoods(np.arange(data.domain.n_voxels)[None], joint=True)
    pool = replace(everything, members=everything.members.repeat(data.domain.n_voxels, 0)).pool([0])
    return Filter(Timeline(series.scans, step_length), discount).run(series, pool)


@pytest.mark.parametrize("discount", [0.8, 0.95, 1.0])
@pytest.mark.parametrize("keep", [None, censored()])
def test_filter_is_equation_5(discount, keep):
    run = run_of(np.random.default_rng(0), design(70, second=True, keep=keep), np.arange(3.0))
    track = filtered(participant(line(3), run), discount)
    expected = paper.filter_run(run, [0, 1, 2], discount)
    np.testing.assert_allclose(track.means[..., 0], expected.m, atol=2e-4)
    np.testing.assert_allclose(track.filter.covariance, expected.C, rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(track.noise[..., 0], expected.S, atol=2e-4)
    assert track.filter.timeline.counts[-1] == expected.n


@pytest.mark.parametrize("step_length", [None, 2.0])
def test_last_state_at_discount_1_is_the_static_regression(step_length):
    rng = np.random.default_rng(1)
    designs = design(70, second=True, keep=censored()), design(50, first=9, second=True)
    runs = [run_of(rng, each, np.arange(3.0)) for each in designs]
    track = filtered(participant(line(3), *runs), 1.0, step_length)

    Y = np.vstack([paper.cleaned(run.bold, run.design)[run.design.keep] for run in runs])
    X = np.vstack([paper.cleaned(each.task, each)[each.keep] for each in designs])
    prior = np.diag(np.mean(np.vstack([d.task[d.keep] for d in designs]) ** 2, axis=0) / 100)
    covariance = np.linalg.inv(prior + X.T @ X)
    mean = covariance @ X.T @ Y
    lost = len(Y) / (len(Y) - sum(each.nuisance.shape[1] for each in designs))
    noise = (np.diag(np.mean(Y**2, axis=0)) + lost * Y.T @ (Y - X @ mean)) / (len(Y) + 1)
    np.testing.assert_allclose(track.means[-1, ..., 0], mean, atol=1e-4)
    np.testing.assert_allclose(track.filter.covariance[-1], covariance, rtol=1e-6)
    np.testing.assert_allclose(track.noise[-1, ..., 0], noise, atol=1e-4)
    np.testing.assert_allclose(track.static_mean[..., 0], mean, atol=1e-4)
    np.testing.assert_allclose(track.static_noise[:, 0], np.diag(noise), atol=1e-4)


def test_bayes_factors_are_those_of_the_forecast_densities():
    run = run_of(
        np.random.default_rng(2), design(70, keep=censored()), np.linspace(3, 0, 70)[:, None]
    )
    series = clean_series(participant(line(1), run), Context())
    timeline = Timeline(series.scans, None)
    ours = [
        log_likelihood(Filter(timeline, each), series.values[:, None], series.variance)[0]
        for each in CANDIDATES
    ]
    theirs = [paper.filter_run(run, [0], each).log_likelihood for each in CANDIDATES]
    np.testing.assert_allclose(np.diff(ours), np.diff(theirs), atol=1e-3)


def test_neighbourhoods_have_the_papers_sizes_and_end_at_the_mask():
    grid = Grid(np.ones((5, 5, 5), bool))
    assert [grid.neighbourhood(radius).shape[1] for radius in range(5)] == [1, 7, 19, 27, 33]
    mask = np.ones((3, 3, 3), bool)
    mask[1, 1, 0] = False
    members = Neighbourhoods.of(Grid(mask), "average", 1).members
    counts = Grid(mask).unmask((members >= 0).sum(axis=1))
    assert (counts[1, 1, 1], counts[0, 0, 0], counts[0, 1, 1]) == (6, 4, 6)


def people_with(size, n_people):
    """Three voxels whose noise is correlated, and unequal in size."""
    rng, mixing = np.random.default_rng(3), np.array([[1, 0.6, 0.3], [0, 0.8, 0.6], [0, 0, 1.1]])
    shared = design(60, second=True)
    noises = [rng.standard_normal((60, 3)) @ mixing for _ in range(n_people)]
    return [dynamic_run(shared, each, noise) for each, noise in zip(size, noises, strict=True)]


def with_contrast(run):
    contrast = Contrast("c", (dict(zip("ab", CONTRAST, strict=True)),))
    return replace(participant(line(3), run), contrasts=(contrast,))


@cache
def case(algorithm, effect, weights):
    """Runs whose evidence is near 0.75, where errors show, and the transcription's value."""
    sign = np.array(weights) > 0

    def paths(size, voxel):
        runs = people_with(size * sign, len(weights))
        people = [paper.filter_run(run, NEIGHBOURHOODS[voxel], 0.95) for run in runs]
        rng = np.random.default_rng(4)
        return paper.trajectories(people, weights, CONTRAST, algorithm, effect, 0.95, DRAWS, rng)

    lowest = paths(1.0, 1)[paper.FIRST_JUDGED :].min(axis=(0, 2))
    size = 1.0 - np.quantile(lowest, 0.25)
    voxels = NEIGHBOURHOODS if len(weights) == 1 else [1]
    expected = {voxel: paper.evidence(paths(size, voxel)) for voxel in voxels}
    return people_with(size * sign, len(weights)), expected


def standard_errors_off(ours, expected):
    """Below one half the estimator stops after 100 draws."""
    gaps = []
    for voxel, theirs in expected.items():
        draws = OUR_DRAWS if ours[voxel] > 0.5 else 100
        share = np.clip(theirs, 0.01, 0.99)
        error = np.sqrt(share * (1 - share) * (1 / DRAWS + 1 / draws))
        gaps.append(abs(ours[voxel] - theirs) / error)
    assert 0.55 < expected[1] < 0.95
    return max(gaps)


def participant_error(algorithm, effect):
    runs, expected = case(algorithm, effect, (1.0,))
    result = fitted(
        with_contrast(runs[0]), "paper", algorithm=algorithm, effect=effect, draws=OUR_DRAWS
    )
    return standard_errors_off(result.posteriors[Key("c")].maps["evidence"], expected)


@pytest.mark.parametrize(("algorithm", "effect"), NINE)
def test_participant_evidence(algorithm, effect):
    assert participant_error(algorithm, effect) < 4


@pytest.mark.parametrize(("algorithm", "effect"), NINE)
@pytest.mark.parametrize("weights", [(0.5, 0.5), (-1.0, 0.5, 0.5)], ids=["one", "difference"])
def test_group_evidence(algorithm, effect, weights):
    runs, expected = case(algorithm, effect, weights)
    subjects = [subject(f"sub-{index}", with_contrast(run)) for index, run in enumerate(runs)]
    second = np.array(weights) > 0
    data = group(line(3), subjects, "c", None if second.all() else second)
    result = fitted(data, "paper", algorithm=algorithm, effect=effect, draws=OUR_DRAWS)
    posterior = result.posteriors[Key("c", "intercept" if second.all() else "group")]
    assert standard_errors_off(posterior.maps["evidence"], expected) < 4


@pytest.mark.parametrize("algorithm", ["fets", "fsts", "ffbs"])
def test_the_comparison_catches_a_wrong_variance(algorithm, monkeypatch):
    right = algorithms.PATHS[algorithm]

    def wrong(effect, track):
        paths = right(effect, track)
        return paths._replace(covariance=1.3 * paths.covariance)

    monkeypatch.setitem(algorithms.PATHS, algorithm, wrong)
    assert participant_error(algorithm, "joint") > 4


def test_the_comparison_catches_a_wrong_backward_step(monkeypatch):
    right = question.ffbs_process
    monkeypatch.setattr(question, "ffbs_process", lambda *a: replace(right(*a), decay=0.8))
    assert participant_error("ffbs", "average") > 4


def test_inverse_wishart_draws_have_the_known_mean():
    roots = algorithms.inverse_wishart_roots(12, 3, (20_000,), np.random.default_rng(5))
    np.testing.assert_allclose((roots @ roots.mT).mean(axis=0), np.eye(3) * 12 / 10, atol=0.02)


def test_a_pilots_last_posterior_is_the_prior():
    rng = np.random.default_rng(8)
    pilot, run = (run_of(rng, design(70), np.array([1.0])) for _ in range(2))
    stored = fitted(participant(line(1), pilot), "paper").stored
    context = Context(files={"pilot": stored})
    settings = {"algorithm": "ffbs", "pilot": "p.npz", "draws": OUR_DRAWS}
    result = fitted(participant(line(1), run), "paper", context, **settings)

    first, shared = paper.filter_run(pilot, [0], 0.95), run.design
    prior = first.m[-1], first.C[-1], first.S[-1], first.n
    lost = 70 / (70 - shared.nuisance.shape[1])
    Y = paper.cleaned(run.bold, shared)
    person = paper.run_filter(Y, first.F, shared.keep, 0.95, *prior, lost)
    expected = np.mean(np.all(paper.ffbs(person, 0.95, 8000, rng)[:, :, 0, 0] > 0, axis=0))
    assert 0.55 < expected < 0.95
    assert result.posteriors[Key("a")].maps["evidence"] == pytest.approx(expected, abs=0.02)
