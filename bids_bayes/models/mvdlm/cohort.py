"""The participants of one group analysis, on a common time axis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bids_bayes.errors import DataError, MissingInputError, UsageError
from bids_bayes.models.base.data import Part, Sample, Subject
from bids_bayes.models.base.results import Stored
from bids_bayes.models.mvdlm.algorithms import Effect
from bids_bayes.models.mvdlm.filtering import Filter, Timeline
from bids_bayes.models.mvdlm.series import Scans, Series
from bids_bayes.models.mvdlm.spec import MvdlmSettings

# Regressors count as the same if they differ by this share of their norm, as logged onsets do.
_SAME_DESIGN = 0.1
_RERUN = "Run the participant level with --estimator mvdlm and the same contrasts."


@dataclass(frozen=True, eq=False)
class Member:
    """One participant-level result. It holds the design; the series stay on disk."""

    subject: Subject
    filter: Filter
    effect: Effect


@dataclass(frozen=True, eq=False)
class Cohort:
    """Each observation is the sum of its members' effects, and belongs to group 0 or 1."""

    observations: tuple[tuple[Member, ...], ...]
    groups: np.ndarray
    start: int

    @classmethod
    def of(
        cls,
        sample: Sample,
        subjects: Mapping[str, Subject],
        timelines: Mapping[str, Timeline],
        discount: float,
        settings: MvdlmSettings,
    ) -> "Cohort":
        """Everybody is judged from the latest start to the earliest end."""
        shortest = min(labels_of(sample), key=lambda label: timelines[label].n_steps)
        n_steps = timelines[shortest].n_steps

        def member(label: str, parts: Sequence[Part]) -> Member:
            timeline = timelines[label]
            own = [part for part in parts if part.subject == label]
            weights = _weights(subjects[label], own, timeline.scans)
            effect = Effect.of(timeline, weights, n_steps, settings.autocorrelation)
            return Member(subjects[label], Filter(timeline, discount), effect)

        observations = tuple(
            tuple(member(label, parts) for label in dict.fromkeys(part.subject for part in parts))
            for parts in sample.observations
        )
        members = [member for observation in observations for member in observation]
        if settings.algorithm == "fets":
            _require_one_design(members)
        starts = {
            member.subject.label: member.effect.timeline.window_start(
                member.effect.weights, settings.burn_in, settings.wait_for_conditions
            )
            for member in members
        }
        latest = max(starts, key=starts.__getitem__)
        if starts[latest] >= n_steps:
            raise DataError(
                f"mvdlm can judge {sample.key.contrast} in {latest} only from scan "
                f"{starts[latest] + 1} on, and the series of {shortest} ends at scan {n_steps}. "
                "Leave one of them out with --participant-label, or lower mvdlm.burn_in."
            )
        return cls(observations, groups_of(sample), starts[latest])

    @property
    def effects(self) -> list[Effect]:
        return [member.effect for members in self.observations for member in members]

    @property
    def n_steps(self) -> int:
        return self.observations[0][0].effect.n_steps

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.groups)


def labels_of(*samples: Sample) -> list[str]:
    parts = (part for sample in samples for each in sample.observations for part in each)
    return list(dict.fromkeys(part.subject for part in parts))


def groups_of(sample: Sample) -> np.ndarray:
    """Observations with the same row of the design form a group."""
    return np.unique(sample.design.matrix.round(9), axis=0, return_inverse=True)[1].ravel()


def read_timelines(subjects: Sequence[Subject], settings: MvdlmSettings) -> dict[str, Timeline]:
    """A step lasts the longest repetition time, so that it is the same moment for everybody."""
    scans = {subject.label: Scans.read(_stored(subject)).sorted() for subject in subjects}
    times = {label: each.repetition_time for label, each in scans.items()}
    fastest, slowest = min(times, key=times.__getitem__), max(times, key=times.__getitem__)
    if settings.runs == "consecutive" and not np.isclose(times[fastest], times[slowest], 0.01):
        raise DataError(
            f"{fastest} has a repetition time of {times[fastest]:g} s and {slowest} of "
            f"{times[slowest]:g} s, so their scans cannot be paired. Use --set mvdlm.runs=aligned."
        )
    step_length = times[slowest] if settings.runs == "aligned" else None
    return {label: Timeline(each, step_length) for label, each in scans.items()}


def read_series(subject: Subject) -> Series:
    series = Series.read(_stored(subject))
    if lacking := np.count_nonzero(np.isnan(series.scale)):
        raise DataError(
            f"The mvdlm result of {subject.label} lacks {lacking} voxels of the group's mask. "
            "Run the participant level of glm and mvdlm with the same --mask."
        )
    return series


def _stored(subject: Subject) -> Stored:
    if "mvdlm" not in subject.stored:
        raise MissingInputError(f"{subject.label} has no *_model-mvdlm_stats.npz. {_RERUN}")
    return subject.stored["mvdlm"]


def _weights(subject: Subject, parts: Sequence[Part], scans: Scans) -> np.ndarray:
    """One vector on the conditions of `scans`, since one person's contrasts are correlated."""
    arrays = _stored(subject).arrays
    vectors = dict(zip(arrays["contrasts"], arrays["weights"], strict=True))
    for part in parts:
        if part.contrast not in vectors:
            raise MissingInputError(
                f"The mvdlm result of {subject.label} has no contrast {part.contrast}. {_RERUN}"
            )
    weights = np.sum([part.weight * vectors[part.contrast] for part in parts], axis=0)
    return weights @ (arrays["conditions"][:, None] == scans.conditions)


def _require_one_design(members: Sequence[Member]) -> None:
    """Section 3.1: FETS simulates the group's data from regressors that all must share."""
    first = members[0]
    for other in members[1:]:
        if not _same_design(first.effect, other.effect):
            raise UsageError(
                f"The designs of {first.subject.label} and {other.subject.label} differ, and FETS "
                "needs the same conditions at the same times in every participant. Use FSTS or "
                "FFBS: --set mvdlm.algorithm=fsts or --set mvdlm.algorithm=ffbs."
            )


def _same_design(first: Effect, other: Effect) -> bool:
    """Confounds, censored scans, the number of runs and the scale of the contrast may differ."""
    if not np.array_equal(first.timeline.scans.conditions, other.timeline.scans.conditions):
        return False
    if np.linalg.matrix_rank(np.array([first.weights, other.weights]), 1e-6) > 1:
        return False
    ours, theirs = _mean_task(first), _mean_task(other)
    gap, size = np.linalg.norm(ours - theirs, axis=0), np.linalg.norm(ours, axis=0)
    return bool(np.all(gap <= _SAME_DESIGN * size + 1e-9))


def _mean_task(effect: Effect) -> np.ndarray:
    timeline = effect.timeline
    counts = np.maximum(np.diff(timeline.edges), 1)[:, None]
    return (timeline.by_step(timeline.scans.task) / counts)[: effect.n_steps]
