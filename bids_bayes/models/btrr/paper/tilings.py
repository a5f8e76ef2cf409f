"""Fitting every piece of every tiling, and mixing the results into one posterior."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bids_bayes.inference.diagnostics import convergence
from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.summaries import summarize_draws
from bids_bayes.models.base.context import Context
from bids_bayes.models.btrr.paper.draws import Factors, TensorDraws, gather
from bids_bayes.models.btrr.spec import BtrrSettings
from bids_bayes.space.domain import Domain, Tile

_CHECKED = 1000


class Chain(NamedTuple):
    """One chain on one piece. `dic` is needed only where there are ranks to choose from."""

    records: Sequence[np.ndarray]  # of each tensor, as `sampler.record` fills them
    dic: float
    traces: Mapping[str, np.ndarray]


class Tilings(NamedTuple):
    factors: list[list[Factors]]  # [tiling and chain][tensor]
    regions: list[np.ndarray]
    traces: dict[str, np.ndarray]  # means over the voxels
    rank_choice: dict[str, list]


def fit_tilings(
    run_chain: Callable[[Tile, int, np.random.Generator], Chain],
    domain: Domain,
    settings: BtrrSettings,
    context: Context,
) -> Tilings:
    """Call `run_chain(tile, rank, rng)` on each piece, and keep the rank of lowest DIC."""
    ranks = sorted(set(settings.rank))

    def fit_piece(job: tuple[int, int, Tile]) -> tuple[list[Chain], np.ndarray]:
        tiling, piece, tile = job
        streams = [context.rng("piece", tiling, piece, chain) for chain in range(settings.chains)]
        fits = [[run_chain(tile, rank, rng) for rng in streams] for rank in ranks]
        dic = np.array([sum(chain.dic for chain in chains) / len(chains) for chains in fits])
        return fits[dic.argmin()], dic

    factors, traces, dics = [], [], []
    for tiling in range(settings.tilings):
        pieces = domain.tiles(settings.tile, tiling, settings.whole_regions)
        jobs = [(tiling, piece, tile) for piece, tile in enumerate(pieces)]
        fits = context.map(fit_piece, jobs, f"btrr, tiling {tiling + 1} of {settings.tilings}")
        dics += [dic for _, dic in fits]
        shares = np.array([len(tile.voxels) for tile in pieces]) / domain.n_voxels
        for chains in zip(*(chains for chains, _ in fits), strict=True):
            tensors = zip(*(chain.records for chain in chains), strict=True)
            factors.append([gather(pieces, records) for records in tensors])
            names = chains[0].traces
            traces.append({n: shares @ np.array([c.traces[n] for c in chains]) for n in names})
    choice = {
        "rank": ranks,
        "dic": (np.sum(dics, axis=0) / settings.tilings).tolist(),
        "tensors": np.bincount(np.argmin(dics, axis=1), minlength=len(ranks)).tolist(),
    }
    return Tilings(
        factors,
        blocks(domain, settings.tile),
        {name: np.array([trace[name] for trace in traces]) for name in traces[0]},
        choice if len(ranks) > 1 else {},
    )


def blocks(domain: Domain, tile: int) -> list[np.ndarray]:
    """The voxels whose draws are rebuilt together: an atlas region, or else a tile."""
    return [each.voxels for each in domain.tiles(max(tile, 10), whole_regions=True)]


def mix(
    fitted: Tilings,
    weights: Sequence[float],
    scale: np.ndarray,
    standard_error: np.ndarray,
    settings: BtrrSettings,
) -> Posterior:
    """The posterior of a weighted sum of the tensors, times `scale`, with all tilings pooled."""
    chains = [
        [(float(weight), term) for weight, term in zip(weights, tensors, strict=True) if weight]
        for tensors in fitted.factors
    ]
    draws = TensorDraws(chains, scale.astype(np.float32), fitted.regions)
    n_voxels = len(standard_error)
    posterior = summarize_draws(draws, n_voxels, standard_error, diagnose=False)
    checked = draws.at(np.arange(0, n_voxels, -(-n_voxels // _CHECKED)))
    # Each tiling has its own posterior, so chains are compared only within a tiling.
    diagnostics, warnings = convergence(checked, components=settings.tilings)
    diagnostics["Iterations"] = settings.length
    choice = {"RankChoice": fitted.rank_choice} if fitted.rank_choice else {}
    return replace(
        posterior, diagnostics=diagnostics | choice, warnings=warnings, traces=fitted.traces
    )
