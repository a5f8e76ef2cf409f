"""The published group model: pooled subjects, with B, d and the precision matrix in one chain."""

from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import GroupData
from bids_bayes.models.base.results import Fit, Key, Table
from bids_bayes.models.btrr.paper import joint_sampler, sampler
from bids_bayes.models.btrr.paper.draws import Factors, empty_record, gather
from bids_bayes.models.btrr.paper.joint_sampler import Between, Statistics
from bids_bayes.models.btrr.paper.tilings import Tilings, blocks, mix
from bids_bayes.models.btrr.spec import BtrrSettings
from bids_bayes.models.connectivity import regions
from bids_bayes.models.connectivity.networks import EdgeDraws
from bids_bayes.models.shared.pooled import Pooled, pool
from bids_bayes.space.domain import Domain, Tile


class _Chain(NamedTuple):
    factors: Factors
    dic: float
    noise_variance: np.ndarray
    edges: EdgeDraws | None


def fit_joint(data: GroupData, settings: BtrrSettings, context: Context) -> Fit:
    """Each term has its own chains. The `subjects` network is that of the first term."""
    baselines = None
    with suppress(regions.Unavailable):  # `add_networks` gives the reason
        baselines = regions.baselines(data, regions.gather(data))
    fit = Fit()
    for sample in data.samples:
        for term in sample.design.terms:
            key = sample.term_key(term)
            pooled = pool(data, sample, term)
            _add_term(fit, key, pooled, baselines, data.domain, settings, context.branch(str(key)))
    return fit


def _add_term(
    fit: Fit,
    key: Key,
    pooled: Pooled,
    baselines: regions.Baselines | None,
    domain: Domain,
    settings: BtrrSettings,
    context: Context,
) -> None:
    statistics, unit = standardize(pooled, baselines, domain)
    evidence = baselines.evidence() if baselines and not fit.networks else None
    ranks = sorted(set(settings.rank))

    def run(job: tuple[int, int, int]) -> _Chain:
        rank, tiling, chain = job
        pieces = domain.tiles(settings.tile, tiling, settings.whole_regions)
        edges = EdgeDraws(evidence, settings.length) if evidence and not any(job[1:]) else None
        rng = context.rng("chain", tiling, chain)
        return _run_chain(statistics, pieces, rank, edges, settings, rng)

    jobs = list(product(ranks, range(settings.tilings), range(settings.chains)))
    chains = context.map(run, jobs, "btrr, joint model")
    by_rank = np.arange(len(jobs)).reshape(len(ranks), -1)
    dic = np.array([chain.dic for chain in chains])[by_rank].mean(axis=1)
    chosen = [chains[job] for job in by_rank[dic.argmin()]]

    fitted = Tilings(
        [[chain.factors] for chain in chosen],
        blocks(domain, settings.tile),
        {"relative noise variance": np.array([chain.noise_variance for chain in chosen])},
        {},
    )
    scale = np.full(domain.n_voxels, unit)
    posterior = mix(fitted, [1.0], scale, pooled.summary().standard_error, settings)
    diagnostics = {**posterior.diagnostics, "Rank": ranks[dic.argmin()]}
    fit.posteriors[key] = replace(posterior, diagnostics=diagnostics)
    if len(ranks) > 1:
        columns = {"rank": ranks, "dic": dic, "chosen": np.arange(len(ranks)) == dic.argmin()}
        description = "DIC of the joint model at each rank; `chosen` marks the lowest."
        fit.tables.append(Table(key._replace(desc="rank"), "dic", columns, description, "curve"))
    if chosen[0].edges:
        fit.networks["subjects"] = chosen[0].edges.network("subjects", settings)


def standardize(
    pooled: Pooled, baselines: regions.Baselines | None, domain: Domain
) -> tuple[Statistics, float]:
    """The statistics for noise and a regressor of variance 1, and the unit of B on that scale."""
    noise_sd = float(np.sqrt(pooled.squares.mean() / pooled.dof))
    regressor_sd = float(np.sqrt(pooled.information / pooled.dof))
    unit, dof = noise_sd / regressor_sd, pooled.dof * domain.n_voxels
    statistics = Statistics(pooled.effect.astype(float) / unit, pooled.dof, dof, dof)
    if baselines is None or domain.regions is None:
        return statistics, unit
    n_regions = baselines.values.shape[1]
    columns = np.full(len(baselines.covered) + 1, n_regions)
    columns[1:][baselines.covered] = np.arange(n_regions)
    voxel_columns = columns[domain.regions]
    regressor = np.array(
        [np.mean([pooled.regressor_means[label] for label in each]) for each in baselines.people]
    )
    # What all people share belongs to the mean of d. Rounding is no difference in design.
    regressor = np.round((regressor - regressor.mean()) / regressor_sd, 9)
    means = (baselines.values - baselines.values.mean(axis=0)) / noise_sd
    sizes = np.bincount(voxel_columns)[:n_regions]
    spread = means.std(axis=0, ddof=1)
    between = Between(means, regressor, baselines.scans, voxel_columns, sizes, spread)
    return replace(statistics, between=between), unit


def _run_chain(
    data: Statistics,
    pieces: list[Tile],
    rank: int,
    edges: EdgeDraws | None,
    settings: BtrrSettings,
    rng: np.random.Generator,
) -> _Chain:
    tensors = [
        sampler.start(
            cells,
            data.estimate[voxels],
            data.information,
            rank,
            rng,
            axes,
            smoothness=settings.smoothness,
        )
        for voxels, cells, axes, _ in pieces
    ]
    state = joint_sampler.start(data, [tile.voxels for tile in pieces], tensors)
    records = [empty_record(tensor.shape, rank, settings.draws) for tensor in tensors]
    effect, region_effects = np.zeros_like(state.effect), np.zeros_like(state.region_effects)
    variances, deviances = np.empty((2, settings.draws))
    for iteration in range(-settings.burn_in, settings.length):
        joint_sampler.sweep(state, data, settings, rng)
        if edges:
            edges.record(iteration, state.precision)
        draw, phase = divmod(iteration, settings.thin)
        if iteration < 0 or phase < settings.thin - 1:
            continue
        for tensor, record in zip(tensors, records, strict=True):
            sampler.record(tensor, record, draw)
        effect += state.effect / settings.draws
        region_effects += state.region_effects / settings.draws
        variances[draw] = state.noise_variance
        deviances[draw] = joint_sampler.deviance(
            data, state.effect, state.region_effects, state.noise_variance
        )
    at_mean = joint_sampler.deviance(data, effect, region_effects, variances.mean())
    dic = 2 * deviances.mean() - at_mean
    return _Chain(gather(pieces, records), dic, variances, edges)
