"""Whether an effect stays positive: what the participant and group levels have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from bids_bayes.inference.posterior import Posterior, Trajectories
from bids_bayes.models.base.context import Context
from bids_bayes.models.mvdlm.algorithms import (
    Effect,
    Paths,
    Process,
    Sampler,
    fets_process,
    ffbs_process,
    fsts_process,
)
from bids_bayes.models.mvdlm.filtering import Timeline
from bids_bayes.models.mvdlm.spec import MvdlmSettings
from bids_bayes.models.mvdlm.thirds import (
    UNJUDGED,
    Change,
    Thirds,
    unjudged_maps,
)

NULL_VOXELS = 10_000
_USUAL_THRESHOLD = 0.95
_WIDENING_STEP = 1.05
_NOTABLE_WIDENING = 1.5
_NOTABLE_T = 6.0
_SHORT_MEMORY_SECONDS = 19.0


class Answer(NamedTuple):
    """The maps of one effect. `positive` is the probability that the whole-run effect is."""

    effect: np.ndarray
    variance: np.ndarray
    positive: np.ndarray
    evidence: np.ndarray
    change: Change | None


@dataclass(eq=False)
class Question:
    """One map of evidence: its window, its random process and how far that must be widened."""

    settings: MvdlmSettings
    discount: float
    process: Process
    start: int
    context: Context
    between_dof: float | None = None
    widening: float = 1.0

    @classmethod
    def about(
        cls,
        effects: list[Effect],
        start: int,
        discount: float,
        settings: MvdlmSettings,
        context: Context,
        between_dof: float | None = None,
    ) -> "Question":
        """`effects` has one entry for each participant."""
        n_steps = effects[0].n_steps
        if settings.algorithm == "fets":
            process = fets_process(effects, discount, settings.correlated_conditions)
        elif settings.algorithm == "fsts":
            process = fsts_process(n_steps, start)
        else:
            dof = sum(effect.timeline.counts[n_steps - 1] for effect in effects)
            process = ffbs_process(n_steps, start, discount, dof)
        return cls(settings, discount, process, start, context, between_dof)

    def sampler(self, width: int) -> Sampler:
        rng = self.context.rng("trajectories")
        scale = 1.0
        if self.between_dof:
            scale = self._least_t / stdtrit(self.between_dof, _USUAL_THRESHOLD)
        draws = self.settings.draws
        return Sampler(self.process, self.start, width, draws, rng, self.between_dof, scale)

    @property
    def _least_t(self) -> float:
        """How many between-subject standard errors an effect needs for the usual threshold.

        People's effects may be steady and yet average zero. Such a voxel would pass one time in
        twenty, so the shift is scaled until it passes at `null_rate`.
        """
        level = max(_USUAL_THRESHOLD, 1 - (self.settings.null_rate or 1.0))
        return float(stdtrit(self.between_dof, level))

    def calibrate(self, noise_paths: Callable[[int], Paths], n_pieces: int) -> None:
        """Widen the trajectories until few enough voxels of pure noise pass.

        The evidence is no tail probability: in a short window, or with a discount near 1, it
        exceeds 0.95 in several percent of noise voxels. The noise has one series for each voxel,
        which is the worst case for the joint effect: neighbours that are alike.
        """
        sampler = self.sampler(1)

        def passing(paths: Paths) -> Paths:
            evidence = sampler.evidence(paths, self.widening)
            return paths.select(np.flatnonzero(evidence > _USUAL_THRESHOLD))

        allowed = (self.settings.null_rate or 1.0) * NULL_VOXELS
        left: Sequence[Paths] = self.context.map(
            lambda piece: passing(noise_paths(piece)), range(n_pieces)
        )
        while sum(paths.centre.shape[-1] for paths in left) > allowed:
            self.widening *= _WIDENING_STEP
            left = [passing(paths) for paths in left if paths.centre.size]

    def posterior(
        self,
        answer: Answer,
        timeline: Timeline,
        thirds: Thirds | None,
        standard_error: np.ndarray | None,
        trajectories: Trajectories,
    ) -> Posterior:
        """`timeline` and `thirds` are those of a participant whose series has the usual length."""
        n_steps, total = len(self.process.readout), timeline.n_steps - timeline.first
        first, last = (
            round(float(each), 2) for each in timeline.seconds[[self.start, n_steps - 1]]
        )
        warnings = self._warnings(timeline.step_length or timeline.scans.repetition_time)
        if n_steps - self.start < total / 2:
            warnings.append(
                f"The evidence judges only {n_steps - self.start} of {total} scans, from {first:g} "
                f"to {last:g} s, and says nothing about the rest. It starts after mvdlm.burn_in, "
                "once the contrast's conditions have been observed, and ends with the shortest "
                "series. Read the trajectories for the whole run."
            )
        maps = {"evidence": answer.evidence, "ppositive": answer.positive}
        diagnostics = {
            "Discount": self.discount,
            "ScansJudged": n_steps - self.start,
            "ScansTotal": total,
            "JudgedSeconds": [first, last],
            "Widening": round(self.widening, 3),
        }
        if answer.change and thirds:
            maps |= answer.change.maps(self.settings.kept_share)
            diagnostics |= thirds.diagnostics()
        else:
            maps |= unjudged_maps(len(answer.effect))
            warnings.append(UNJUDGED)
        return Posterior(
            effect=answer.effect,
            variance=answer.variance,
            maps=maps,
            standard_error=standard_error,
            trajectories=trajectories,
            diagnostics=diagnostics,
            warnings=tuple(warnings),
        )

    def _warnings(self, step_length: float) -> list[str]:
        warnings = []
        forgotten = 1 - self.discount
        if self.settings.discount != "auto" and step_length < _SHORT_MEMORY_SECONDS * forgotten:
            warnings.append(
                f"With scans {step_length:.3g} s apart, a discount of {self.discount:g} remembers "
                f"only {step_length / forgotten:.0f} s, so few responses can be shown to last. "
                f"--set mvdlm.discount={0.95 ** (step_length / 2):.3f} remembers 40 s."
            )
        if self.widening > _NOTABLE_WIDENING:
            warnings.append(
                f"The {len(self.process.readout) - self.start} scans that are judged are few for a "
                f"discount of {self.discount:g}, so the evidence says little about their course. "
                f"Trajectories were widened {self.widening:.1f} times to hold false positives down."
            )
        if self.between_dof and self._least_t > _NOTABLE_T:
            warnings.append(
                f"With so few participants an effect must stay {self._least_t:.0f} standard errors "
                "above zero to be flagged. --set mvdlm.between_subjects=false asks about these "
                "participants alone."
            )
        return warnings
