"""The choice of rank by cross-validation (section 2.3.2)."""

from collections.abc import Sequence

import numpy as np

from bids_bayes.design.group import GroupDesign
from bids_bayes.models.base.context import Context
from bids_bayes.models.cpbasis.conjugate import vague_prior
from bids_bayes.models.cpbasis.decomposition import Factors, MaskedTensor, decompose, extend
from bids_bayes.models.cpbasis.spec import CpBasisSettings


def cross_validate(
    tensor: MaskedTensor,
    design: GroupDesign,
    ranks: Sequence[int],
    settings: CpBasisSettings,
    context: Context,
) -> np.ndarray:
    """For each of the ascending `ranks`, the folds' mean Frobenius norm of the test error."""
    folds = min(settings.folds, design.n_people)
    membership = context.rng("folds").permutation(design.n_people)[design.person_of_row] % folds

    def errors(fold: int) -> list[float]:
        rng = context.rng("fold", fold)
        return fold_errors(
            tensor, design.matrix, membership == fold, ranks, settings.fold_sweeps, rng
        )

    return np.mean(context.map(errors, range(folds), "cpbasis, choosing the rank"), axis=0)


def fold_errors(
    tensor: MaskedTensor,
    design: np.ndarray,
    test: np.ndarray,
    ranks: Sequence[int],
    sweeps: int,
    rng: np.random.Generator,
) -> list[float]:
    """Steps 1 to 4. Each rank starts from the one before, and no test map enters a basis."""
    factors: Factors = ()
    errors = []
    for rank in ranks:
        # The first rank has no warm start.
        budget = sweeps if factors else 2 * sweeps
        fitted = decompose(tensor, extend(tensor, factors, rank, rng), budget, used=~test)
        factors, training = fitted.factors, fitted.loadings[~test]
        # The whole design keeps the prior proper when a fold takes every member of a group.
        predicted = (
            design[test] @ vague_prior(design, training).update(design[~test], training).mean
        )
        gain = np.sum(predicted * (2 * fitted.products[test] - predicted @ fitted.gram))
        errors.append(float(np.sqrt(max(tensor.squares[test].sum() - gain, 0))))
    return errors
