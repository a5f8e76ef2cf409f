"""The two connectivity matrices of a group."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from bids_bayes.errors import listed
from bids_bayes.inference.summaries import summarize_draws
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import GroupData
from bids_bayes.models.base.results import Fit, Network
from bids_bayes.models.connectivity import lasso, regions
from bids_bayes.models.connectivity.people import (
    across_people,
    edge_tests,
    most_regions,
    people_edges,
)
from bids_bayes.models.connectivity.regions import Evidence, Unavailable
from bids_bayes.models.connectivity.settings import ConnectivitySettings, methods, people_methods

DESCRIPTIONS = {
    "timeseries": "Partial correlations of the regions' prewhitened residual time series.",
    "subjects": "Partial correlations, across participants, of the regions' baselines.",
}
_MOST_VALUES = 2**24
_FEWEST_DRAWS = 200
# Added to the samples, so that a gap stays within the range of a correlation when they are few.
_PRIOR_SAMPLES = 16
# Among many more edges than this, 2-means splits the noise and overlooks a few strong ones.
_BLOCK = 1000


class EdgeDraws:
    """Collects partial correlations, thinned so that many regions take bounded memory."""

    def __init__(self, evidence: Evidence, iterations: int) -> None:
        self.evidence = evidence
        n_edges = len(evidence.scatter) * (len(evidence.scatter) - 1) // 2
        self.stride = -(-iterations // max(_FEWEST_DRAWS, _MOST_VALUES // n_edges))
        self.values = np.empty((1, -(-iterations // self.stride), n_edges), np.float32)

    def record(self, iteration: int, precision: np.ndarray) -> None:
        """Iterations of the burn-in are negative."""
        if iteration >= 0 and iteration % self.stride == 0:
            self.values[0, iteration // self.stride] = lasso.partial_correlations(precision)

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Interleaved sets of edges, so that each is a like sample of the whole matrix."""
        n_edges = self.values.shape[2]
        n_blocks = -(-n_edges // _BLOCK)
        for first in range(n_blocks):
            yield np.arange(first, n_edges, n_blocks), self.values[..., first::n_blocks]

    def network(self, name: str, settings: ConnectivitySettings) -> Network:
        """The posterior's `standard_error` is the gap for `select_edges`."""
        n_edges, n_samples = self.values.shape[2], self.evidence.n_samples
        gap, yardstick = settings.connectivity_gap, None
        if gap != "posterior_sd":
            yardstick = np.full(n_edges, gap / np.sqrt(n_samples + _PRIOR_SAMPLES), np.float32)
        posterior = summarize_draws(self, n_edges, yardstick)
        diagnostics = {**posterior.diagnostics, "EffectiveSamples": round(n_samples, 1)}
        posterior = replace(posterior, diagnostics=diagnostics)
        return Network(self.evidence.covered, posterior, DESCRIPTIONS[name])


def sample_network(
    name: str, evidence: Evidence, settings: ConnectivitySettings, context: Context
) -> Network:
    rng = context.rng("network", name)
    precision = lasso.start(evidence.scatter, evidence.n_samples)
    sweeps = settings.sweeps(len(precision), evidence.n_samples)
    draws = EdgeDraws(evidence, sweeps)
    iterations = range(-settings.connectivity_burn_in, sweeps)
    for iteration in context.track(iterations, f"connectivity ({name})"):
        lasso.sweep(precision, evidence.scatter, evidence.n_samples, settings, rng)
        draws.record(iteration, precision)
    return draws.network(name, settings)


def add_networks(
    fit: Fit, data: GroupData, settings: ConnectivitySettings, context: Context, random: bool
) -> None:
    """Add each matrix that `fit` lacks, or a warning that says why there is none."""
    try:
        stored = regions.gather(data)
    except Unavailable as reason:
        fit.warnings.append(f"Connectivity was not estimated: {reason}.")
        return
    with suppress(Unavailable):  # The reason is given below.
        if random and (most := most_regions(stored)) < regions.varying(stored).sum():
            random = False
            fit.warnings.append(
                "The participants have too few scans for this many regions, so the timeseries "
                "matrix pools them as if people did not differ. Its intervals are too narrow, and "
                f"no term is tested. Use an atlas with at most {most} regions."
            )
    edges = cache(lambda: people_edges(data, stored))
    sources: dict[str, Callable[[], Evidence]] = {
        "timeseries": lambda: edges().evidence if random else regions.pooled_series(stored),
        "subjects": lambda: regions.baselines(data, stored).evidence(),
    }
    pending = []
    for name, source in sources.items():
        try:
            pending += [] if name in fit.networks else [(name, source())]
        except Unavailable as reason:
            fit.warnings.append(f"The {name} connectivity matrix was not estimated: {reason}.")
    networks = context.map(lambda each: sample_network(*each, settings, context), pending)
    fit.networks |= {name: network for (name, _), network in zip(pending, networks, strict=True)}
    if fit.networks:
        fit.methods.append(methods(settings, fit.networks))
    if random and "timeseries" in fit.networks:
        fit.networks["timeseries"] = across_people(fit.networks["timeseries"], edges().mean)
        fit.tables += (tests := edge_tests(data, edges()))
        fit.methods.append(people_methods(edges().jackknifed, bool(tests)))
    if "subjects" in fit.networks and regions.baselines(data, stored).within_noise:
        fit.warnings.append(
            "The participants' regional baselines differ by little more than noise, as when images "
            "were demeaned, so the subjects connectivity matrix says little. Use timeseries."
        )
    for name, network in fit.networks.items():
        if left_out := [data.domain.region_names[g] for g in np.flatnonzero(~network.covered)]:
            fit.warnings.append(
                f"The {name} connectivity matrix leaves out regions that some participant lacks "
                f"or that do not vary: {listed(left_out, 10)}."
            )
