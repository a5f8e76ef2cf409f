"""The edges of the regions' time series, with the participant as the unit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.stats import false_discovery_control

from bids_bayes.design.group import GroupDesign
from bids_bayes.design.types import Contrast
from bids_bayes.models.base.data import GroupData, Sample, Summary
from bids_bayes.models.base.results import Network, Table
from bids_bayes.models.connectivity.lasso import partial_correlations
from bids_bayes.models.connectivity.regions import Arrays, Evidence, people, varying
from bids_bayes.models.connectivity.settings import EDGE_FDR
from bids_bayes.models.shared.summary.group import summarize_values

# A correlation matrix is inverted only if it rests on this many scans for each region.
_SCANS_PER_REGION = 2
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class PeopleEdges:
    """`values` has each session's edges, and `mean` their mean over people with its error."""

    values: dict[str, np.ndarray]
    mean: Summary
    evidence: Evidence
    jackknifed: bool


def most_regions(stored: Sequence[Sequence[Arrays]]) -> int:
    """How many regions `people_edges` can serve: a plain mean of all sessions but one must do."""
    dofs = np.array([max(each["region_dof"], 1) for person in stored for each in person], float)
    return int((len(dofs) - 1) / np.mean(1 / dofs) / _SCANS_PER_REGION + _ROUNDING)


def people_edges(data: GroupData, stored: Sequence[Sequence[Arrays]]) -> PeopleEdges:
    """Each session's own partial correlations, or jackknife values where it is too short."""
    covered, labels = varying(stored), people(data)
    size, inside = int(covered.sum()), np.ix_(covered, covered)
    sessions = [each for person in stored for each in person]
    dofs = np.array([each["region_dof"] for each in sessions], float)
    correlations = (each["region_correlation"][inside].astype(float) for each in sessions)
    if jackknifed := bool(dofs.min() < _SCANS_PER_REGION * size):
        total = sum(each["region_correlation"][inside].astype(float) for each in sessions)
        centre = np.asarray(total) / len(sessions)
        whole, others = len(dofs) * _edges(centre), len(dofs) - 1
        rows = [
            (whole - others * _edges((len(dofs) * centre - each) / others)).astype(np.float32)
            for each in correlations
        ]
    else:
        rows = [_unbiased(_edges(r), n - size) for r, n in zip(correlations, dofs, strict=True)]
    values = dict(zip((label for person in labels for label in person), rows, strict=True))
    by_person = np.array([np.mean([values[each] for each in person], axis=0) for person in labels])
    design = GroupDesign(np.ones((len(labels), 1)), ("mean",), (Contrast("mean", ({"mean": 1},)),))
    (mean,) = summarize_values(by_person, design, data.glm)
    if not jackknifed:
        centre = _correlation_with(mean.effect, size)
    typical = np.median((mean.standard_error / np.maximum(1 - mean.effect**2, 0.01)) ** 2)
    n_samples = float(np.clip(1 / max(typical, 1e-12), len(labels), dofs.sum()))
    return PeopleEdges(values, mean, Evidence(covered, n_samples * centre, n_samples), jackknifed)


def across_people(network: Network, mean: Summary) -> Network:
    """The lasso's network with t intervals across people, widened to hold the lasso's estimates."""
    posterior = network.posterior
    lower, upper, _, p = _tests(mean)
    maps = {
        "lower": np.clip(np.minimum(lower, posterior.effect), -1, 1),
        "upper": np.clip(np.maximum(upper, posterior.effect), -1, 1),
        "p": p,
    }
    variance = np.maximum(posterior.variance, mean.standard_error**2)
    return replace(network, posterior=replace(posterior, variance=variance, maps=maps))


def edge_tests(data: GroupData, edges: PeopleEdges) -> list[Table]:
    """A table for each term. Edges belong to no contrast, so the first with the term serves."""
    names = np.array(data.domain.region_names)[edges.evidence.covered]
    first, second = np.triu_indices(len(names), 1)
    tables: dict[object, Table] = {}
    for sample in filter(_compares_subjects, data.samples):
        keys = [
            sample.term_key(term)._replace(contrast=None, desc="timeseries")
            for term in sample.design.terms
        ]
        if all(key in tables or key.term == "intercept" for key in keys):
            continue
        values = np.array(
            [sum(p.weight * edges.values[p.subject] for p in row) for row in sample.observations]
        )
        for key, summary in zip(
            keys, summarize_values(values, sample.design, data.glm), strict=True
        ):
            if key in tables or key.term == "intercept":
                continue
            lower, upper, t, p = _tests(summary)
            columns = {"region_a": names[first], "region_b": names[second]}
            columns |= {"effect": summary.effect, "lower": lower, "upper": upper, "t": t, "p": p}
            columns["selected"] = false_discovery_control(p) <= EDGE_FDR
            description = (
                f"The term {key.term} in the regression of participants' partial correlations, "
                f"with its 95% interval, and its selection at a false discovery rate of {EDGE_FDR}."
            )
            tables[key] = Table(key, "edgetests", columns, description)
    return list(tables.values())


def _compares_subjects(sample: Sample) -> bool:
    """Not so for a plain mean, nor for a difference between one subject's contrasts."""
    parts = [part for row in sample.observations for part in row]
    plain = not np.ptp(sample.design.matrix, axis=0).any() and all(p.weight > 0 for p in parts)
    by_level = sample.key.term is not None and sample.key.term != "intercept"
    return len({part.contrast for part in parts}) == 1 and (by_level or not plain)


def _tests(summary: Summary) -> tuple[np.ndarray, ...]:
    reach = (special.stdtrit(summary.dof, 0.975) * summary.standard_error).astype(np.float32)
    t = summary.effect.astype(float) / summary.standard_error
    p = 2 * special.stdtr(summary.dof, -np.abs(t))
    return summary.effect - reach, summary.effect + reach, t, p


def _edges(correlation: np.ndarray) -> np.ndarray:
    return partial_correlations(np.linalg.inv(correlation + _ROUNDING * np.eye(len(correlation))))


def _unbiased(edges: np.ndarray, dof: float) -> np.ndarray:
    """Olkin and Pratt's correction, without which short runs would have weaker edges."""
    return (edges * (1 + (1 - edges**2) / (2 * dof))).astype(np.float32)


def _correlation_with(edges: np.ndarray, size: int) -> np.ndarray:
    """The correlation matrix that has these partial correlations, or nearly where none has."""
    precision = np.eye(size)
    precision[np.triu_indices(size, 1)] = -edges
    values, vectors = np.linalg.eigh(precision, "U")
    covariance = vectors / np.maximum(values, 1e-3) @ vectors.T
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
