"""gdp and spikeslab, against their hierarchical priors and a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from bids_bayes.errors import UsageError
from bids_bayes.models.base.context import Context
from bids_bayes.models.comparison.gdp import fit as gdp
from bids_bayes.models.comparison.gdp.spec import GdpSettings
from bids_bayes.models.comparison.mixture import Mixture, fit_mixture
from bids_bayes.models.comparison.scores import Scores
from bids_bayes.models.comparison.spikeslab import fit as spikeslab
from bids_bayes.models.comparison.spikeslab.spec import SpikeSlabSettings
from bids_bayes.space.grid import Grid

GROUPS, VOXELS, DRAWS = 400, 12, 39


def scores_of(values):
    ones = np.ones(values.size, np.float32)
    return Scores(values.ravel(), ones, ones)


def posterior_of(mixture, values):
    """Each row of `values` is a data set with its own hyperparameter."""
    groups = np.arange(values.size).reshape(values.shape)
    grid = Grid(np.ones((*values.shape, 1), bool), regions=1 + groups.ravel() // values.shape[1])
    return fit_mixture(mixture, scores_of(values), grid, list(groups), DRAWS, Context(1))


def gdp_case(shrinkage, rng):
    """Equation 7."""
    settings = GdpSettings(shrinkage=shrinkage)
    tau = rng.gamma(settings.scale_shape, 1 / settings.scale_rate, (GROUPS, 1))
    shape = (GROUPS, VOXELS if shrinkage == "voxel" else 1)
    rate = rng.gamma(settings.rate_shape, 1 / settings.rate_rate, shape)
    truth = rng.normal(0, np.sqrt(tau * rng.exponential(2 / rate**2, (GROUPS, VOXELS))))
    return gdp.prior(settings, scores_of(truth)), truth


def spikeslab_case(rng):
    """Equation 1."""
    settings = SpikeSlabSettings()
    included = rng.random((GROUPS, VOXELS)) < rng.random((GROUPS, 1))
    slab = rng.choice(settings.slab_variances, (GROUPS, 1))
    truth = rng.normal(0, np.sqrt(np.where(included, slab, settings.spike_variance)))
    return spikeslab.prior(settings, 1.0), truth


CASES = [lambda rng: gdp_case("voxel", rng), lambda rng: gdp_case("region", rng), spikeslab_case]


def calibration_p(case, change=lambda mixture: mixture):
    """Simulation-based calibration: the truth ranks uniformly among the draws."""
    rng = np.random.default_rng(0)
    mixture, truth = case(rng)
    values = rng.normal(truth)
    posterior, _ = posterior_of(change(mixture), values)
    draws = np.array([block[0] for _, block in posterior.draws.blocks()])
    # Errors in sparse and in dense data sets would cancel, unless one kind is turned around.
    sizes = np.median(np.abs(values), axis=1, keepdims=True)
    turn = np.sign(sizes - np.median(sizes))
    features = (
        lambda b: b[..., 0],
        lambda b: np.log(np.abs(b)).mean(axis=-1),
        lambda b: np.log(np.abs(b)).mean(axis=-1) * turn,
    )
    ranks = [np.sum(feature(draws) < feature(truth[:, None]), axis=1) for feature in features]
    return min(stats.chisquare(np.bincount(each // 8, minlength=5)).pvalue for each in ranks)


@pytest.mark.parametrize("case", CASES)
def test_draws_are_calibrated(case):
    assert calibration_p(case) > 1e-3


@pytest.mark.parametrize("case", CASES[1:])
def test_a_wrong_prior_is_noticed(case):
    assert calibration_p(case, lambda m: replace(m, variances=3 * m.variances)) < 1e-4


def test_ignoring_the_data_about_the_hyperparameter_is_noticed(monkeypatch):
    right = Mixture.hyperposterior
    monkeypatch.setattr(Mixture, "hyperposterior", lambda self, scores: right(self, scores[:0]))
    assert calibration_p(spikeslab_case) < 1e-4


def test_the_published_spike_and_slab_has_its_closed_form():
    values = np.linspace(-6, 6, 25)
    mixture = spikeslab.prior(SpikeSlabSettings(slab_variances=(10.0,), inclusion=0.5), 1.0)
    posterior, inclusion = posterior_of(mixture, values[None])
    spike, slab = (stats.norm.pdf(values, scale=np.sqrt(1 + v)) for v in (0.1, 10))
    expected = slab / (spike + slab)
    np.testing.assert_allclose(inclusion, expected, rtol=1e-5)
    mean = values * (expected * 10 / 11 + (1 - expected) / 11)
    np.testing.assert_allclose(posterior.effect, mean, atol=1e-5)


def test_a_slab_narrower_than_the_spike_is_refused():
    with pytest.raises(UsageError, match="spikeslab.slab_variances"):
        SpikeSlabSettings(slab_variances=(0.01,))
