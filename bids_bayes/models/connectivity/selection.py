"""Which edges of a network are not zero."""

from dataclasses import replace

from scipy.stats import false_discovery_control

from bids_bayes.inference.rules import Decision
from bids_bayes.inference.rules.s2m import s2m
from bids_bayes.inference.settings.effects import S2mSettings
from bids_bayes.models.base.results import Network
from bids_bayes.models.connectivity.settings import EDGE_FDR


def select_edges(network: Network) -> Decision:
    """Sequential 2-means at the network's own gap: the `s2m` settings are for voxels."""
    apart = s2m(network.posterior, S2mSettings())
    claim = "Selected edges stand apart from those near zero (sequential 2-means)"
    if "p" not in network.posterior.maps:
        return replace(apart, guarantee=f"{claim}; no error rate is guaranteed.")
    return replace(
        apart,
        sign=apart.sign * (false_discovery_control(network.posterior.maps["p"]) <= EDGE_FDR),
        guarantee=f"{claim}, and are among those that differ from zero across participants at a "
        f"false discovery rate of {EDGE_FDR}.",
    )
