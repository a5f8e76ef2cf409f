"""The participants of one group analysis, on a common time axis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_bayes.errors import DataError, MissingInputError, UsageError
from bids_bayes.models.base.data import Part, Sample, Subject
from bids_bayes.models.base.results import Stored
from bids_bayes.models.mvdlm.algorithms import Effect
from bids_bayes.models.mvdlm.filtering import Timeline
from bids_bayes.models.mvdlm.series import Scans, Series
from bids_bayes.models.mvdlm.spec import MvdlmSettings
from bids_bayes.models.mvdlm.thirds import Thirds

# Regressors count as the same if they differ by this share of their norm, as logged onsets do.
_SAME_DESIGN = 0.1
_RERUN = "Run the participant level with --estimator mvdlm and the same contrasts."


@dataclass(frozen=True, eq=False)
class Member:
    """One participant-level result. It holds the design; the series stay on disk."""

    subject: Subject
    effect: Effect
    thirds: Thirds | None

    def read(self) -> Series:
        timeline = self.effect.timeline
        return read_series(self.subject, timeline.step_length, timeline.n_steps)


@dataclass(frozen=True, eq=False)
class Cohort:
    """Each observation is the sum of its members' effects. `lengths` are the stored series'."""

    observations: tuple[tuple[Member, ...], ...]
    start: int
    lengths: Mapping[str, int]

    @classmethod
    def of(
        cls, sample: Sample, subjects: Mapping[str, Subject], settings: MvdlmSettings
    ) -> "Cohort":
        """Longer series are cut to the median length, so that nobody's effect comes from a time
        that the others lack. The evidence runs from the latest start to the earliest end.
        """
        scans = {
            label: Scans.read(_stored(subjects[label])).sorted() for label in labels_of(sample)
        }
        step_length = _step_length(scans, settings)
        lengths = {label: _length(each, step_length) for label, each in scans.items()}
        usual = sorted(lengths.values())[(len(lengths) - 1) // 2]
        timelines = {
            label: Timeline(each.only(_rows_before(each, step_length, usual)), step_length)
            for label, each in scans.items()
        }
        shortest = min(timelines, key=lambda label: timelines[label].n_steps)
        n_steps = timelines[shortest].n_steps

        def member(label: str, parts: Sequence[Part]) -> Member:
            timeline = timelines[label]
            own = [part for part in parts if part.subject == label]
            weights = _weights(subjects[label], own, timeline.scans)
            if not timeline.regressors[:, weights != 0].any(axis=0).all():
                raise DataError(
                    f"A condition of {sample.key.contrast} occurs in {label} only after scan "
                    f"{usual}, where most participants' series end, and mvdlm compares people at "
                    "the same times. Leave this participant out, or use another estimator."
                )
            effect = Effect(timeline, weights, n_steps)
            return Member(subjects[label], effect, Thirds.of(timeline, weights))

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
        return cls(observations, starts[latest], lengths)

    @property
    def members(self) -> list[Member]:
        return [member for members in self.observations for member in members]

    @property
    def n_steps(self) -> int:
        return self.observations[0][0].effect.n_steps

    @property
    def has_thirds(self) -> np.ndarray:
        """Which observations can tell early from late."""
        return np.array([all(each.thirds for each in members) for members in self.observations])

    @property
    def typical(self) -> Member:
        """One of the usual length, with thirds if any has them."""
        return max(self.members, key=lambda each: (bool(each.thirds), each.effect.timeline.n_steps))


def labels_of(*samples: Sample) -> list[str]:
    parts = (part for sample in samples for each in sample.observations for part in each)
    return list(dict.fromkeys(part.subject for part in parts))


def read_series(subject: Subject, step_length: float | None, limit: int | None) -> Series:
    """The stored series before step `limit`, as if the runs had ended there."""
    series = Series.read(_stored(subject))
    if lacking := np.count_nonzero(np.isnan(series.scale)):
        raise DataError(
            f"The mvdlm result of {subject.label} lacks {lacking} voxels of the group's mask. "
            "Run the participant level of glm and mvdlm with the same --mask."
        )
    scans = series.scans.sorted()
    rows = _rows_before(scans, step_length, limit or len(scans.keep))
    if limit is None or rows.all():
        return replace(series, scans=scans)
    scans = scans.only(rows)
    return Series.of(scans, scans.clean(series.values[rows] * series.scale))


def _length(scans: Scans, step_length: float | None) -> int:
    return int(scans.steps(step_length).max()) + 1


def _rows_before(scans: Scans, step_length: float | None, limit: int) -> np.ndarray:
    """A run of which too little would be left to remove its drifts from is left out."""
    rows = scans.steps(step_length) < limit
    for run in scans.runs[1:]:
        left = np.sum(rows[run] & scans.keep[run])
        if not rows[run].all() and left <= np.sum(scans.nuisance[run] ** 2) + 1:
            rows[run] = False
    return rows


def _step_length(scans: Mapping[str, Scans], settings: MvdlmSettings) -> float | None:
    """A step lasts the longest repetition time, so that it is the same moment for everybody."""
    times = {label: each.repetition_time for label, each in scans.items()}
    fastest, slowest = min(times, key=times.__getitem__), max(times, key=times.__getitem__)
    if settings.runs == "consecutive" and not np.isclose(times[fastest], times[slowest], 0.01):
        raise DataError(
            f"{fastest} has a repetition time of {times[fastest]:g} s and {slowest} of "
            f"{times[slowest]:g} s, so their scans cannot be paired. Use --set mvdlm.runs=aligned."
        )
    return times[slowest] if settings.runs == "aligned" else None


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
