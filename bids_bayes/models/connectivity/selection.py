"""Which edges of a network are not zero."""

from dataclasses import replace

from bids_bayes.inference.rules import Decision
from bids_bayes.inference.rules.s2m import s2m
from bids_bayes.inference.settings.effects import S2mSettings
from bids_bayes.models.base.results import Network


def select_edges(network: Network) -> Decision:
    """Sequential 2-means at the network's own gap: the `s2m` settings are for voxels."""
    return replace(
        s2m(network.posterior, S2mSettings()),
        guarantee="Selected edges stand apart from those near zero (sequential 2-means); no error "
        "rate is guaranteed.",
    )
