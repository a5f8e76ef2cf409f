"""Whether an effect stays positive: what the participant and group levels have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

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
from bids_bayes.models.mvdlm.spec import MvdlmSettings

NULL_VOXELS = 10_000
_USUAL_THRESHOLD = 0.95
_WIDENING_STEP = 1.05
_NOTABLE_WIDENING = 1.5
_NOTABLE_T = 6.0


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
        self, maps: np.ndarray, standard_error: np.ndarray | None, trajectories: Trajectories
    ) -> Posterior:
        """`maps` are the effect, its variance and the evidence."""
        effect, variance, evidence = maps
        n_steps = len(self.process.readout)
        warnings = []
        if self.widening > _NOTABLE_WIDENING:
            warnings.append(
                f"The {n_steps - self.start} scans that are judged are few for a discount of "
                f"{self.discount:g}, so the evidence says little about whether the response lasts. "
                f"Trajectories were widened {self.widening:.1f} times to hold false positives down."
            )
        if self.start > max(n_steps / 2, self.settings.burn_in) and not self.settings.pilot:
            warnings.append(
                f"Only the last {n_steps - self.start} of {n_steps} scans are judged, because the "
                "contrast had not been observed before. The evidence says nothing about the rest."
            )
        if self.between_dof and self._least_t > _NOTABLE_T:
            warnings.append(
                f"With so few participants an effect must stay {self._least_t:.0f} standard errors "
                "above zero to be flagged. --set mvdlm.between_subjects=false asks about these "
                "participants alone."
            )
        return Posterior(
            effect=effect,
            variance=variance,
            maps={"evidence": evidence},
            standard_error=standard_error,
            trajectories=trajectories,
            diagnostics={
                "Discount": self.discount,
                "ScansJudged": n_steps - self.start,
                "Widening": round(self.widening, 3),
            },
            warnings=tuple(warnings),
        )
