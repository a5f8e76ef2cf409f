"""One Gibbs chain over all the tiles of a tiling."""

import numpy as np

from bids_bayes.jit import kernel, step
from bids_bayes.lanes.vectors import LANES, get, put
from bids_bayes.models.btrr.default import diffuse, margins, residual, voxels
from bids_bayes.models.btrr.default.state import COMPONENTS, Batch, Prior, Tiling, Work, batch_of

STEPS_PER_SCORE = 256  # Draws are kept as int16, which halves the fit's largest array.


@kernel
def run_chain(
    tiling: Tiling,
    work: Work,
    prior: Prior,
    shares: np.ndarray,
    schedule: tuple[int, int, int],
    kept: np.ndarray,
    deviances: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Fill `kept` (draws, voxels) and `deviances` (draws, batches); return the path of `shares`.

    `shares` (kinds, levels) says how common each size is among all the tiles.
    `schedule` counts the sweeps that seek a mode, the rounds of burn-in, and the tensor's sweeps
    in a round. A round draws the rest once.
    """
    seeking, burn_in, thin = schedule
    batches, path = tiling.batches, np.empty((len(kept), *shares.shape))
    for draw in range(-burn_in, len(kept)):
        log_shares, counts = np.log(shares + 1e-300), np.full(shares.shape, prior.concentration)
        for b in range(len(batches.used)):
            batch = batch_of(tiling, b)
            deviance = residual.take_up(batch, work)
            for sweep in range(-seeking * (draw == -burn_in), thin):
                turn = (draw + burn_in) * thin + sweep + 3 * seeking
                draw_tensor(batch, work, prior, log_shares[COMPONENTS], turn, sweep < 0)
            draw_rest(batch, work, prior, log_shares)
            _count_sizes(counts, batch, batches.used[b], prior.sizes)
            if draw >= 0:
                put(deviances, draw * len(batches.used) + b, deviance)
                diffuse.draw_effect(batch, work)
                cells = batches.voxels[batches.starts[b] : batches.starts[b + 1]]
                _record(kept[draw], cells, work.slope)
        _draw_shares(shares, counts, path[max(draw, 0)], rng)
    return path


@step
def draw_tensor(
    batch: Batch, work: Work, prior: Prior, log_shares: np.ndarray, turn: int, seeking: bool
) -> None:
    """Each margin of each component, and with one of them, in turn, the component's size.

    While `seeking`, margins take their means and sizes stay, much as in alternating least squares.
    """
    single = len(batch.scores) == 1
    for r in range(len(batch.margins)):
        sized = seeking
        for position in range(3):
            axis = (position + turn + r) % 3
            if batch.shape[axis] == 1 and not (single and axis == 0):
                continue
            margins.find_slope(batch, work, r, axis)
            margins.find_likelihood(batch, work, r, axis)
            margins.draw_local_scales(batch, work, r, axis, prior.smoothness)
            size = get(batch.sizes, r)
            if not sized:
                size = margins.draw_size(batch, work, batch.shape[axis], prior.sizes, log_shares)
            margins.draw_margin(batch, work, r, axis, size, 0.0 if seeking else 1.0)
            margins.update_residual(batch, work, axis)
            sized = True


@step
def draw_rest(batch: Batch, work: Work, prior: Prior, log_shares: np.ndarray) -> None:
    """All that is not the tensor. The order matters: the first two steps sum the patterns out."""
    residual.evaluate(batch, work.tensor)
    diffuse.draw_sizes(batch, work, prior, log_shares)
    if prior.gain_scale:
        voxels.draw_gain_sd(batch, work, prior.gain_scale)
    diffuse.draw_patterns(batch, work)
    diffuse.take_out_patterns(batch, work)
    if prior.gain_scale:
        voxels.find_odds(batch, work)
        voxels.draw_gains(batch, work, voxels.draw_exclusion(batch, work, prior.exclusions))


@step
def _count_sizes(counts: np.ndarray, batch: Batch, used: int, levels: np.ndarray) -> None:
    for level, size in enumerate(levels):
        for lane in range(used):
            for kind in range(len(batch.diffuse_sizes)):
                counts[kind, level] += batch.diffuse_sizes[kind, lane] == size
            for r in range(len(batch.sizes)):
                counts[COMPONENTS, level] += batch.sizes[r, lane] == size


@kernel
def _draw_shares(
    shares: np.ndarray, counts: np.ndarray, copy: np.ndarray, rng: np.random.Generator
) -> None:
    """Dirichlet."""
    for kind in range(len(shares)):
        total = 0.0
        for level in range(shares.shape[1]):
            shares[kind, level] = rng.standard_gamma(counts[kind, level])
            total += shares[kind, level]
        for level in range(shares.shape[1]):
            shares[kind, level] /= total
            copy[kind, level] = shares[kind, level]


@step
def _record(out: np.ndarray, places: np.ndarray, effect: np.ndarray) -> None:
    for cell in range(len(places)):
        for lane in range(LANES):
            if places[cell, lane] >= 0:
                steps = min(max(effect[cell, lane] * STEPS_PER_SCORE, -32767.0), 32767.0)
                out[places[cell, lane]] = np.int16(np.rint(steps))
