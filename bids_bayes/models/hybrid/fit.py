"""Fitting `hybrid` to a participant's runs."""

from dataclasses import replace

import numpy as np

from bids_bayes.design.matrix import informed_directions, task_names
from bids_bayes.inference.student import student_posterior
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import ParticipantData, Summary
from bids_bayes.models.base.results import Fit, Key
from bids_bayes.models.hybrid.draws import HybridDraws, Remainder
from bids_bayes.models.hybrid.spatial import CleanSeries, Region, composite_basis
from bids_bayes.models.hybrid.spec import HybridSettings
from bids_bayes.models.hybrid.temporal import Effects, WaveletRun, regress
from bids_bayes.space.domain import Domain

_WIDENING_MM = 10.0
_LARGEST_RATIO = 25.0  # so that one degenerate voxel cannot blank its neighbours
_BASIS_ONLY = (
    "hybrid.remainder is drop, as published: effects outside the basis are lost, and a component "
    "can carry an effect to voxels that have none."
)


def fit_participant(data: ParticipantData, settings: HybridSettings, context: Context) -> Fit:
    designs = [run.design for run in data.runs]
    names, directions = task_names(designs), informed_directions(designs)
    runs = [WaveletRun(d, d.columns(names) @ directions, settings.wavelet) for d in designs]
    contrasts = np.array([contrast.vector(names) @ directions for contrast in data.contrasts])
    read = CleanSeries(data.runs)
    pieces = [tile.voxels for tile in data.domain.tiles(settings.tile, whole_regions=True)]
    scores, regions = composite_basis(read, pieces, settings, context)
    components = regress(runs, scores, contrasts, one_exponent=False)
    keep = settings.remainder == "keep"

    # `doubt` sums variance² / dof over the independent parts of a voxel's effect.
    effect, variance, doubt, rest_variance, rest_dof = np.zeros(
        (5, len(contrasts), data.domain.n_voxels)
    )

    def back_to_voxels(region: Region) -> None:
        voxels, maps = region.voxels, region.across @ region.within
        squares = np.square(maps, dtype=float)
        effect[:, voxels] = components.mean @ maps
        variance[:, voxels] = components.variance @ squares
        doubt[:, voxels] = (components.variance**2 / components.dof) @ squares**2
        if keep:
            rest = regress(runs, read(voxels) - scores @ maps, contrasts, one_exponent=True)
            effect[:, voxels] += rest.mean
            variance[:, voxels] += rest.variance
            doubt[:, voxels] += rest.variance**2 / rest.dof
            rest_variance[:, voxels], rest_dof[:, voxels] = rest.variance, rest.dof

    context.map(back_to_voxels, regions, "hybrid, regression")
    dof = np.maximum(variance**2 / np.maximum(doubt, np.finfo(float).tiny), 3)
    figures = {
        "Regions": len(regions),
        "LocalComponents": sum(len(region.within) for region in regions),
        "Components": scores.shape[1],
        "MedianExponent": round(float(np.median(components.exponent)), 3),
        "Draws": settings.draws,
    }
    fit = Fit(warnings=[] if keep else [_BASIS_ONLY])
    for row, contrast in enumerate(data.contrasts):
        key, rng = Key(contrast.name), context.rng("draws", contrast.name)
        summary, widening = data.summaries[key], np.ones(data.domain.n_voxels, np.float32)
        if settings.widen:
            widening = _widening(variance[row], summary, data.domain)
        draws = HybridDraws(
            effect[row].astype(np.float32),
            _component_errors(components, row, settings.draws, rng),
            regions,
            _remainder(rest_variance[row], rest_dof[row], settings.draws, rng) if keep else None,
            widening,
        )
        scale = widening * np.sqrt(variance[row] * (dof[row] - 2) / dof[row])
        posterior = student_posterior(draws.effect, scale, dof[row], draws)
        widened = {"MedianWidening": round(float(np.median(widening)), 3)}
        fit.posteriors[key] = replace(
            posterior,
            standard_error=summary.standard_error,
            diagnostics={**figures, **posterior.diagnostics, **widened},
        )
    return fit


def _widening(variance: np.ndarray, summary: Summary, domain: Domain) -> np.ndarray:
    """The factor by which the GLM's error nearby exceeds the model's.

    A power law is set mostly by the fine scales, and real noise can be stronger where the task is.
    The noise maps add what the GLM's own model missed there.
    """
    observed = np.square(summary.standard_error, dtype=float) * np.mean(summary.noise_maps**2, 0)
    ratio = np.divide(observed, variance, out=np.ones(len(variance)), where=variance > 0)
    local = domain.local_mean(np.minimum(ratio, _LARGEST_RATIO), _WIDENING_MM)
    return np.sqrt(np.maximum(local, 1)).astype(np.float32)


def _component_errors(
    components: Effects, row: int, count: int, rng: np.random.Generator
) -> np.ndarray:
    dof = components.dof[row]
    scale = np.sqrt(components.variance[row] * (dof - 2) / dof)
    return (scale * rng.standard_t(dof, (count, len(dof)))).astype(np.float32)


def _remainder(
    variance: np.ndarray, dofs: np.ndarray, count: int, rng: np.random.Generator
) -> Remainder:
    dof = float(np.median(dofs))
    stretch = np.sqrt((dof - 2) / rng.chisquare(dof, (count, 1))).astype(np.float32)
    return Remainder(np.sqrt(variance).astype(np.float32), stretch, int(rng.integers(2**63)))
