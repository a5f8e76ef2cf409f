"""The published participant model (Guhaniyogi and Spencer 2021, equation 2.2).

Each condition has a tensor, and a piece's voxels share a noise variance and an AR(1) coefficient
kappa. A product of whitened series is `P[0] - kappa * P[1] + kappa**2 * P[2]` for three sums `P`
over the pairs of consecutive kept scans, so a sweep never reads the scans.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.typed import List

from bids_bayes.inference.posterior import Posterior
from bids_bayes.jit import kernel
from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.base.data import ParticipantData
from bids_bayes.models.base.results import Key
from bids_bayes.models.btrr.paper import sampler
from bids_bayes.models.btrr.paper.draws import empty_record
from bids_bayes.models.btrr.paper.tilings import Chain, fit_tilings, mix
from bids_bayes.models.btrr.spec import BtrrSettings
from bids_bayes.space.domain import Tile

NOISE_SHAPE, NOISE_RATE = 1.0, -math.log(0.95)


class Products(NamedTuple):
    design: np.ndarray  # (3, conditions, conditions)
    cross: np.ndarray  # (3, conditions, voxels)
    data: np.ndarray  # (3, voxels)
    pairs: int


def fit_series(
    data: ParticipantData, settings: BtrrSettings, context: Context
) -> dict[Key, Posterior]:
    names = tuple(dict.fromkeys(name for run in data.runs for name in run.design.task_names))
    products = lagged_products(data, names)
    # The prior is not scale-free, so predictors and each piece's data have unit variance.
    spread = np.sqrt(np.diag(products.design[0]) / products.pairs)
    used = np.flatnonzero(spread > 1e-8 * spread.max())
    spread = spread[used]
    design = products.design[:, used][:, :, used] / np.outer(spread, spread)
    cross = products.cross[:, used] / spread[:, None]

    def run_chain(tile: Tile, rank: int, rng: np.random.Generator) -> Chain:
        voxels, cells, axes, _ = tile
        unit = math.sqrt(products.data[0, voxels].mean() / products.pairs) or 1.0
        piece = Products(
            np.ascontiguousarray(design),
            np.ascontiguousarray(cross[..., voxels] / unit),
            np.ascontiguousarray(products.data[:, voxels] / unit**2),
            products.pairs,
        )
        states = [
            sampler.start(cells, row, piece.pairs, rank, rng, axes, settings.smoothness, True)
            for row in np.linalg.lstsq(piece.design[0], piece.cross[0])[0]
        ]
        kept = np.stack([empty_record(states[0].shape, rank, settings.draws)] * len(states))
        mean, (kappa, variance, deviances) = sample(
            List(states), piece, settings.burn_in, settings.thin, kept, rng
        )
        at_mean = deviance(residual_sums(piece, mean), kappa.mean(), variance.mean(), piece)
        kept[:, : states[0].shape[0]] *= unit
        traces = {"AR(1) coefficient": kappa, "noise share of variance": variance}
        return Chain(list(kept), 2 * deviances.mean() - at_mean, traces)

    fitted = fit_tilings(run_chain, data.domain, settings, context)
    return {
        Key(contrast.name): mix(
            fitted,
            contrast.vector(names)[used] / spread,
            np.ones(data.domain.n_voxels),
            data.summaries[Key(contrast.name)].standard_error,
            settings,
        )
        for contrast in data.contrasts
    }


def lagged_products(data: ParticipantData, names: tuple[str, ...]) -> Products:
    """The three sums, after each run's nuisance regressors are removed from data and design."""
    n_voxels, pairs = data.domain.n_voxels, 0
    design, cross = np.zeros((3, len(names), len(names))), np.zeros((3, len(names), n_voxels))
    squares = np.zeros((3, n_voxels))
    for run in data.runs:
        scans = np.flatnonzero(run.design.keep)
        before = np.flatnonzero(np.diff(scans) == 1)
        basis = np.linalg.qr(run.design.nuisance[scans])[0]
        task = run.design.columns(names)[scans]
        task -= basis @ (basis.T @ task)
        design += _lagged("ti,tj->ij", task, task, before)
        for voxels in chunks(n_voxels, 4096):
            bold = run.bold[scans, voxels].astype(float)
            bold -= basis @ (basis.T @ bold)
            cross[..., voxels] += _lagged("ti,tv->iv", task, bold, before)
            squares[:, voxels] += _lagged("tv,tv->v", bold, bold, before)
        pairs += len(before)
    return Products(design, cross, squares, pairs)


def _lagged(indices: str, left: np.ndarray, right: np.ndarray, before: np.ndarray) -> np.ndarray:
    now, mixed, mirrored, then = (
        np.einsum(indices, left[before + i], right[before + j])
        for i, j in ((1, 1), (1, 0), (0, 1), (0, 0))
    )
    return np.stack([now, mixed + mirrored, then])


@kernel
def sample(
    states: List,
    products: Products,
    burn_in: int,
    thin: int,
    kept: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Fill `kept`. Returns the mean effects, and the traces of kappa, variance and deviance."""
    n_draws = kept.shape[3]
    effects, mean = np.zeros_like(products.cross[0]), np.zeros_like(products.cross[0])
    traces, kappa, variance = np.empty((3, n_draws)), 0.0, 1.0
    sums = np.zeros(3)
    for draw in range(n_draws):
        for _ in range(thin if draw else thin + burn_in):
            draw_tensors(states, effects, products, kappa, variance, rng)
            sums = residual_sums(products, effects)
            kappa = draw_kappa(sums, kappa, variance, rng)
            variance = draw_noise_variance(sums, kappa, products, rng)
        for condition in range(len(states)):
            sampler.record(states[condition], kept[condition], draw)
            for voxel in range(products.data.shape[1]):
                mean[condition, voxel] += effects[condition, voxel] / n_draws
        traces[0, draw], traces[1, draw] = kappa, variance
        traces[2, draw] = deviance(sums, kappa, variance, products)
    return mean, traces


@kernel
def draw_tensors(
    states: List,
    effects: np.ndarray,
    products: Products,
    kappa: float,
    variance: float,
    rng: np.random.Generator,
) -> None:
    """Each condition's tensor, given its GLS estimate when the others are held fixed."""
    design, cross, estimate = products.design, products.cross, np.empty(effects.shape[1])
    for k in range(len(states)):
        own, state = whiten(design[0, k, k], design[1, k, k], design[2, k, k], kappa), states[k]
        for v in range(len(estimate)):
            estimate[v] = whiten(cross[0, k, v], cross[1, k, v], cross[2, k, v], kappa) / own
        for other in range(len(states)):
            if other != k:
                shared = whiten(
                    design[0, k, other], design[1, k, other], design[2, k, other], kappa
                )
                for v in range(len(estimate)):
                    estimate[v] -= shared / own * effects[other, v]
        sampler.sweep(state, estimate, own / variance, rng)
        for v in range(len(estimate)):
            effects[k, v] = state.effect[v]


@kernel
def whiten(now: float, mixed: float, then: float, kappa: float) -> float:
    return now - kappa * mixed + kappa * kappa * then


@kernel
def residual_sums(products: Products, effects: np.ndarray) -> np.ndarray:
    """The three sums for the residuals, over all voxels."""
    design, cross, sums = products.design, products.cross, np.zeros(3)
    for lag in range(3):
        total = products.data[lag].sum()
        for k in range(len(effects)):
            for v in range(effects.shape[1]):
                total -= 2.0 * cross[lag, k, v] * effects[k, v]
            for other in range(len(effects)):
                for v in range(effects.shape[1]):
                    total += design[lag, k, other] * effects[k, v] * effects[other, v]
        sums[lag] = total
    return sums


@kernel
def draw_kappa(sums: np.ndarray, kappa: float, variance: float, rng: np.random.Generator) -> float:
    """Normal under a uniform prior on (-1, 1). A draw outside it is a rejected Metropolis step."""
    proposal = 0.5 * sums[1] / sums[2] + math.sqrt(variance / sums[2]) * rng.standard_normal()
    return proposal if abs(proposal) < 1.0 else kappa


@kernel
def draw_noise_variance(
    sums: np.ndarray, kappa: float, products: Products, rng: np.random.Generator
) -> float:
    """Inverse gamma."""
    rate = NOISE_RATE + 0.5 * whiten(sums[0], sums[1], sums[2], kappa)
    return rate / rng.standard_gamma(NOISE_SHAPE + 0.5 * products.pairs * products.data.shape[1])


@kernel
def deviance(sums: np.ndarray, kappa: float, variance: float, products: Products) -> float:
    constant = products.pairs * products.data.shape[1] * math.log(2.0 * math.pi * variance)
    return constant + whiten(sums[0], sums[1], sums[2], kappa) / variance
