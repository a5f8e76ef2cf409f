"""The participant level (section 2.1)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bids_bayes.design.types import Contrast
from bids_bayes.errors import DataError
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import ParticipantData
from bids_bayes.models.base.results import Fit, Key
from bids_bayes.models.mvdlm.algorithms import PATHS, Effect, Paths
from bids_bayes.models.mvdlm.discount import choose, log_likelihoods
from bids_bayes.models.mvdlm.filtering import Filter, Timeline
from bids_bayes.models.mvdlm.noise import Noise, voxel_noise
from bids_bayes.models.mvdlm.pools import Neighbourhoods
from bids_bayes.models.mvdlm.question import NULL_VOXELS, Answer, Question
from bids_bayes.models.mvdlm.series import Scans, Series, clean_series, read_pilot, white_noise
from bids_bayes.models.mvdlm.spec import MvdlmSettings
from bids_bayes.models.mvdlm.thirds import Change, Thirds, comparisons, probability, score
from bids_bayes.models.mvdlm.trajectories import SmoothedTrajectories, Source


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

    glm = data.glm if settings.autocorrelation else None
    noise = voxel_noise(series, neighbourhoods, data.domain, glm, context)
    sources = [(series, np.ones(data.domain.n_voxels, bool))]
    if "pilot" in context.files:
        sources = _with_pilot(series, neighbourhoods, settings, context, result.warnings)
    analyses = [
        _Analysis(each.scans, data.contrasts, discount, settings, context) for each, _ in sources
    ]
    own = _timeline(series.scans, settings)
    vectors = [contrast.vector(tuple(series.scans.conditions)) for contrast in data.contrasts]
    thirds = [Thirds.of(own, vector) for vector in vectors]
    inflations = [noise.inflation(own.static_weights(vector)) for vector in vectors]
    maps = np.zeros((len(vectors), 5, data.domain.n_voxels), np.float32)
    for analysis, (each, voxels) in zip(analyses, sources, strict=True):
        chosen = np.flatnonzero(voxels)
        maps[..., voxels] = analysis.maps(each, neighbourhoods, chosen, inflations, thirds)

    for index, contrast in enumerate(data.contrasts):
        effect, variance, evidence = maps[index, :3]
        change = _change(maps[index, 3:], thirds[index], noise, settings.kept_share)
        # `variance` takes a change for noise, and so would hide the responses that fade most.
        whole = own.static_weights(vectors[index])
        positive = probability(score(effect, noise.variances(whole[:, None])[0]), noise.dof(whole))
        summary = data.summaries.get(Key(contrast.name))
        source = Source(compact, vectors[index])
        question = analyses[0].questions[index]
        result.posteriors[Key(contrast.name)] = question.posterior(
            Answer(effect, variance, positive, evidence, change),
            analyses[0].filter.timeline,
            thirds[index],
            summary.standard_error if summary else None,
            SmoothedTrajectories(((source,),), own.step_length, glm),
        )
    return result


def _with_pilot(
    series: Series,
    neighbourhoods: Neighbourhoods,
    settings: MvdlmSettings,
    context: Context,
    warnings: list[str],
) -> list[tuple[Series, np.ndarray]]:
    """The series that follow the pilot's and those that cannot, each with its voxels."""
    informed, covered = read_pilot(context.files["pilot"], series, settings.pilot)
    covered = np.append(covered, True)[neighbourhoods.members].all(axis=1)
    if not covered.any():
        raise DataError(
            f"{settings.pilot} (mvdlm.pilot) covers none of the mask. Give a pilot that was "
            "fitted in the same space."
        )
    if covered.all():
        return [(informed, covered)]
    warnings.append(
        f"{np.sum(~covered)} voxels keep the vague prior, because the pilot lacks them or a "
        "neighbour."
    )
    return [(informed, covered), (series, ~covered)]


def _change(
    effects: np.ndarray, thirds: Thirds | None, noise: Noise, kept_share: float
) -> Change | None:
    if thirds is None:
        return None
    weights = thirds.weights @ comparisons(kept_share)
    return Change(effects, noise.variances(weights), noise.dof(weights[:, 1]))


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
            effect = Effect(timeline, weights, timeline.n_steps)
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
        self,
        series: Series,
        neighbourhoods: Neighbourhoods,
        voxels: np.ndarray,
        inflations: Sequence[np.ndarray],
        thirds: Sequence[Thirds | None],
    ) -> np.ndarray:
        """(contrasts, 5, voxels): the effect, its variance, the evidence, and the early and late
        effects, in which a pilot has no part.
        """
        samplers = [question.sampler(neighbourhoods.width) for question in self.questions]
        own = slice(int(np.argmax(series.scans.run >= 0)), None)

        def piece_maps(piece: np.ndarray) -> np.ndarray:
            pool = neighbourhoods.pool(piece)
            track = self.filter.run(series, pool)
            maps = np.zeros((len(samplers), 5, len(piece)), np.float32)
            for index, (question, sampler) in enumerate(zip(self.questions, samplers, strict=True)):
                effect = replace(self.effects[index], inflation=pool.of_voxels(inflations[index]))
                maps[index, :2] = [each[0] for each in effect.static(track)]
                maps[index, 2] = sampler.evidence(self.paths(effect, track), question.widening)
                if split := thirds[index]:
                    maps[index, 3:] = split.weights.T.astype(np.float32) @ track.values[own, 0]
            return maps

        pieces = neighbourhoods.pieces(voxels)
        return np.concatenate(self.context.map(piece_maps, pieces, "mvdlm"), axis=-1)
