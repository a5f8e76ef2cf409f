"""The group level (section 2.2): a regression of the participants' trajectories."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bids_bayes.errors import DataError
from bids_bayes.inference.posterior import Posterior
from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.base.data import GroupData, Sample, Subject
from bids_bayes.models.base.results import Fit, Key
from bids_bayes.models.mvdlm.algorithms import PATHS, Paths
from bids_bayes.models.mvdlm.between import Term
from bids_bayes.models.mvdlm.cohort import Cohort, Member
from bids_bayes.models.mvdlm.discount import choose, log_likelihoods
from bids_bayes.models.mvdlm.noise import typical_noise, voxel_noise
from bids_bayes.models.mvdlm.pools import Neighbourhoods
from bids_bayes.models.mvdlm.question import NULL_VOXELS, Answer, Question
from bids_bayes.models.mvdlm.series import Series, white_noise
from bids_bayes.models.mvdlm.spec import MvdlmSettings
from bids_bayes.models.mvdlm.sums import Sums, accumulate
from bids_bayes.models.mvdlm.thirds import Change, comparisons, probability, score
from bids_bayes.models.mvdlm.trajectories import SmoothedTrajectories, Source
from bids_bayes.models.shared.designs import refuse_repeated

# The sums of one slab of voxels. The participants are read once for each slab.
SLAB_BYTES = 400 * 2**20


def check(
    samples: Sequence[Sample],
    settings: MvdlmSettings,
    subjects: Mapping[str, Subject] | None = None,
) -> None:
    """With `subjects`, their stored designs are checked too."""
    refuse_repeated(samples, "mvdlm")
    for sample in samples:
        if settings.between_subjects and not all(term.dof for term in _terms(sample)):
            raise DataError(
                f"In the design of {sample.key.contrast}, a group or covariate rests on one "
                "participant, so mvdlm cannot estimate its between-subject variance. Add "
                "participants, or ask for fixed effects with --set mvdlm.between_subjects=false."
            )
        if subjects is not None:
            Cohort.of(sample, subjects, settings)


def fit(data: GroupData, settings: MvdlmSettings, context: Context) -> Fit:
    result = Fit()
    cohorts = [Cohort.of(sample, data.subjects, settings) for sample in data.samples]
    neighbourhoods = Neighbourhoods.of(data.domain, settings.effect, settings.radius)
    if settings.discount == "auto":
        members = {each.subject.label: each for cohort in cohorts for each in cohort.members}
        curves = [
            log_likelihoods(
                member.read(), member.effect.timeline, neighbourhoods, settings.autocorrelation
            )
            for member in context.track(list(members.values()), "mvdlm discount")
        ]
        discount, table = choose(np.mean(curves, axis=0))
        result.tables.append(table)
    else:
        discount = settings.discount
    for sample, cohort in zip(data.samples, cohorts, strict=True):
        analysis = _Analysis(data, sample, cohort, neighbourhoods, discount, settings, context)
        result.posteriors |= analysis.posteriors()
        result.warnings += _cohort_notes(sample, cohort)
    result.warnings += _notes(settings)
    return result


def _terms(sample: Sample, present: np.ndarray | None = None) -> list[Term]:
    design = sample.design
    return [
        Term.of(design.matrix, each.vector(design.column_names), present) for each in design.terms
    ]


def _directions(sample: Sample, terms: Sequence[Term]) -> dict[Key, tuple[int, int]]:
    """Each map's term and sign. The evidence is one-sided, so a difference or a slope is also
    judged the other way round.
    """
    totals = np.array([sum(part.weight for part in parts) for parts in sample.observations])
    directions = {}
    for index, (named, term) in enumerate(zip(sample.design.terms, terms, strict=True)):
        key = sample.term_key(named)
        directions[key] = index, 1
        if abs(term.weights @ totals) < 1e-6 * np.abs(term.weights).sum():
            directions[key._replace(term=f"{named.name}_reversed")] = index, -1
    return directions


def _cohort_notes(sample: Sample, cohort: Cohort) -> list[str]:
    notes, lengths = [], cohort.lengths
    shortest = min(lengths, key=lengths.__getitem__)
    if lengths[shortest] < max(lengths.values()):
        usual = max(member.effect.timeline.n_steps for member in cohort.members)
        notes.append(
            f"The series differ in length, up to {max(lengths.values())} scans, and only their "
            f"first {usual} are used. The evidence and the trajectories cover those that everybody "
            f"has: {shortest} has {lengths[shortest]}."
        )
    lacking = [member.subject.label for member in cohort.members if not member.thirds]
    if lacking and _can_compare_thirds(cohort):
        notes.append(
            f"The conditions of {sample.key.contrast} do not recur both early and late in "
            f"{', '.join(lacking)}, so the early, late and change maps come from the others."
        )
    return notes


def _can_compare_thirds(cohort: Cohort) -> bool:
    """A minority whose conditions happen to recur would not stand for the group."""
    return bool(cohort.has_thirds.mean() > 0.5)


def _notes(settings: MvdlmSettings) -> list[str]:
    notes = []
    if not settings.between_subjects:
        notes.append(
            "Participants are fixed effects: the evidence is about these people, and not about "
            "their population."
        )
    if settings.pilot:
        notes.append("The group level leaves the pilot out, or it would count once for everybody.")
    return notes


class _Analysis:
    """Every term of one regression."""

    def __init__(
        self,
        data: GroupData,
        sample: Sample,
        cohort: Cohort,
        neighbourhoods: Neighbourhoods,
        discount: float,
        settings: MvdlmSettings,
        context: Context,
    ) -> None:
        self.data, self.cohort, self.neighbourhoods = data, cohort, neighbourhoods
        self.discount, self.settings, self.context = discount, settings, context
        self.random = settings.between_subjects
        self.glm = data.glm if settings.autocorrelation else None
        self.terms, self.change_terms = _terms(sample), _terms(sample, cohort.has_thirds)
        self.directions = _directions(sample, self.terms)
        effects = [member.effect for member in cohort.members]
        self.questions = {
            key: Question.about(
                effects,
                cohort.start,
                discount,
                settings,
                context,
                self.terms[index].dof if self.random else None,
            )
            for key, (index, _) in self.directions.items()
        }
        # For fixed effects: each term's variances of `comparisons`, from the members' own noise.
        self.within = np.zeros((len(self.terms), 3, 0 if self.random else data.domain.n_voxels))
        self.within_dof = float(sum(each.timeline.counts[-1] for each in effects))
        self.inflations: dict[Member, np.ndarray] = {}
        if settings.null_rate is not None:
            self._calibrate()

    def posteriors(self) -> dict[Key, Posterior]:
        posteriors, typical = {}, self.cohort.typical
        sources = tuple(
            tuple(Source(m.subject, m.effect.weights, m.effect.timeline.n_steps) for m in members)
            for members in self.cohort.observations
        )
        step_length = typical.effect.timeline.step_length
        for (key, (index, sign)), maps in zip(self.directions.items(), self._maps(), strict=True):
            term, summary = self.terms[index], self.data.summaries.get(key)
            signed = replace(term, weights=sign * term.weights)
            dof = term.dof if self.random else self.within_dof
            positive = probability(score(maps[0], maps[1]), dof)
            posteriors[key] = self.questions[key].posterior(
                Answer(maps[0], maps[1], positive, maps[2], self._change(index, maps[3:])),
                typical.effect.timeline,
                typical.thirds,
                summary.standard_error if summary else None,
                SmoothedTrajectories(sources, step_length, self.glm, signed, self.random),
            )
        return posteriors

    def _change(self, index: int, maps: np.ndarray) -> Change | None:
        term = self.change_terms[index]
        if not _can_compare_thirds(self.cohort) or not term.weights.any():
            return None
        if self.random:
            return Change(maps[:2], maps[2:], term.dof) if term.dof else None
        return Change(maps[:2], self.within[index], self.within_dof)

    def _calibrate(self) -> None:
        def noise(_: int, member: Member) -> tuple[Series, np.ndarray]:
            rng = self.context.rng("noise", member.subject.label)
            scans = member.effect.timeline.scans
            return white_noise(scans, NULL_VOXELS, rng), np.ones(1, np.float32)

        singletons = Neighbourhoods.singletons(NULL_VOXELS)
        pools = [singletons.pool(voxels) for voxels in singletons.pieces()]
        paths, quiet = PATHS[self.settings.algorithm], self.context.quiet()
        totals = accumulate(self.cohort, self.terms, paths, self.discount, noise, pools, quiet)
        for key, direction in self.directions.items():

            def noise_paths(piece: int, direction: tuple[int, int] = direction) -> Paths:
                return totals[piece].paths(*direction, self.random)

            self.questions[key].calibrate(noise_paths, len(pools))

    def _read(self, observation: int, member: Member) -> tuple[Series, np.ndarray]:
        """The noise is estimated at the first reading. With random effects the error comes from
        how people differ, so one correlation for all of a participant's voxels will do.
        """
        series, effect = member.read(), member.effect
        if member not in self.inflations:
            if self.random:
                noise = typical_noise(series, self.neighbourhoods, self.glm)
            else:
                domain = self.data.domain
                noise = voxel_noise(series, self.neighbourhoods, domain, self.glm, self.context)
            if member.thirds and not self.random:
                own = noise.variances(member.thirds.weights @ comparisons(self.settings.kept_share))
                for total, term in zip(self.within, self.change_terms, strict=True):
                    total += term.weights[observation] ** 2 * own
            self.inflations[member] = noise.inflation(
                effect.timeline.static_weights(effect.weights)
            )
        return series, self.inflations[member]

    def _maps(self) -> np.ndarray:
        """(directions, 8, voxels): the effect, its variance, the evidence, the early and late
        effects, and the between-subject variances of their `comparisons`.
        """
        neighbourhoods, paths = self.neighbourhoods, PATHS[self.settings.algorithm]
        samplers = {key: each.sampler(neighbourhoods.width) for key, each in self.questions.items()}

        def piece_maps(sums: Sums) -> np.ndarray:
            compared, maps = comparisons(self.settings.kept_share).T @ sums.thirds, []
            for key, (index, sign) in self.directions.items():
                effect, variance = sums.static(index, self.random)
                widening, term = self.questions[key].widening, self.change_terms[index]
                evidence = samplers[key].evidence(sums.paths(index, sign, self.random), widening)
                thirds = sign * term.estimate(sums.thirds)
                maps.append([sign * effect, variance, evidence, *thirds, *term.variance(compared)])
            return np.array(maps, np.float32)

        def slab_maps(slab: Sequence[np.ndarray]) -> list[np.ndarray]:
            pools = [neighbourhoods.pool(voxels) for voxels in slab]
            totals = accumulate(
                self.cohort, self.terms, paths, self.discount, self._read, pools, self.context
            )
            return self.context.map(piece_maps, totals)

        pieces = neighbourhoods.pieces()
        each = Sums.bytes_per_target(self.cohort, len(self.terms), neighbourhoods.width)
        slabs = chunks(len(pieces), max(1, SLAB_BYTES // (len(pieces[0]) * each)))
        return np.concatenate([maps for slab in slabs for maps in slab_maps(pieces[slab])], axis=-1)
