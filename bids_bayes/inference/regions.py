"""The posterior of each atlas region's mean effect."""

import numpy as np
from scipy import sparse

from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.rules.decision import pooled_blocks
from bids_bayes.space.domain import Domain


def region_means(posterior: Posterior, domain: Domain) -> np.ndarray:
    """(regions, draws), weighted by volume or area. A region without voxels has NaN."""
    assert domain.regions is not None
    count, sizes = len(domain.region_names) + 1, domain.sizes()
    whole = np.bincount(domain.regions, sizes, count)
    total = sum(
        sparse.csr_array(
            (sizes[voxels], (domain.regions[voxels], np.arange(len(voxels)))), (count, len(voxels))
        )
        @ draws.T
        for voxels, draws in pooled_blocks(posterior)
    )
    return (total / np.where(whole > 0, whole, np.nan)[:, None])[1:]


def region_summaries(
    posterior: Posterior, domain: Domain, min_effect: float | None
) -> dict[str, np.ndarray]:
    """`probability` is that of a mean of the estimate's sign, beyond `min_effect` if given."""
    assert domain.regions is not None
    draws = region_means(posterior, domain)
    effect = draws.mean(axis=1)
    beyond = np.mean(draws * np.sign(effect)[:, None] > (min_effect or 0), axis=1)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=1)
    return {
        "region": np.array(domain.region_names, object),
        "voxels": np.bincount(domain.regions, minlength=len(draws) + 1)[1:],
        "effect": effect,
        "sd": draws.std(axis=1, ddof=1),
        "lower": lower,
        "upper": upper,
        "probability": np.where(np.isnan(effect), np.nan, beyond),
    }
