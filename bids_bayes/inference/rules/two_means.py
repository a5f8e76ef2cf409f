"""Sequential 2-means (Li and Pati 2017; Algorithm 1 of Spencer et al. 2020)."""

import numpy as np

from bids_bayes.jit import kernel

_MOST_DRAWS = 200


def select_nonzero(draws: np.ndarray, gap: float) -> np.ndarray:
    """Which columns of (draws, elements) are not zero. `gap` is the algorithm's b."""
    thinned = draws[:: -(-len(draws) // _MOST_DRAWS)]
    ordered = np.sort(np.abs(thinned, dtype=np.float32, order="C"), axis=1)
    n_zero = int(np.ceil(np.median(count_zeros(ordered, gap))))
    selected = np.zeros(draws.shape[1], bool)
    if n_zero < len(selected):
        selected[np.argsort(np.abs(np.median(draws, axis=0)), kind="stable")[n_zero:]] = True
    return selected


@kernel
def count_zeros(ordered: np.ndarray, gap: float) -> np.ndarray:
    """For each row of ascending magnitudes, how many are noise.

    The lower cluster is split again while the two means are more than `gap` apart. The last split
    divides noise from noise, so both of its halves count.
    """
    counts = np.empty(len(ordered), np.int64)
    sums = np.zeros(ordered.shape[1] + 1)
    for row in range(len(ordered)):
        size = ordered.shape[1]
        for position in range(size):
            sums[position + 1] = sums[position] + ordered[row, position]
        while size > 1:
            split = _best_split(sums, size)
            if (sums[size] - sums[split]) / (size - split) - sums[split] / split <= gap:
                break
            size = split
        counts[row] = size
    return counts


@kernel
def _best_split(sums: np.ndarray, size: int) -> int:
    """The size of the lower cluster in the exact 2-means of the first `size` values."""
    best, best_between = 1, -1.0
    mean = sums[size] / size
    for split in range(1, size):
        between = (split * mean - sums[split]) ** 2 / (split * (size - split))
        if between > best_between:
            best, best_between = split, between
    return best
