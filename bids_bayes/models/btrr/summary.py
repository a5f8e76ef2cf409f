"""The default model: tensors fitted to one GLM summary, of a participant or of a group."""

import numpy as np

from bids_bayes.inference.posterior import Posterior
from bids_bayes.jit import kernel
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import Summary
from bids_bayes.models.btrr import sampler
from bids_bayes.models.btrr.departures import add_departures
from bids_bayes.models.btrr.draws import TensorDraws, empty_record, gather
from bids_bayes.models.btrr.spec import BtrrSettings
from bids_bayes.models.btrr.tilings import Chain, fit_tilings, summarize, weighted_sum
from bids_bayes.models.shared import spatial_noise as noise
from bids_bayes.space.domain import Domain, Tile


def fit_summary(
    summary: Summary, domain: Domain, settings: BtrrSettings, context: Context
) -> Posterior:
    """The posterior of one effect. `tilings.rank_tables` turns its rank choice into a table."""
    scores = noise.standardize(summary, domain, settings.spatial_noise)
    spatial = noise.independent(domain.n_voxels)
    if settings.spatial_noise:
        spatial = noise.estimate(scores.noise_maps, domain)

    def run_chain(tile: Tile, rank: int, rng: np.random.Generator) -> Chain:
        voxels, where, axes, _ = tile
        values, precision = scores.values[voxels], spatial.precision(voxels)
        state = sampler.start(
            where, values, precision, rank, rng, axes, spatial.correlation, settings.smoothness
        )
        kept = empty_record(state.shape, rank, settings.draws)
        log_tau = _sample(state, precision, settings.burn_in, settings.thin, kept, rng)
        dic = 0.0
        if len(settings.rank) > 1:
            dic = precision * _dic(kept, values, where, spatial.correlation)
        return Chain([kept], dic, {"log tau": log_tau})

    fitted = fit_tilings(run_chain, domain, settings, context)
    tensor = weighted_sum(fitted, [1.0], scores.scale)
    if not settings.voxel_term:
        return summarize(fitted, tensor, summary.standard_error, settings)
    draws = add_departures(tensor, scores.values, domain, context.rng("departures"))
    return summarize(fitted, draws, summary.standard_error, settings)


def _dic(
    kept: np.ndarray, scores: np.ndarray, positions: np.ndarray, correlation: np.ndarray
) -> float:
    """At a precision of 1, and less a constant that all ranks share."""
    voxels = np.arange(len(scores))
    tensor = TensorDraws(
        [[(1.0, gather([Tile(voxels, positions, (), ())], [kept]))]], np.ones(len(scores)), []
    )
    draws = tensor.at(voxels)[0]
    residuals = scores - np.vstack([draws, draws.mean(axis=0)])
    deviances = np.sum(noise.whiten(residuals, positions, correlation) ** 2, axis=1)
    return 2 * deviances[:-1].mean() - deviances[-1]


@kernel
def _sample(
    state: sampler.State,
    precision: float,
    burn_in: int,
    thin: int,
    kept: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    log_tau = np.empty(kept.shape[2])
    for draw in range(len(log_tau)):
        for _ in range(thin if draw else thin + burn_in):
            sampler.advance(state, precision, rng)
        sampler.record(state, kept, draw)
        log_tau[draw] = np.log(state.variances.sum())
    return log_tau
