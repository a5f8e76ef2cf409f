"""Sequential 2-means in each region."""

from collections.abc import Iterator

import numpy as np

from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.rules.decision import Decision, pooled_blocks, signs, yardstick_of
from bids_bayes.inference.rules.two_means import select_nonzero
from bids_bayes.inference.settings.effects import S2mSettings


def s2m(posterior: Posterior, settings: S2mSettings) -> Decision:
    flagged, error = np.zeros(len(posterior.effect), bool), yardstick_of(posterior)
    for voxels, draws in _with_tiny_regions_joined(pooled_blocks(posterior)):
        if settings.gap == "standard_error":
            # In the data's units, a region's noisiest voxels would stand apart from the rest.
            draws, unit = draws / np.where(error[voxels] > 0, error[voxels], np.inf), 1.0
        else:
            unit = float(np.median(np.sqrt(posterior.variance[voxels])))
        flagged[voxels] = select_nonzero(draws, settings.gap_scale * unit)
    return Decision(
        signs(flagged, posterior),
        "Flagged effects stand apart from those near zero in their region (sequential 2-means); "
        "no error rate is guaranteed.",
    )


def _with_tiny_regions_joined(
    blocks: Iterator[tuple[np.ndarray, np.ndarray]], fewest: int = 4
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """2-means has nothing to compare in a region of one voxel, so would never flag it."""
    tiny = []
    for block in blocks:
        if len(block[0]) < fewest:
            tiny.append(block)
        else:
            yield block
    if tiny:
        yield np.hstack([voxels for voxels, _ in tiny]), np.hstack([draws for _, draws in tiny])
