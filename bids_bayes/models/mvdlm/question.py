"""Whether an effect stays positive: what the participant and group levels have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bids_bayes.inference.posterior import Posterior, Trajectories
from bids_bayes.models.context import Context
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


@dataclass(eq=False)
class Question:
    """One map of evidence: its window, its random process and how far that must be widened."""

    settings: MvdlmSettings
    discount: float
    process: Process
    start: int
    context: Context
    between_dof: int | None = None
    widening: float = 1.0

    @classmethod
    def about(
        cls,
        effects: list[Effect],
        start: int,
        discount: float,
        settings: MvdlmSettings,
        context: Context,
        between_dof: int | None = None,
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
        return Sampler(self.process, self.start, width, self.settings.draws, rng, self.between_dof)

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
