"""The group level (section 2.2): one group, or the difference of two."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bids_bayes.errors import DataError, UsageError
from bids_bayes.inference.posterior import Posterior
from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.base.data import GroupData, Sample
from bids_bayes.models.base.results import Fit, Key
from bids_bayes.models.mvdlm.algorithms import PATHS, Paths, ffbs_paths, ffbs_process
from bids_bayes.models.mvdlm.cohort import (
    Cohort,
    Member,
    groups_of,
    labels_of,
    read_series,
    read_timelines,
)
from bids_bayes.models.mvdlm.discount import choose, log_likelihoods
from bids_bayes.models.mvdlm.filtering import Timeline
from bids_bayes.models.mvdlm.pools import Neighbourhoods
from bids_bayes.models.mvdlm.question import NULL_VOXELS, Question
from bids_bayes.models.mvdlm.series import Series, white_noise
from bids_bayes.models.mvdlm.spec import MvdlmSettings
from bids_bayes.models.mvdlm.sums import Sums, accumulate, between_dof
from bids_bayes.models.mvdlm.trajectories import band_table, joined
from bids_bayes.space.domain import Domain

# The sums of one slab of voxels. The participants are read once for each slab.
SLAB_BYTES = 400 * 2**20


def check(samples: Sequence[Sample], settings: MvdlmSettings) -> None:
    for sample in samples:
        sizes = np.bincount(groups_of(sample))
        if len(sizes) > 2:
            raise UsageError(
                f"mvdlm compares at most two groups, and the design of {sample.key.contrast} "
                f"({', '.join(sample.design.column_names)}) is not one group or two. Use "
                '--group-formula "1" or one factor with two levels, or another estimator.'
            )
        if settings.between_subjects and sizes.min() < 2:
            raise DataError(
                f"A group in the design of {sample.key.contrast} has one participant, so mvdlm "
                "cannot estimate its between-subject variance. Add participants, or ask for fixed "
                "effects with --set mvdlm.between_subjects=false."
            )


def fit(data: GroupData, settings: MvdlmSettings, context: Context) -> Fit:
    result = Fit()
    subjects = [data.subjects[label] for label in labels_of(*data.samples)]
    timelines = read_timelines(subjects, settings)
    neighbourhoods = Neighbourhoods.of(data.domain, settings.effect, settings.radius)
    if settings.discount == "auto":
        curves = [
            log_likelihoods(
                read_series(subject),
                timelines[subject.label],
                neighbourhoods,
                settings.autocorrelation,
            )
            for subject in context.track(subjects, "mvdlm discount")
        ]
        discount, table = choose(np.mean(curves, axis=0))
        result.tables.append(table)
    else:
        discount = settings.discount
    # Every refusal comes before the first long fit.
    cohorts = [Cohort.of(s, data.subjects, timelines, discount, settings) for s in data.samples]
    for sample, cohort in zip(data.samples, cohorts, strict=True):
        analysis = _Analysis(cohort, _terms(sample), discount, settings, context)
        result.posteriors |= analysis.posteriors(data, neighbourhoods)
    result.warnings += _notes(timelines, settings)
    return result


def _terms(sample: Sample) -> dict[Key, np.ndarray]:
    """Each term's weight on an observation of each group.

    The evidence is one-sided, so a difference is also judged the other way round.
    """
    design = sample.design
    first = np.unique(groups_of(sample), return_index=True)[1]
    totals = np.array([sum(part.weight for part in parts) for parts in sample.observations])
    terms = {}
    for term in design.terms:
        weights = term.vector(design.column_names) @ np.linalg.pinv(design.matrix)
        key = sample.term_key(term)
        terms[key] = weights[first]
        if abs(weights @ totals) < 1e-6 * np.abs(weights).sum():
            terms[key._replace(term=f"{term.name}_reversed")] = -weights[first]
    return terms


def _notes(timelines: Mapping[str, Timeline], settings: MvdlmSettings) -> list[str]:
    notes = []
    lengths = {label: timeline.n_steps for label, timeline in timelines.items()}
    shortest = min(lengths, key=lengths.__getitem__)
    if lengths[shortest] < max(lengths.values()):
        notes.append(
            f"The series differ in length, up to {max(lengths.values())} scans. The evidence "
            f"covers those that all participants of a contrast have: {shortest} has "
            f"{lengths[shortest]}."
        )
    if not settings.between_subjects:
        notes.append(
            "Participants are fixed effects: the evidence is about these people, and not about "
            "their population."
        )
    if settings.pilot:
        notes.append("The group level leaves the pilot out, or it would count once for everybody.")
    return notes


def _stored_series(member: Member) -> Series:
    return read_series(member.subject)


class _Analysis:
    """Every term of one regression."""

    def __init__(
        self,
        cohort: Cohort,
        terms: Mapping[Key, np.ndarray],
        discount: float,
        settings: MvdlmSettings,
        context: Context,
    ) -> None:
        self.cohort, self.terms, self.settings, self.context = cohort, terms, settings, context
        self.discount, self.paths = discount, PATHS[settings.algorithm]
        self.questions = {}
        for key, weights in terms.items():
            dof = between_dof(weights, cohort.sizes) if settings.between_subjects else None
            self.questions[key] = Question.about(
                cohort.effects, cohort.start, discount, settings, context, dof
            )
        if settings.null_rate is not None:
            self._calibrate()

    def _calibrate(self) -> None:
        def noise(member: Member) -> Series:
            rng = self.context.rng("noise", member.subject.label)
            return white_noise(member.effect.timeline.scans, NULL_VOXELS, rng)

        singletons = Neighbourhoods.singletons(NULL_VOXELS)
        pools = [singletons.pool(voxels) for voxels in singletons.pieces()]
        totals = accumulate(self.cohort, self.paths, noise, pools, self.context.quiet())
        for key, weights in self.terms.items():

            def noise_paths(piece: int, weights: np.ndarray = weights) -> Paths:
                return totals[piece].paths(weights, self.settings.between_subjects)

            self.questions[key].calibrate(noise_paths, len(pools))

    def posteriors(self, data: GroupData, neighbourhoods: Neighbourhoods) -> dict[Key, Posterior]:
        posteriors = {}
        for (key, weights), maps in zip(
            self.terms.items(), self._maps(neighbourhoods), strict=True
        ):
            summary = data.summaries.get(key)
            posteriors[key] = self.questions[key].posterior(
                maps,
                summary.standard_error if summary else None,
                GroupTrajectories(data.domain, self.settings, self.discount, self.cohort, weights),
            )
        return posteriors

    def _maps(self, neighbourhoods: Neighbourhoods) -> np.ndarray:
        """(terms, 3, voxels): the effect, its variance and the evidence."""
        width, random = neighbourhoods.width, self.settings.between_subjects
        samplers = {key: question.sampler(width) for key, question in self.questions.items()}

        def piece_maps(sums: Sums) -> np.ndarray:
            maps = []
            for key, weights in self.terms.items():
                paths, widening = sums.paths(weights, random), self.questions[key].widening
                maps.append(
                    [*sums.static(weights, random), samplers[key].evidence(paths, widening)]
                )
            return np.array(maps, np.float32)

        def slab_maps(slab: Sequence[np.ndarray]) -> list[np.ndarray]:
            pools = [neighbourhoods.pool(voxels) for voxels in slab]
            totals = accumulate(self.cohort, self.paths, _stored_series, pools, self.context)
            return self.context.map(piece_maps, totals)

        pieces = neighbourhoods.pieces()
        piece_bytes = len(pieces[0]) * Sums.bytes_per_target(self.cohort, width)
        slabs = chunks(len(pieces), max(1, SLAB_BYTES // piece_bytes))
        return np.concatenate([maps for slab in slabs for maps in slab_maps(pieces[slab])], axis=-1)


@dataclass(frozen=True, eq=False)
class GroupTrajectories:
    """Reads the participants again, and smooths each cluster's mean series."""

    domain: Domain
    settings: MvdlmSettings
    discount: float
    cohort: Cohort
    weights: np.ndarray

    def table(self, clusters: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        if not len(clusters):
            return joined([])
        cohort, random = self.cohort, self.settings.between_subjects
        neighbourhoods = Neighbourhoods.of(self.domain, self.settings.effect, self.settings.radius)
        pools = [neighbourhoods.cluster_pool(clusters)]
        sums = accumulate(cohort, ffbs_paths, _stored_series, pools, Context())[0]
        paths = sums.paths(self.weights, random)
        process = ffbs_process(cohort.n_steps, cohort.start, self.discount, None)
        variance = process.variance(paths.covariance)[:, 0]
        timelines = [effect.timeline for effect in cohort.effects]
        dof = sum(timeline.counts[-1] for timeline in timelines)
        if random:
            variance, dof = variance + paths.between**2, between_dof(self.weights, cohort.sizes)
        slowest = max(timelines, key=lambda timeline: timeline.scans.repetition_time)
        numbers = np.arange(1, len(clusters) + 1)
        return band_table(slowest, cohort.start, numbers, paths.centre[:, 0], variance, dof)
