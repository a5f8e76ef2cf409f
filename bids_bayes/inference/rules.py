"""Decision rules. Each sees only a `Posterior`, so each serves every model."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bids_bayes.inference.clusters import drop_small_clusters
from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.settings import (
    EvidenceSettings,
    FdrSettings,
    PpmSettings,
    RuleSettings,
    S2mSettings,
    SimbasSettings,
)
from bids_bayes.inference.summaries import pooled
from bids_bayes.space.domain import Domain


@dataclass(frozen=True, eq=False)
class Decision:
    """`sign` is 1 or -1 at flagged voxels and 0 elsewhere. `maps` are the rule's own statistics."""

    sign: np.ndarray
    guarantee: str
    maps: Mapping[str, np.ndarray] = field(default_factory=dict)


def apply_rule(rule: str, posterior: Posterior, settings: RuleSettings, domain: Domain) -> Decision:
    decision = _RULES[rule](posterior, settings)
    if not settings.min_cluster_mm3:
        return decision
    return replace(
        decision,
        sign=drop_small_clusters(decision.sign, domain, settings.min_cluster_mm3),
        guarantee=f"{decision.guarantee} "
        f"Clusters below {settings.min_cluster_mm3:g} mm³ are dropped.",
    )


def fdr(posterior: Posterior, settings: FdrSettings) -> Decision:
    # Imported here because scipy.stats takes long to load, and only this rule needs it.
    from scipy.stats import false_discovery_control

    return Decision(
        _signs(false_discovery_control(posterior.maps["p"]) <= settings.q, posterior),
        f"On average at most {settings.q:.3g} of the flagged voxels have no effect "
        "(Benjamini-Hochberg, two-sided).",
    )


def ppm(posterior: Posterior, settings: PpmSettings) -> Decision:
    maps = {}
    if "ppi" in posterior.maps:
        probability, claim = posterior.maps["ppi"], "be inactive"
    else:
        given = settings.min_effect is not None
        limit = np.broadcast_to(
            np.float32(settings.min_effect) if given else _yardstick(posterior),
            posterior.effect.shape,
        )
        size = f"{settings.min_effect:g}" if given else "one GLM standard error"
        claim = f"lack an effect of their sign larger than {size}"
        probability = maps["prob"] = np.zeros(len(limit), np.float32)
        for voxels, draws in _blocks(posterior):
            toward = np.where(posterior.effect[voxels] < 0, np.float32(-1), np.float32(1))
            probability[voxels] = np.mean(draws * toward > limit[voxels], axis=0)
    flagged = bayesian_fdr(probability, settings.fdr) & (probability >= settings.min_probability)
    return Decision(
        _signs(flagged, posterior),
        f"If the model holds, at most {settings.fdr:.3g} of the flagged voxels are expected to "
        f"{claim} (Bayesian false discovery rate).",
        maps,
    )


def bayesian_fdr(probability: np.ndarray, level: float) -> np.ndarray:
    """The most voxels whose mean probability of being null is at most `level`; ties go together."""
    values, counts = np.unique(probability, return_counts=True)
    values, counts = values[::-1], counts[::-1]
    rate = np.cumsum((1 - values.astype(float)) * counts) / np.cumsum(counts)
    return probability >= values[rate <= level].min(initial=np.inf)


def simbas(posterior: Posterior, settings: SimbasSettings) -> Decision:
    """Simultaneous band scores, equation 5 of Miranda (2024)."""
    spread = np.maximum(np.sqrt(posterior.variance), settings.sd_floor * _yardstick(posterior))
    inverse = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    maxima = np.zeros(1, np.float32)
    for voxels, draws in _blocks(posterior):
        deviation = np.abs(draws - posterior.effect[voxels]) * inverse[voxels]
        maxima = np.maximum(maxima, deviation.max(axis=1))
    below = np.searchsorted(np.sort(maxima), np.abs(posterior.effect) * inverse)
    score = (len(maxima) - below) / len(maxima)
    return Decision(
        _signs(score < settings.alpha, posterior),
        f"If the model holds, every flagged voxel has the sign shown, all at once, with "
        f"probability {1 - settings.alpha:.4g} (simultaneous credible band).",
        {"psimbas": score},
    )


def s2m(posterior: Posterior, settings: S2mSettings) -> Decision:
    # Imported here because it loads numba, which no other rule needs.
    from bids_bayes.inference.two_means import select_nonzero

    by_error = settings.gap == "standard_error"
    yardstick = _yardstick(posterior) if by_error else np.sqrt(posterior.variance)
    flagged = np.zeros(len(posterior.effect), bool)
    for voxels, draws in _with_tiny_regions_joined(_blocks(posterior)):
        gap = settings.gap_scale * float(np.median(yardstick[voxels]))
        flagged[voxels] = select_nonzero(draws, gap)
    return Decision(
        _signs(flagged, posterior),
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


def evidence(posterior: Posterior, settings: EvidenceSettings) -> Decision:
    return Decision(
        (posterior.maps["evidence"] > settings.threshold).astype(np.int8),
        f"Each flagged voxel's effect stays positive throughout the run with evidence above "
        f"{settings.threshold:g}; the rule is one-sided and not corrected for multiple voxels.",
    )


_RULES: dict[str, Callable[[Posterior, Any], Decision]] = {
    rule.__name__: rule for rule in (fdr, ppm, simbas, s2m, evidence)
}


def _blocks(posterior: Posterior) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    if posterior.draws is None:
        raise ValueError("This rule needs a posterior with draws.")
    return ((voxels, pooled(block)) for voxels, block in posterior.draws.blocks() if len(voxels))


def _yardstick(posterior: Posterior) -> np.ndarray:
    error = posterior.standard_error
    return np.sqrt(posterior.variance) if error is None else error


def _signs(flagged: np.ndarray, posterior: Posterior) -> np.ndarray:
    return (flagged * np.where(posterior.effect < 0, -1, 1)).astype(np.int8)
