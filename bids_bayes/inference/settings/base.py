"""What every rule can be told."""

from dataclasses import dataclass

from bids_bayes.options import option


@dataclass(frozen=True)
class RuleSettings:
    min_cluster_mm3: float = option(0.0, "Drop clusters smaller than this volume.", low=0)
