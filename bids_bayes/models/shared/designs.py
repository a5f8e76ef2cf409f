"""What a group's design allows, judged before any map is read."""

from collections.abc import Sequence

import numpy as np

from bids_bayes.errors import UsageError, listed
from bids_bayes.models.base.data import Sample
from bids_bayes.models.shared.summary.contrast import independent_rows
from bids_bayes.models.shared.summary.working import unweighted

_FEW_DOF = 4


def refuse_repeated(samples: Sequence[Sample], model: str) -> None:
    """F tests within people do not count, since only the GLM is given them."""
    if any(s.design.repeated and any(t.test == "t" for t in s.design.terms) for s in samples):
        raise UsageError(
            f"{model} takes one observation of each person, so it cannot fit the repeated measures "
            "of a formula with (... | participant). Remove that part, or use glm, btrr or cpbasis "
            "with their default settings."
        )


def refuse_partial(samples: Sequence[Sample], model: str) -> None:
    if any(sample.partial for sample in samples):
        raise UsageError(
            f"{model} needs every participant at every voxel. Leave out --min-coverage, or use "
            "glm, btrr or cpbasis with their default settings."
        )


def variance_notes(samples: Sequence[Sample]) -> list[str]:
    """The terms whose errors rest on too few people for each to have a variance of their own."""
    pooled, weak = [], []
    for design in (sample.design for sample in samples):
        projection = unweighted(design).projection()
        for term in design.terms:
            rows = independent_rows(term, design.column_names)
            test = projection.test(rows, np.ones(design.n_people), equal=False)
            if test.pooled[0]:
                pooled.append(term.name)
            elif test.dof[0] < _FEW_DOF and design.n_people > 3 * _FEW_DOF:
                weak.append(f"{term.name} ({test.dof[0]:.1f})")
    notes = []
    if pooled:
        notes.append(
            f"Equal variances are assumed for {listed(pooled)}, because the design fits somebody "
            "exactly, as when a group has one member. Merge such groups if you can."
        )
    if weak:
        notes.append(
            f"A few people carry these terms, which leaves them few degrees of freedom and little "
            f"power: {listed(weak)}. Look for very small groups or extreme values of a covariate."
        )
    return notes
