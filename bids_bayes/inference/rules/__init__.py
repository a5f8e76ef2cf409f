"""Decision rules, a module each. A rule reads a `Posterior`, so it serves every model."""

import importlib
from dataclasses import replace

from bids_bayes.inference.clusters import drop_small_clusters
from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.rules.decision import Decision
from bids_bayes.inference.settings.base import RuleSettings
from bids_bayes.space.domain import Domain

__all__ = ["Decision", "apply_rule"]


def apply_rule(rule: str, posterior: Posterior, settings: RuleSettings, domain: Domain) -> Decision:
    module = importlib.import_module(f"{__name__}.{rule}")
    neighbours = (domain,) if rule == "simbas" else ()
    decision: Decision = getattr(module, rule)(posterior, settings, *neighbours)
    if not settings.min_cluster_mm3:
        return decision
    return replace(
        decision,
        sign=drop_small_clusters(decision.sign, domain, settings.min_cluster_mm3),
        guarantee=f"{decision.guarantee} "
        f"Clusters below {settings.min_cluster_mm3:g} mm³ are dropped.",
    )
