"""The group's region statistics, gathered from what each participant stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert

from bids_bayes.models.base.data import GroupData

Arrays = Mapping[str, np.ndarray]

MIN_PEOPLE = 4
# Baselines that differ by less than this share of their size, or of the noise, are rounding.
_ROUNDING = 1e-5


class Unavailable(Exception):
    """A matrix cannot be estimated, for the reason given. Activation is not affected."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """The summed outer products of `n_samples` standardised vectors of the covered regions."""

    covered: np.ndarray
    scatter: np.ndarray
    n_samples: float


@dataclass(frozen=True, eq=False)
class Baselines:
    """Each person's mean in the covered regions, as (people, regions) in the effects' units."""

    covered: np.ndarray
    values: np.ndarray
    people: list[list[str]]
    scans: np.ndarray
    within_noise: bool  # people differ by little more than the standard error of a mean

    def contrasts(self) -> np.ndarray:
        """Differences between people: one row fewer, independent, and of mean zero."""
        return helmert(len(self.values)) @ self.values

    def evidence(self) -> Evidence:
        scores = self.contrasts() / self.values.std(axis=0, ddof=1)
        return Evidence(self.covered, scores.T @ scores, len(scores))


def people(data: GroupData) -> list[list[str]]:
    """The labels of the analysed subjects, with the sessions of one person together."""
    labels = {part.subject for s in data.samples for parts in s.observations for part in parts}
    sessions: dict[str, list[str]] = {}
    for label in sorted(labels):
        sessions.setdefault(label.split("_")[0], []).append(label)
    return list(sessions.values())


def gather(data: GroupData) -> list[list[Arrays]]:
    """The stored statistics of `people(data)`."""
    if data.domain.regions is None:
        raise Unavailable(
            "it needs regions. Give --atlas at both levels, as in --atlas Schaefer2018"
        )
    sessions = people(data)
    stored = {label: _stored(data, label) for person in sessions for label in person}
    names = list(data.domain.region_names)
    lacking = [k for k, each in stored.items() if list(each.get("region_names", ())) != names]
    if lacking:
        raise Unavailable(
            f"there are no statistics for this atlas from {', '.join(lacking)}. Run the "
            "participant level with the same --atlas"
        )
    return [[stored[label] for label in person] for person in sessions]


def _stored(data: GroupData, label: str) -> Arrays:
    stored = data.subjects[label].stored
    return dict(stored["glm"].arrays) if "glm" in stored else {}


def person_means(stored: Sequence[Sequence[Arrays]], name: str) -> np.ndarray:
    """One stored array for each person, averaged over sessions."""
    return np.array([np.mean([each[name] for each in person], axis=0) for person in stored])


def baselines(data: GroupData, stored: Sequence[Sequence[Arrays]]) -> Baselines:
    """Of the regions that everybody has and in which people differ."""
    if len(stored) < MIN_PEOPLE:
        raise Unavailable(f"it needs at least {MIN_PEOPLE} participants")
    values, noise = person_means(stored, "region_baselines"), person_means(stored, "region_sd")
    size = np.abs(values).max(axis=0) + noise.max(axis=0)
    covered = values.std(axis=0) > _ROUNDING * size
    assert data.domain.regions is not None
    covered &= np.bincount(data.domain.regions, minlength=len(covered) + 1)[1:] > 0
    if covered.sum() < 2:
        raise Unavailable(
            "fewer than two regions have a mean that differs between participants, as when the "
            "images were demeaned"
        )
    values = values[:, covered]
    scans = np.array([sum(each["n_scans"] for each in person) for person in stored], float)
    errors = np.sqrt(np.mean(noise[:, covered] ** 2 / scans[:, None], axis=0))
    within_noise = bool(np.mean(values.std(axis=0, ddof=1) < 2 * errors) > 0.5)
    if np.all(values > 0):  # effects are then in percent of the baseline
        values = 100 * values / values.mean(axis=0)
    return Baselines(covered, values, people(data), scans, within_noise)


def varying(stored: Sequence[Sequence[Arrays]]) -> np.ndarray:
    """The regions whose series vary in every run."""
    sessions = [each for person in stored for each in person]
    covered = np.all([np.diag(each["region_correlation"]) > 0.999 for each in sessions], axis=0)
    if covered.sum() < 2:
        raise Unavailable("fewer than two regions have a time series in every participant")
    return covered


def pooled_series(stored: Sequence[Sequence[Arrays]]) -> Evidence:
    """All scans, as if everybody had the same network."""
    covered, sessions = varying(stored), [each for person in stored for each in person]
    scatter = sum(
        each["region_dof"] * each["region_correlation"][np.ix_(covered, covered)].astype(float)
        for each in sessions
    )
    return Evidence(
        covered, np.asarray(scatter), float(sum(each["region_dof"] for each in sessions))
    )
