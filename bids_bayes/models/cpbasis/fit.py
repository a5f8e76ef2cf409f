"""Fitting `cpbasis` to each regression of a group."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bids_bayes.errors import DataError
from bids_bayes.inference.posterior import Posterior
from bids_bayes.inference.student import student_posterior
from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.base.data import GroupData, Sample
from bids_bayes.models.base.results import Fit, Image, Table
from bids_bayes.models.cpbasis.conjugate import BasisDraws, vague_prior
from bids_bayes.models.cpbasis.decomposition import Decomposition, MaskedTensor, decompose, extend
from bids_bayes.models.cpbasis.rank import cross_validate
from bids_bayes.models.cpbasis.remainder import details, estimate_term, variance_of
from bids_bayes.models.cpbasis.resampling import ResampledDraws, choose_resampling
from bids_bayes.models.cpbasis.spec import CpBasisSettings
from bids_bayes.models.cpbasis.variance import NO_VARIANCE, Pooling, pooling_on
from bids_bayes.models.shared.designs import refuse_partial, refuse_repeated
from bids_bayes.models.shared.summary.group import fitted_values, summarize_weighted, working_for
from bids_bayes.models.shared.summary.working import Working
from bids_bayes.space.domain import Domain

_BASIS_ONLY = (
    "cpbasis.remainder is drop, as published: effects outside the basis are lost, and a basis map "
    "can carry an effect to voxels that have none. Variances are taken to be equal."
)


def fit_group(data: GroupData, settings: CpBasisSettings, context: Context) -> Fit:
    fit = Fit(warnings=[_BASIS_ONLY] if settings.remainder == "drop" else [])
    for sample in data.samples:
        _fit_sample(fit, data, sample, settings, context.branch(*map(str, sample.key)))
    return fit


def check_samples(samples: Sequence[Sample], settings: CpBasisSettings) -> None:
    if settings.remainder == "drop":
        model = "The published cpbasis (remainder=drop, as in --preset paper)"
        refuse_repeated(samples, model)
        refuse_partial(samples, model)


def _fit_sample(
    fit: Fit, data: GroupData, sample: Sample, settings: CpBasisSettings, context: Context
) -> None:
    maps = data.effects(sample)
    unit = float(np.sqrt(np.mean([np.mean(np.nan_to_num(row.astype(float)) ** 2) for row in maps])))
    if not 0 < unit < np.inf:
        raise DataError(
            f"The maps of {sample.key.contrast} are all zero, or not finite, within the mask. "
            "Check the participants' effect maps and --mask."
        )
    maps /= unit
    working = working_for(maps, sample.design, data.glm)
    loadings, atoms = np.zeros((len(maps), 0)), np.zeros((0, maps.shape[1]), np.float32)
    figures: dict[str, object] = {"Rank": 0}
    if settings.rank != 0:
        lacking = np.isnan(maps)
        filled = np.where(lacking, fitted_values(maps, working), maps) if lacking.any() else maps
        basis, atoms, tables = _find_basis(filled, unit, data.domain, sample, settings, context)
        del lacking, filled
        loadings = basis.loadings
        figures = {"Rank": len(atoms), "Explained": round(basis.explained, 4)}
        figures["Sweeps"] = basis.sweeps
        description = "The CP basis: a volume of length 1 for each column of the loadings table."
        fit.images.append(Image(sample.key, "basis", atoms, description))
        fit.tables += [*tables, _loadings_table(sample, loadings * unit)]
    if settings.remainder == "keep":
        terms = _with_remainder(maps, unit, loadings, atoms, working, data, settings, context)
        figures["Band"] = "resampled"
    else:
        terms = _in_basis(loadings * unit, atoms, sample, settings, context)
    for term, posterior in zip(sample.design.terms, terms, strict=True):
        key = sample.term_key(term)
        fit.posteriors[key] = replace(
            posterior,
            standard_error=data.summaries[key].standard_error,
            diagnostics={**figures, **posterior.diagnostics, "Draws": settings.draws},
        )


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
        errors = unit * cross_validate(tensor, sample.design, ranks, settings, context)
        rank = ranks[errors.argmin()]
        curve = {"rank": ranks, "error": errors, "chosen": np.equal(ranks, rank)}
        description = "The Frobenius norm of the held-out maps' error, as a mean over the folds."
        folds = {"Folds": min(settings.folds, sample.design.n_people)}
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
    loadings: np.ndarray,
    atoms: np.ndarray,
    working: Working,
    data: GroupData,
    settings: CpBasisSettings,
    context: Context,
) -> Iterator[Posterior]:
    """Each term's posterior from the basis, the neighbourhood and the voxel itself."""

    def with_dof(pooling: Pooling, dof: float) -> Pooling:
        return replace(pooling, share=settings.variance_dof / (settings.variance_dof + dof))

    design = working.design
    residual = _residual_variance(maps, working)
    pooling = pooling_on(data.domain, settings.neighbourhood_mm, residual > NO_VARIANCE)
    local = with_dof(pooling, len(maps) - len(design.column_names)).pool(residual)
    neighbourhood = data.domain.smoother(settings.neighbourhood_mm)
    detail = details(maps, loadings, atoms, pooling.alive / local, neighbourhood)
    wholes, parts = (summarize_weighted(each, working, data.glm) for each in (maps, detail))
    for term, whole, part in zip(design.terms, wholes, parts, strict=True):
        # So that the units of a covariate do not meet the limits of single precision.
        size = float(np.median(whole.standard_error[pooling.alive])) if pooling.alive.any() else 1
        whole, part = (
            replace(each, effect=each.effect / size, standard_error=each.standard_error / size)
            for each in (whole, part)
        )
        pooling = with_dof(pooling, float(np.median(whole.dof)))
        effect, variance = estimate_term(whole, part, pooling)
        resample, widening = choose_resampling(
            whole, settings.draws, context.rng("draws", term.name)
        )
        own = variance_of(whole)
        draws = ResampledDraws(
            unit * size * effect,
            (unit * size * widening * np.sqrt(variance)).astype(np.float32),
            whole.effect / np.sqrt(own) * pooling.alive,
            whole.noise_maps.astype(np.float16),
            own,
            pooling,
            resample,
        )
        # Neighbours in a smooth map repeat the voxel's error, so they count for no more freedom.
        yield student_posterior(draws.effect, draws.scale, whole.dof, draws)


def _residual_variance(maps: np.ndarray, working: Working) -> np.ndarray:
    variance = np.empty(maps.shape[1], np.float32)
    weights = working.weights[working.design.person_of_row]
    for part in chunks(len(variance), 8192):
        squares = (maps[:, part] - fitted_values(maps[:, part], working)) ** 2
        counts = np.maximum(np.sum(~np.isnan(squares), axis=0), 1)
        variance[part] = weights @ np.nan_to_num(squares) / counts
    return np.maximum(variance, NO_VARIANCE)


def _loadings_table(sample: Sample, loadings: np.ndarray) -> Table:
    labels = [",".join(dict.fromkeys(p.subject for p in parts)) for parts in sample.observations]
    columns = {f"basis_{index}": column for index, column in enumerate(loadings.T, 1)}
    description = "Each observation's weights on the basis volumes, in the units of the effect."
    return Table(sample.key, "loadings", {"observation": labels, **columns}, description)
