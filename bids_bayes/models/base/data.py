"""What an estimator is given, at both levels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from threading import Lock
from typing import NamedTuple

import numpy as np

from bids_bayes.design.group import GroupDesign
from bids_bayes.design.types import Contrast, RunDesign
from bids_bayes.models.base.glm_settings import GlmSettings
from bids_bayes.models.base.results import Key, Stored
from bids_bayes.space.domain import Domain

_MOST_HELD = 2**26  # values of a regression that are read at once
_SPAN = 2**14  # voxels that are read at once beyond that
_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Run:
    """`bold` is (scans, voxels) float32, centred, in the units that effects are reported in.

    It may be a memory map: never write to it. `baseline` is each voxel's mean before centring
    and scaling.
    """

    bold: np.ndarray
    design: RunDesign
    baseline: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Summary:
    """The GLM's estimate of one effect: all that most models need.

    `noise_maps` (maps, voxels) are signal-free maps in standard errors, with the spatial
    correlation of the estimate's error. For a participant they are residuals at the task's
    frequencies, so a mean square above 1 shows noise that the GLM missed. For a group each is
    one person's share of the error, or a signed sum of several people's. Their mean square is 1
    at each voxel, and a person who lacks the voxel has 0.
    """

    effect: np.ndarray
    standard_error: np.ndarray
    dof: float | np.ndarray  # for each voxel, where they differ
    noise_maps: np.ndarray
    noise_shares: np.ndarray | None = None  # for a group: each map's expected share of the variance


@dataclass(frozen=True, eq=False)
class ParticipantData:
    """One participant's runs of one task. Every contrast is estimable.

    Estimators other than the GLM see only t contrasts, each with an entry in `summaries`.
    """

    domain: Domain
    runs: tuple[Run, ...]
    contrasts: tuple[Contrast, ...]
    summaries: Mapping[Key, Summary] = field(default_factory=dict)
    glm: GlmSettings = GlmSettings()  # those that the summaries are made with

    @property
    def grid(self) -> Domain:
        """The name under which the Python API takes the domain."""
        return self.domain


@dataclass(frozen=True, eq=False)
class Subject:
    """One participant-level result on the group's mask. The mappings may read files on access.

    `label` is like `sub-01` or `sub-01_ses-a`. `effects` and `variances` are keyed by contrast and
    `stored` by estimator. Other tools' maps come with effects alone. Values are NaN at voxels that
    the subject lacks. If `effects` has a method `read(contrast, voxels)`, it gives a slice of a
    map without reading the rest.
    """

    label: str
    effects: Mapping[str, np.ndarray]
    variances: Mapping[str, np.ndarray] = field(default_factory=dict)
    stored: Mapping[str, Stored] = field(default_factory=dict)

    def effect(self, contrast: str, voxels: slice = _ALL) -> np.ndarray:
        read = getattr(self.effects, "read", None)
        return read(contrast, voxels) if read else self.effects[contrast][voxels]


class Part(NamedTuple):
    """`weight` times one contrast of the subject with this label."""

    subject: str
    contrast: str
    weight: float = 1.0


@dataclass(frozen=True, eq=False)
class Sample:
    """One group regression. Each row of the design is an observation, the sum of its parts.

    An observation usually has one part. Sessions of one person are averaged or subtracted, so
    that observations stay independent, unless the design is `repeated`. If the sample is
    `partial`, an observation may lack some of the voxels.
    """

    key: Key
    observations: tuple[tuple[Part, ...], ...]
    design: GroupDesign
    partial: bool = False

    def term_key(self, term: Contrast) -> Key:
        return self.key._replace(term=term.name)


@dataclass(frozen=True, eq=False)
class GroupData:
    """Every regression on one task. `summaries` has an entry for each `term_key`.

    Estimators other than the GLM see only t contrasts as terms.
    """

    domain: Domain
    subjects: Mapping[str, Subject]
    samples: tuple[Sample, ...]
    summaries: Mapping[Key, Summary] = field(default_factory=dict)
    glm: GlmSettings = GlmSettings()  # those that the summaries are made with

    @property
    def grid(self) -> Domain:
        """The name under which the Python API takes the domain."""
        return self.domain

    def effects(self, sample: Sample, voxels: slice = _ALL) -> np.ndarray:
        """(observations, voxels) float32, with NaN where a part lacks the voxel."""
        count = len(range(self.domain.n_voxels)[voxels])
        effects = np.zeros((len(sample.observations), count), np.float32)
        for row, parts in zip(effects, sample.observations, strict=True):
            for part in parts:
                row += part.weight * self.subjects[part.subject].effect(part.contrast, voxels)
        return effects

    def reader(self, sample: Sample) -> Callable[[slice], np.ndarray]:
        """`effects` for one block of voxels after another. A large cohort is never held whole."""
        if len(sample.observations) * self.domain.n_voxels > _MOST_HELD and all(
            hasattr(each.effects, "read") or isinstance(each.effects, dict)
            for each in self.subjects.values()
        ):
            return _in_spans(partial(self.effects, sample), self.domain.n_voxels)
        effects = self.effects(sample)
        return lambda voxels: effects[:, voxels]


def _in_spans(read: Callable[[slice], np.ndarray], n_voxels: int) -> Callable[[slice], np.ndarray]:
    """Serves small blocks from larger reads, since a disk is slow to give many small pieces."""
    span, lock = lru_cache(2)(lambda start: read(slice(start, start + _SPAN))), Lock()

    def read_block(voxels: slice) -> np.ndarray:
        start, stop, step = voxels.indices(n_voxels)
        first = start - start % _SPAN
        if stop > first + _SPAN:
            return read(voxels)
        with lock:
            return span(first)[:, start - first : stop - first : step]

    return read_block


def group_of(
    domain: Domain,
    subjects: Sequence[Subject],
    contrast: str,
    covariates: Mapping[str, np.ndarray] | None = None,
) -> GroupData:
    """One regression, with a term for the intercept and for each covariate, which is centred."""
    columns = {"intercept": np.ones(len(subjects))}
    columns |= {name: values - np.mean(values) for name, values in (covariates or {}).items()}
    terms = tuple(Contrast(name, ({name: 1.0},)) for name in columns)
    design = GroupDesign(np.column_stack(list(columns.values())), tuple(columns), terms)
    observations = tuple((Part(subject.label, contrast),) for subject in subjects)
    sample = Sample(Key(contrast), observations, design)
    return GroupData(domain, {subject.label: subject for subject in subjects}, (sample,))
