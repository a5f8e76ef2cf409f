"""Fitting `cpbasis` to each regression of a group."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bids_bayes.errors import DataError
from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.student import student_posterior
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import GroupData, Sample
from bids_bayes.models.base.results import Fit, Image, Table
from bids_bayes.models.cpbasis.conjugate import BasisDraws, vague_prior
from bids_bayes.models.cpbasis.decomposition import Decomposition, MaskedTensor, decompose, extend
from bids_bayes.models.cpbasis.rank import cross_validate
from bids_bayes.models.cpbasis.remainder import estimate_term, shared_parts
from bids_bayes.models.cpbasis.resampling import ResampledDraws, resampled_regressors
from bids_bayes.models.cpbasis.spec import CpBasisSettings
from bids_bayes.models.cpbasis.variance import NO_VARIANCE, Regression, estimate_noise
from bids_bayes.space.domain import Domain

_BASIS_ONLY = (
    "cpbasis.remainder is drop, as published: effects outside the basis are lost, and a basis map "
    "can carry an effect to voxels that have none."
)


def fit_group(data: GroupData, settings: CpBasisSettings, context: Context) -> Fit:
    fit = Fit(warnings=[_BASIS_ONLY] if settings.remainder == "drop" else [])
    for sample in data.samples:
        _fit_sample(fit, data, sample, settings, context.branch(*map(str, sample.key)))
    return fit


def _fit_sample(
    fit: Fit, data: GroupData, sample: Sample, settings: CpBasisSettings, context: Context
) -> None:
    maps = data.effects(sample)
    unit = float(np.sqrt(np.mean([np.mean(np.square(row, dtype=float)) for row in maps])))
    if not 0 < unit < np.inf:
        raise DataError(
            f"The maps of {sample.key.contrast} are all zero, or not finite, within the mask. "
            "Check the participants' effect maps and --mask."
        )
    maps /= unit
    basis, atoms, tables = _find_basis(maps, unit, data.domain, sample, settings, context)
    if settings.remainder == "keep":
        terms = _with_remainder(maps, unit, basis, atoms, data.domain, sample, settings, context)
    else:
        terms = _in_basis(basis.loadings * unit, atoms, sample, settings, context)
    figures = {"Rank": len(atoms), "Explained": round(basis.explained, 4), "Sweeps": basis.sweeps}
    for term, posterior in zip(sample.design.terms, terms, strict=True):
        key = sample.term_key(term)
        fit.posteriors[key] = replace(
            posterior,
            standard_error=data.summaries[key].standard_error,
            diagnostics={**figures, **posterior.diagnostics, "Draws": settings.draws},
        )
    description = "The CP basis: a volume of length 1 for each column of the loadings table."
    fit.images.append(Image(sample.key, "basis", atoms, description))
    fit.tables += [*tables, _loadings_table(sample, basis.loadings * unit)]


def _find_basis(
    maps: np.ndarray,
    unit: float,
    domain: Domain,
    sample: Sample,
    settings: CpBasisSettings,
    context: Context,
) -> tuple[Decomposition, np.ndarray, list[Table]]:
    """The decomposition at the given or chosen rank, its atoms, and the curve behind a choice."""
    tensor = MaskedTensor(maps, domain.lattice())
    candidates = settings.ranks if settings.rank == "auto" else (settings.rank,)
    ranks = sorted({min(rank, domain.n_voxels) for rank in candidates})
    rank, tables = ranks[0], []
    if len(ranks) > 1:
        errors = unit * cross_validate(tensor, sample.design.matrix, ranks, settings, context)
        rank = ranks[errors.argmin()]
        curve = {"rank": ranks, "error": errors, "chosen": np.equal(ranks, rank)}
        description = "The Frobenius norm of the held-out maps' error, as a mean over the folds."
        folds = {"Folds": min(settings.folds, len(maps))}
        key = sample.key._replace(desc="rank")
        tables.append(Table(key, "crossvalidation", curve, description, "curve", folds))
    start = extend(tensor, (), rank, context.rng("start"))
    basis = decompose(tensor, start, settings.sweeps, settings.tolerance)
    return basis, tensor.atoms(basis.factors), tables


def _in_basis(
    loadings: np.ndarray,
    atoms: np.ndarray,
    sample: Sample,
    settings: CpBasisSettings,
    context: Context,
) -> Iterator[Posterior]:
    """Each term's posterior as published."""
    design = sample.design
    posterior = vague_prior(design.matrix, loadings).update(design.matrix, loadings)
    for term in design.terms:
        student = posterior.contrast(term.vector(design.column_names))
        coefficients = student.draw(settings.draws, context.rng("draws", term.name))
        yield student_posterior(
            student.mean.astype(np.float32) @ atoms,
            np.linalg.norm(student.root.astype(np.float32) @ atoms, axis=0),
            student.dof,
            BasisDraws(coefficients.astype(np.float32), atoms),
        )


def _with_remainder(
    maps: np.ndarray,
    unit: float,
    basis: Decomposition,
    atoms: np.ndarray,
    domain: Domain,
    sample: Sample,
    settings: CpBasisSettings,
    context: Context,
) -> Iterator[Posterior]:
    """Each term's posterior from the basis, the neighbourhood and the voxel itself."""
    design = sample.design
    regression = Regression(design.matrix)
    noise = estimate_noise(
        maps, regression, domain, settings.neighbourhood_mm, settings.variance_dof
    )
    pooled = noise.pool(noise.own)
    precision = (noise.own > NO_VARIANCE) / pooled
    neighbourhood = domain.smoother(settings.neighbourhood_mm)
    shared = shared_parts(maps, basis.loadings, atoms, precision, neighbourhood)
    for term in design.terms:
        weights = term.vector(design.column_names) @ regression.solver
        length = float(np.linalg.norm(weights))
        regressor = (weights / length).astype(np.float32)
        effect, variance = estimate_term(
            maps, shared, noise, pooled, regression, regressor, context
        )
        rng = context.rng("draws", term.name)
        draws = ResampledDraws(
            unit * length * effect,
            unit * length * np.sqrt(variance),
            noise,
            regressor,
            regressor @ maps,
            resampled_regressors(regressor, regression, settings.draws, rng),
        )
        # Neighbours in a smooth map repeat the voxel's error, so they count for no more freedom.
        yield student_posterior(draws.effect, draws.scale, regression.dof, draws)


def _loadings_table(sample: Sample, loadings: np.ndarray) -> Table:
    labels = [",".join(dict.fromkeys(p.subject for p in parts)) for parts in sample.observations]
    columns = {f"basis_{index}": column for index, column in enumerate(loadings.T, 1)}
    description = "Each observation's weights on the basis volumes, in the units of the effect."
    return Table(sample.key, "loadings", {"observation": labels, **columns}, description)
