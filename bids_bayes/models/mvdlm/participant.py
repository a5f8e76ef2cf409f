"""The participant level (section 2.1)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_bayes.design.types import Contrast
from bids_bayes.errors import DataError
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import ParticipantData
from bids_bayes.models.base.results import Fit, Key
from bids_bayes.models.mvdlm.algorithms import PATHS, Effect, Paths, ffbs_paths, ffbs_process
from bids_bayes.models.mvdlm.discount import choose, log_likelihoods
from bids_bayes.models.mvdlm.filtering import Filter, Timeline
from bids_bayes.models.mvdlm.pools import Neighbourhoods
from bids_bayes.models.mvdlm.question import NULL_VOXELS, Question
from bids_bayes.models.mvdlm.series import Scans, Series, clean_series, read_pilot, white_noise
from bids_bayes.models.mvdlm.spec import MvdlmSettings
from bids_bayes.models.mvdlm.trajectories import band_table, joined
from bids_bayes.space.domain import Domain


def fit(data: ParticipantData, settings: MvdlmSettings, context: Context) -> Fit:
    neighbourhoods = Neighbourhoods.of(data.domain, settings.effect, settings.radius)
    series = clean_series(data, context)
    compact = series.rounded()
    result = Fit(stored=compact.stored(data.contrasts))
    if settings.discount == "auto":
        timeline = _timeline(series.scans, settings)
        curve = log_likelihoods(series, timeline, neighbourhoods, settings.autocorrelation)
        discount, table = choose(curve)
        result.tables.append(table)
    else:
        discount = settings.discount

    everywhere = np.ones(data.domain.n_voxels, bool)
    sources = [(series, compact, everywhere)]
    if "pilot" in context.files:
        informed, covered = read_pilot(context.files["pilot"], series, settings.pilot)
        covered = np.append(covered, True)[neighbourhoods.members].all(axis=1)
        if not covered.any():
            raise DataError(
                f"{settings.pilot} (mvdlm.pilot) covers none of the mask. Give a pilot that was "
                "fitted in the same space."
            )
        sources = [(informed, informed.rounded(), covered)]
        if not covered.all():
            sources.append((series, compact, ~covered))
            result.warnings.append(
                f"{np.sum(~covered)} voxels keep the vague prior, because the pilot lacks them or "
                "a neighbour."
            )

    maps = np.zeros((len(data.contrasts), 3, data.domain.n_voxels), np.float32)
    analyses = [
        _Analysis(exact.scans, data.contrasts, discount, settings, context)
        for exact, _, _ in sources
    ]
    for analysis, (exact, _, voxels) in zip(analyses, sources, strict=True):
        maps[..., voxels] = analysis.maps(exact, neighbourhoods, np.flatnonzero(voxels))
    for index, contrast in enumerate(data.contrasts):
        courses = tuple(
            _Course(rounded, voxels, analysis.effects[index], analysis.questions[index].start)
            for analysis, (_, rounded, voxels) in zip(analyses, sources, strict=True)
        )
        summary = data.summaries.get(Key(contrast.name))
        result.posteriors[Key(contrast.name)] = (
            analyses[0]
            .questions[index]
            .posterior(
                maps[index],
                summary.standard_error if summary else None,
                ParticipantTrajectories(data.domain, settings, discount, courses),
            )
        )
    return result


def _timeline(scans: Scans, settings: MvdlmSettings) -> Timeline:
    return Timeline(scans, scans.repetition_time if settings.runs == "aligned" else None)


class _Analysis:
    """Every contrast on one timeline."""

    def __init__(
        self,
        scans: Scans,
        contrasts: Sequence[Contrast],
        discount: float,
        settings: MvdlmSettings,
        context: Context,
    ) -> None:
        timeline = _timeline(scans, settings)
        self.filter, self.context = Filter(timeline, discount), context
        self.paths = PATHS[settings.algorithm]
        self.effects: list[Effect] = []
        self.questions: list[Question] = []
        for contrast in contrasts:
            weights = contrast.vector(tuple(scans.conditions))
            start = timeline.window_start(weights, settings.burn_in, settings.wait_for_conditions)
            if start >= timeline.n_steps:
                raise DataError(
                    f"mvdlm judges a run from its scan {settings.burn_in} on, and no run has that "
                    "many usable scans. Use --set mvdlm.runs=consecutive to join short runs, or "
                    "lower mvdlm.burn_in."
                )
            effect = Effect.of(timeline, weights, timeline.n_steps, settings.autocorrelation)
            self.effects.append(effect)
            self.questions.append(Question.about([effect], start, discount, settings, context))
        if settings.null_rate is not None:
            self._calibrate(white_noise(scans, NULL_VOXELS, context.rng("noise")))

    def _calibrate(self, noise: Series) -> None:
        singletons = Neighbourhoods.singletons(NULL_VOXELS)
        pools = [singletons.pool(voxels) for voxels in singletons.pieces()]
        for effect, question in zip(self.effects, self.questions, strict=True):

            def noise_paths(piece: int, effect: Effect = effect) -> Paths:
                return self.paths(effect, self.filter.run(noise, pools[piece]))

            question.calibrate(noise_paths, len(pools))

    def maps(
        self, series: Series, neighbourhoods: Neighbourhoods, voxels: np.ndarray
    ) -> np.ndarray:
        """(contrasts, 3, voxels): the effect, its variance and the evidence."""
        samplers = [question.sampler(neighbourhoods.width) for question in self.questions]

        def piece_maps(piece: np.ndarray) -> np.ndarray:
            track = self.filter.run(series, neighbourhoods.pool(piece))
            maps = []
            for effect, question, sampler in zip(
                self.effects, self.questions, samplers, strict=True
            ):
                mean, variance = effect.static(track)
                evidence = sampler.evidence(self.paths(effect, track), question.widening)
                maps.append([mean[0], variance[0], evidence])
            return np.array(maps)

        pieces = neighbourhoods.pieces(voxels)
        return np.concatenate(self.context.map(piece_maps, pieces, "mvdlm"), axis=-1)


@dataclass(frozen=True, eq=False)
class _Course:
    """What the trajectories of `voxels` are computed from."""

    series: Series
    voxels: np.ndarray
    effect: Effect
    start: int


@dataclass(frozen=True, eq=False)
class ParticipantTrajectories:
    """Smooths each cluster's mean series, so the band allows for correlated voxels.

    A cluster has a pilot's prior only if all its voxels have.
    """

    domain: Domain
    settings: MvdlmSettings
    discount: float
    courses: tuple[_Course, ...]

    def table(self, clusters: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        neighbourhoods = Neighbourhoods.of(self.domain, self.settings.effect, self.settings.radius)
        choices = np.array([0 if self.courses[0].voxels[each].all() else 1 for each in clusters])
        tables = []
        for choice in np.unique(choices):
            course, chosen = self.courses[choice], np.flatnonzero(choices == choice)
            timeline = course.effect.timeline
            pool = neighbourhoods.cluster_pool([clusters[index] for index in chosen.tolist()])
            track = Filter(timeline, self.discount).run(course.series, pool)
            paths = ffbs_paths(course.effect, track)
            process = ffbs_process(timeline.n_steps, course.start, self.discount, None)
            variance = process.variance(paths.covariance)[:, 0]
            centre, dof = paths.centre[:, 0], timeline.counts[-1]
            tables.append(band_table(timeline, course.start, chosen + 1, centre, variance, dof))
        return joined(tables)
