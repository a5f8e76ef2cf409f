"""The vectorised sampler against the model written out in plain NumPy.

Geweke's test: parameters from the prior and scores from the model are a draw from the joint
distribution, which a valid chain leaves unchanged, so no statistic may move on average.
"""

import numpy as np
import pytest
from scipy import stats

from bids_bayes.lanes.vectors import LANES
from bids_bayes.models.btrr.default import state
from bids_bayes.models.btrr.default.chain import STEPS_PER_SCORE, run_chain
from bids_bayes.models.btrr.default.state import COMPONENTS, ECHOES, SPECKLE
from bids_bayes.models.shared.spatial.batches import lay_out
from bids_bayes.models.shared.spatial.noise import SpatialNoise
from bids_bayes.space.domain import Tile

RANK, SD, POWERS = 2, 1.3, np.array([6.0, 1.0, 2.5, 0.0])
PRIOR = state.Prior(np.float32([0.3, 0.9, 2.7]), 1.0, 0.85, 0.3, np.float32([0.3, 0.6]))
LIMIT = 4.0


class Model:
    """Eight tiles of one shape, each with a cell that holds no voxel."""

    def __init__(self, shape, rng):
        self.shape, self.rng, cells = shape, rng, np.argwhere(np.ones(shape))
        self.present = np.arange(len(cells)) != 1
        voxels = np.arange(LANES * self.present.sum()).reshape(LANES, -1)
        batches, _ = lay_out([Tile(each, cells[self.present], (), ()) for each in voxels])
        self.patterns = np.zeros((len(cells), len(POWERS)))
        self.patterns[self.present] = np.linalg.qr(rng.normal(size=(len(cells) - 1, 4)))[0]
        self.patterns *= POWERS > 0
        parts = (np.full((1, 1), SD), self.patterns, POWERS[None])
        noise = SpatialNoise(*(np.float32(each)[..., None].repeat(LANES, -1) for each in parts))
        self.tiling = state.start(batches, noise, np.zeros(voxels.size), RANK, PRIOR, rng)
        self.work = state.make_work(self.tiling)

    def focal(self):
        margins = (self.tiling.margins[0, :, axis, :n] for axis, n in enumerate(self.shape))
        tensor = np.einsum("rl,ril,rjl,rkl->ijkl", self.tiling.sizes[0], *margins)
        return self.tiling.gains * tensor.reshape(-1, LANES)

    def draw_from_prior(self):
        """Returns the effect."""
        rng, tiling, rho = self.rng, self.tiling, PRIOR.smoothness
        self.shares = rng.dirichlet(np.ones(3), 3)
        tiling.sizes[0] = rng.choice(PRIOR.sizes, (RANK, LANES), p=self.shares[COMPONENTS])
        for kind in (ECHOES, SPECKLE):
            tiling.diffuse_sizes[0, kind] = rng.choice(PRIOR.sizes, LANES, p=self.shares[kind])
        for axis in np.flatnonzero(np.array(self.shape) > 1):
            margin = rng.standard_t(3, (RANK, self.shape[axis], LANES)) / np.sqrt(3)
            for i in range(1, self.shape[axis]):
                margin[:, i] = rho * margin[:, i - 1] + np.sqrt(1 - rho**2) * margin[:, i]
            tiling.margins[0, :, axis, : self.shape[axis]] = margin
        tiling.gain_sd[0] = rng.normal(0, PRIOR.gain_scale, LANES)

        def white():
            return rng.normal(size=tiling.gains.shape) * self.present[:, None]

        def along_patterns(variances):
            return self.patterns @ (np.sqrt(variances)[:, None] * rng.normal(size=(4, LANES)))

        included = rng.random(tiling.gains.shape) > rng.choice([0, *PRIOR.exclusions], LANES)
        tiling.gains[:] = included * self.present[:, None] * (1 + tiling.gain_sd[0] * white())
        echo, speckle = tiling.diffuse_sizes[0]
        effect = self.focal() + SD * (echo * along_patterns(POWERS) + speckle * white())
        tiling.scores[:] = effect + SD * (along_patterns(np.maximum(POWERS - 1, 0)) + white())
        return effect[self.present]

    def advance(self, rounds, prior=PRIOR):
        """Returns the last effect, and each tile's deviance before each round."""
        kept = np.empty((rounds, LANES * self.present.sum()), np.int16)
        deviances = np.empty((rounds, 1, LANES), np.float32)
        run_chain(self.tiling, self.work, prior, self.shares, (0, 0, 1), kept, deviances, self.rng)
        return kept[-1].reshape(LANES, -1).T / STEPS_PER_SCORE, deviances[:, 0]

    def statistics(self, effect):
        tiling, patterns = self.tiling, self.patterns[self.present, :3]
        margin, gains = tiling.margins[0, :, 0, : self.shape[0]], tiling.gains[self.present]
        noise, diffuse = tiling.scores[self.present] - effect, effect - self.focal()[self.present]
        sizes = (tiling.sizes, *tiling.diffuse_sizes[0])
        spreads = [
            *(margin, margin[:, 1:] - PRIOR.smoothness * margin[:, :-1], tiling.gain_sd),
            *((gains != 0) * (gains - 1), effect, noise, diffuse),
            *(patterns.T @ noise),
            *(patterns.T @ diffuse),
        ]
        own_share = self.shares[COMPONENTS, np.searchsorted(PRIOR.sizes, tiling.sizes)]
        return np.array(
            [
                *(np.mean(np.log(each)) for each in sizes),
                *(np.mean(np.log1p(each**2)) for each in spreads),
                *(np.mean(gains == 0), np.mean(np.all(gains != 0, axis=0)), np.mean(own_share)),
                np.mean(np.tanh(noise * effect)),
            ]
        )


def largest_drift(shape, replicates, prior=PRIOR, sd=SD):
    model, changes = Model(shape, np.random.default_rng(0)), []
    model.tiling.noise.sd[:] = sd
    for _ in range(replicates):
        before = model.statistics(model.draw_from_prior())
        changes.append(model.statistics(model.advance(4, prior)[0]) - before)
    return np.max(np.abs(np.mean(changes, axis=0)) / stats.sem(changes))


@pytest.mark.parametrize("shape", [(3, 2, 4), (4, 3, 1), (8, 1, 1)])
def test_tensor_gains_and_noise_factors_keep_their_joint_distribution(shape):
    assert largest_drift(shape, 2000) < LIMIT


@pytest.mark.parametrize(
    "wrong",
    [
        {"smoothness": 0.7},
        {"gain_scale": 0.4},
        {"exclusions": np.float32([0.2, 0.5])},
        {"concentration": 3.0},
    ],
)
def test_a_wrong_prior_is_caught(wrong):
    assert largest_drift((3, 2, 4), 500, PRIOR._replace(**wrong)) > LIMIT


def test_a_wrong_noise_level_is_caught():
    assert largest_drift((3, 2, 4), 500, sd=1.1 * SD) > LIMIT


def test_the_deviance_is_that_of_the_dense_normal():
    model = Model((3, 2, 4), np.random.default_rng(1))
    model.draw_from_prior()
    patterns, expected = model.patterns[model.present], []
    residuals = (model.tiling.scores - model.focal())[model.present].T / SD
    for residual, echo, speckle in zip(residuals, *model.tiling.diffuse_sizes[0], strict=True):
        excess = np.maximum(POWERS * (1 + echo**2) - 1, 0)
        covariance = (1 + speckle**2) * np.eye(len(residual)) + patterns * excess @ patterns.T
        density = stats.multivariate_normal(cov=covariance).logpdf(residual)
        expected.append(-2 * density - len(residual) * np.log(2 * np.pi))
    np.testing.assert_allclose(model.advance(1)[1][0], expected, rtol=1e-4)
