"""The chains of all tilings as one posterior, in the units of the data."""

from collections.abc import Sequence

import numpy as np

from bids_bayes.inference.compact import CompactDraws
from bids_bayes.inference.summaries import moments_and_interval
from bids_bayes.jit import kernel
from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.btrr.default.chain import STEPS_PER_SCORE
from bids_bayes.models.btrr.default.scores import Scores, to_effect

_ROWS = 4096
_NOISE_STARTS = 2**16


def mix(
    kept: np.ndarray,
    weights: np.ndarray,
    blocks: Sequence[np.ndarray],
    scores: Scores,
    context: Context,
) -> tuple[CompactDraws, np.ndarray]:
    """The draws, and their (4, voxels) mean, variance and 95% interval.

    `kept` is (tilings, draws, voxels). Each voxel takes its draws from the tilings in order, as
    many from each as its `weights` say. Neighbours have like weights, so they mostly take the same
    draw of the same tiling, and vary together as they do there.
    """
    tilings, length, n_voxels = kept.shape
    draws = CompactDraws.empty(blocks, tilings * length)
    summaries = np.empty((4, n_voxels), np.float32)

    noise = context.rng("excess").standard_normal(_NOISE_STARTS + tilings * length, np.float32)

    def fill(rows: slice) -> None:
        voxels = draws.voxels[rows]
        _encode(
            draws.codes[rows],
            draws.lowest[rows],
            draws.step[rows],
            voxels,
            kept,
            weights,
            scores,
            noise,
        )
        summaries[:, voxels] = moments_and_interval(draws.rows(rows))

    context.map(fill, chunks(n_voxels, _ROWS))
    return draws, summaries


@kernel
def _encode(
    codes: np.ndarray,
    lowest: np.ndarray,
    step: np.ndarray,
    voxels: np.ndarray,
    kept: np.ndarray,
    weights: np.ndarray,
    scores: Scores,
    noise: np.ndarray,
) -> None:
    count, length = codes.shape[1], kept.shape[1]
    values = np.empty(count, np.float32)
    for row, voxel in enumerate(voxels):
        first, position, reached = 0, 0, 0.0
        for tiling in range(len(kept)):
            reached += weights[voxel, tiling]
            last = count if tiling == len(kept) - 1 else min(int(count * reached + 0.5), count)
            for draw in range(first, last):
                values[draw] = kept[tiling, position, voxel] / STEPS_PER_SCORE
                position = position + 1 if position + 1 < length else 0
            first = last
        score, slope, excess = scores.values[voxel], scores.slope[voxel], scores.excess[voxel]
        inverse = np.float32(1 / score if score else 0)
        # Neighbours can narrow the score's interval, but not the error in the voxel's own excess.
        total = squares = np.float32(0)
        for draw in range(count):
            total, squares = total + values[draw], squares + values[draw] * values[draw]
        narrowing = max(1 - squares / count + (total / count) ** 2, 0.0)
        spread = np.float32(scores.unseen[voxel] * np.sqrt(narrowing))
        own = noise[np.int64(voxel) * 7919 % _NOISE_STARTS :]
        for draw in range(count):
            values[draw] = to_effect(values[draw], inverse, slope, excess + spread * own[draw])
        low = high = values[0]
        for draw in range(count):
            low, high = min(low, values[draw]), max(high, values[draw])
        lowest[row], step[row] = low, (high - low) / 255
        per_step = np.float32(255 / (high - low) if high > low else 0)
        for draw in range(count):
            codes[row, draw] = np.uint8(np.int32((values[draw] - low) * per_step + np.float32(0.5)))
