"""The GLM's estimates on a scale where their errors have variance 1."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from bids_bayes.inference.posterior import Draws, Posterior
from bids_bayes.inference.student import t_to_z
from bids_bayes.inference.summaries import summarize_draws
from bids_bayes.models.base.data import GroupData, ParticipantData, Summary
from bids_bayes.models.base.results import Key
from bids_bayes.models.comparison.settings import ComparisonSettings
from bids_bayes.models.shared.pooled import group_summaries
from bids_bayes.space.domain import Domain

_BLOCK = 4096


@dataclass(frozen=True, eq=False)
class Scores:
    """The effect is `scale` times a coefficient, of which `values` is an estimate.

    A coefficient of `unit` is one unit of the prior. `noise_maps`, of mean square 1, are absent
    where the noise is taken to be independent between voxels.
    """

    values: np.ndarray
    scale: np.ndarray
    standard_error: np.ndarray
    unit: float = 1.0
    noise_maps: np.ndarray | None = None

    def posterior(self, draws: Draws, mean: np.ndarray) -> Posterior:
        """From draws of the effect and the exact posterior `mean` of the coefficient."""
        posterior = summarize_draws(draws, len(mean), self.standard_error, diagnose=False)
        return replace(posterior, effect=(mean * self.scale).astype(np.float32))


def all_scores(
    data: ParticipantData | GroupData, settings: ComparisonSettings
) -> Iterator[tuple[Key, Scores]]:
    standardize = _by_voxel if settings.noise == "voxel" else _by_shared_noise
    summaries: Iterable[tuple[Key, Summary]] = data.summaries.items()
    if isinstance(data, GroupData):
        summaries = group_summaries(data, pooled=settings.subjects == "pooled")
    return ((key, standardize(summary)) for key, summary in summaries)


def _by_shared_noise(summary: Summary) -> Scores:
    """The prior's unit is the SD of the noise, for a regressor of variance 1."""
    scale = np.full_like(summary.effect, np.sqrt(np.mean(summary.standard_error**2, dtype=float)))
    unit = float(np.sqrt(np.median(summary.dof)))
    return Scores(summary.effect / scale, scale, summary.standard_error, unit)


def _by_voxel(summary: Summary) -> Scores:
    """Standard errors widened for their own uncertainty, and for noise that the GLM missed."""
    t = np.maximum(np.abs(summary.effect / summary.standard_error), 1e-3)
    noise = float(np.sqrt(np.mean(summary.noise_maps**2, dtype=float)))
    scale = summary.standard_error * t / t_to_z(t, summary.dof) * max(1.0, noise)
    scale = scale.astype(np.float32)
    maps = summary.noise_maps / max(noise, 1e-12)
    return Scores(summary.effect / scale, scale, summary.standard_error, noise_maps=maps)


def by_region(domain: Domain, voxels: np.ndarray) -> list[np.ndarray]:
    """`voxels` grouped by atlas region. Without an atlas they are one group."""
    if domain.regions is None:
        return [voxels]
    return [voxels[domain.regions[voxels] == label] for label in np.unique(domain.regions[voxels])]


def blocks_of(domain: Domain, voxels: np.ndarray) -> list[np.ndarray]:
    """The regions, with large ones cut into equal parts."""
    regions = by_region(domain, voxels)
    return [part for each in regions for part in np.array_split(each, -(-len(each) // _BLOCK))]
