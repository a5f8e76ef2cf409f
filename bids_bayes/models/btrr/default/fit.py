"""Fitting the default model to one GLM summary, of a participant or of a group."""

from typing import Any, NamedTuple

import numpy as np

from bids_bayes.inference.diagnostics import convergence
from bids_bayes.inference.posterior import Posterior
from bids_bayes.lanes.vectors import LANES
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import Summary
from bids_bayes.models.btrr.default import state
from bids_bayes.models.btrr.default.chain import run_chain
from bids_bayes.models.btrr.default.layout import Layout
from bids_bayes.models.btrr.default.mixing import mix
from bids_bayes.models.btrr.default.scores import standardize
from bids_bayes.models.btrr.spec import BtrrSettings
from bids_bayes.models.shared.spatial import noise

_LARGEST_SIZE = 20  # a z score hardly exceeds it
_EXCLUSIONS = np.array([0.3, 0.6], np.float32)
_SEEKING_SWEEPS = 3
_FEW_VOXELS = 100
_CHECKED_VOXELS = 500


class _Chains(NamedTuple):
    """What one tiling's chains leave besides their draws."""

    shares: np.ndarray  # (chains, draws, kinds, levels)
    dic: float


def make_prior(settings: BtrrSettings) -> state.Prior:
    """Sizes are in standard errors, each three times the last. The data say how common each is."""
    levels = int(np.ceil(np.log(_LARGEST_SIZE / settings.least_size) / np.log(3))) + 1
    sizes = (settings.least_size * 3.0 ** np.arange(levels)).astype(np.float32)
    gain_scale = float(settings.voxel_term * settings.gain_sd)
    return state.Prior(sizes, 1.0, float(settings.smoothness), gain_scale, _EXCLUSIONS)


def fit_summary(
    summary: Summary,
    maps: np.ndarray,
    personal: bool,
    layout: Layout,
    settings: BtrrSettings,
    context: Context,
) -> Posterior:
    """`maps`, in standard errors, and `personal` are as `noise.estimate` takes them."""
    scores, ranks, prior = (
        standardize(summary, context),
        sorted(set(settings.rank)),
        make_prior(settings),
    )
    shape = (settings.tilings, settings.chains, settings.draws, len(scores.values))
    schedule = (_SEEKING_SWEEPS, -(-settings.burn_in // settings.thin), settings.thin)

    # Residuals sum to zero, so more patterns than this would foretell the held-out maps.
    factors = min(settings.factors, int(np.median(summary.dof) / 3))

    def sample(tiling: int, rank: int, kept: np.ndarray) -> _Chains:
        batches, paths = layout.tilings[tiling], []
        if settings.spatial_noise:
            spatial = noise.estimate(batches, maps, factors, personal)
        else:
            spatial = noise.independent(batches)
        deviances = np.empty((*shape[1:3], len(batches.used), LANES), np.float32)
        for chain in range(settings.chains):
            rng = context.rng("chain", tiling, chain)
            chained = state.start(batches, spatial, scores.values, rank, prior, rng)
            work = state.make_work(chained)
            shares = np.full((len(state.KINDS), len(prior.sizes)), 1 / len(prior.sizes))
            paths.append(
                run_chain(
                    chained, work, prior, shares, schedule, kept[chain], deviances[chain], rng
                )
            )
        tiles = deviances[..., np.arange(LANES) < batches.used[:, None]].astype(float)
        return _Chains(
            np.array(paths), np.sum(tiles.mean(axis=(0, 1)) + tiles.var(axis=(0, 1)) / 2)
        )

    def at_rank(rank: int) -> tuple[np.ndarray, list[_Chains]]:
        kept = np.empty(shape, np.int16)
        return kept, context.map(lambda t: sample(t, rank, kept[t]), range(len(kept)), "btrr")

    dics = []
    for rank in ranks:
        fitted = at_rank(rank)
        dics.append(float(np.mean([each.dic for each in fitted[1]])))
        if dics[-1] <= min(dics):
            kept, chains = fitted
    by_tiling = kept.reshape(shape[0], -1, shape[3])
    draws, (mean, variance, lower, upper) = mix(
        by_tiling, layout.weights, layout.blocks, scores, context
    )
    # Each tiling has its own posterior, so chains are compared only within a tiling.
    checked = kept[..., :: -(-shape[3] // _CHECKED_VOXELS)]
    diagnostics: dict[str, Any]
    diagnostics, warnings = convergence(
        checked.reshape(-1, *checked.shape[2:]).astype(np.float32), components=settings.tilings
    )
    diagnostics |= {"Iterations": settings.length, "JointDraws": settings.spatial_noise}
    # Few voxels cannot show that most effects are nil, so a sign alone would be too easy a claim.
    if layout.largest < _FEW_VOXELS:
        diagnostics["LeastErrors"] = round(layout.largest**-0.5, 3)
    if len(ranks) > 1:
        tensors = int(layout.tilings[0].used.sum()) * (np.array(dics) == min(dics))
        choice = {"rank": ranks, "dic": dics, "tensors": tensors.tolist()}
        diagnostics = {**diagnostics, "RankChoice": choice}
    sizes = np.concatenate([each.shares for each in chains]) @ np.log(prior.sizes)
    return Posterior(
        mean,
        variance,
        {"lower": lower, "upper": upper},
        summary.standard_error,
        draws,
        diagnostics=diagnostics,
        traces={
            "log tau": 2 * sizes[..., state.COMPONENTS],
            "log echo size": sizes[..., state.ECHOES],
        },
        warnings=warnings,
    )
