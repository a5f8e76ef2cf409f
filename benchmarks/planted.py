"""Known effects planted in real noise. Even case numbers are for tuning, odd ones are published."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.spatial import KDTree

from bids_bayes.checks.null import with_invented_design
from bids_bayes.design.matrix import orthonormal_basis, residualize
from bids_bayes.models.base.data import ParticipantData, Subject, group_of
from bids_bayes.models.fitting import summarize

# Radius in mm and height in standard errors. A sheet is 3.5 mm thick.
SHAPES = {"5 mm": (5, 3.5), "9 mm": (9, 2.0), "16 mm": (16, 1.3), "sheet": (16, 2.5)}
GROUP_SHAPES = {"5 mm": (5, 4.0), "9 mm": (9, 3.0), "16 mm": (16, 2.0)}
SMOOTHING_MM = (0, 4, 6, 8)
FAR_MM = 6


class Case(NamedTuple):
    """`truth` is the effect, `inside` the voxels to find, and `far` those that are surely null."""

    data: object
    truth: np.ndarray
    inside: np.ndarray
    far: np.ndarray


def published(count):
    return range(1, 2 * count, 2)


def score(case, sign):
    """The share of the blobs found; of the flagged voxels, those far from and outside them."""
    flagged = sign != 0
    errors = (np.sum(flagged & where) / max(flagged.sum(), 1) for where in (case.far, ~case.inside))
    return np.mean(sign[case.inside] > 0), *errors


def centres(positions, radius, rng):
    """Up to six, well apart, each with most of its sphere in the mask."""
    tree, chosen = KDTree(positions), []
    tried = positions[rng.choice(len(positions), 200)]
    sizes = tree.query_ball_point(tried, radius, return_length=True)
    for centre in tried[sizes >= 0.8 * sizes.max()]:
        if all(np.linalg.norm(centre - other) > 2 * radius + 24 for other in chosen):
            chosen.append(centre)
    return np.array(chosen[: int(np.clip(len(positions) // (20 * sizes.max()), 1, 6))])


def blob(positions, centre, radius, kind, case, rng):
    """Tuning has spheres and flat sheets; the published half has ellipsoids and curved sheets."""
    offsets = positions - centre
    if kind != "sheet" and case % 2 == 0:
        return np.linalg.norm(offsets, axis=1) <= radius
    spanned = np.linalg.svd(offsets[np.linalg.norm(offsets, axis=1) < radius], False)[2]
    order = np.linalg.matrix_rank(offsets[np.linalg.norm(offsets, axis=1) < radius], 1e-3)
    turned = offsets.copy()
    turned[:, :order] = offsets @ spanned[:order].T @ np.linalg.qr(rng.normal(size=(order,) * 2))[0]
    turned[:, order:] = offsets @ spanned[order:].T
    if kind != "sheet":
        return np.linalg.norm(turned / [1.3, 1 / 1.3, 1], axis=1) <= radius
    depth = turned[:, 0] - (case % 2) * turned[:, 1] ** 2 / (2 * radius)
    return (np.abs(depth) <= 1.75) & (np.linalg.norm(offsets, axis=1) <= radius)


def _case(data, truth, inside):
    positions = data.domain.positions()
    return Case(data, truth, inside, KDTree(positions[inside]).query(positions)[0] > FAR_MM)


def invented(data, case):
    return summarize(with_invented_design(data, np.random.default_rng([14, case])))


def participant(null, kind, case, height=None):
    """`null` is from `invented`. A blob's height is in the standard errors of its own voxels."""
    radius, usual = SHAPES[kind]
    rng, positions = np.random.default_rng([15, case, radius]), null.domain.positions()
    places = centres(positions, radius, rng)
    inside = np.any([blob(positions, each, radius, kind, case, rng) for each in places], axis=0)
    (summary,) = null.summaries.values()
    truth = (inside * (height or usual) * summary.standard_error).astype(np.float32)
    runs = tuple(
        replace(run, bold=run.bold + run.design.task.astype(np.float32) * truth)
        for run in null.runs
    )
    return _case(summarize(ParticipantData(null.domain, runs, null.contrasts)), truth, inside)


def residual_people(data):
    """The residual maps of a real group."""
    return residualize(data.effects(data.samples[0]), data.samples[0].design.matrix)


def noise_people(data, count=21):
    """Unsmoothed maps of independent noise: one real run's residuals at its slowest frequencies."""
    run = data.runs[0]
    keep = run.design.keep
    basis = orthonormal_basis(np.column_stack([run.design.nuisance, run.design.task])[keep])
    cosines = fft.idct(np.eye(keep.sum()), axis=0, norm="ortho")[:, 8 : 8 + count]
    return np.linalg.qr(residualize(cosines, basis))[0].T.astype(np.float32) @ run.bold[keep]


def cohort(domain, noise, kind, case, vary, boost=1.0):
    """Signs are flipped. With `vary`, each person's blobs have their own height and place."""
    rng = np.random.default_rng([16, case])
    maps = noise * rng.choice(np.float32([-1, 1]), (len(noise), 1))
    truth, inside = np.zeros(domain.n_voxels), np.zeros(domain.n_voxels, bool)
    if kind:
        (radius, height), positions = GROUP_SHAPES[kind], domain.positions()
        error = np.sqrt(np.sum(noise**2, axis=0)) / len(noise)
        effects = np.zeros_like(maps)
        for number, centre in enumerate(centres(positions, radius, rng)):
            near = np.flatnonzero(np.linalg.norm(positions - centre, axis=1) < 2 * radius + 9)
            shifts = vary * np.vstack([np.zeros(3), rng.normal(0, 1.5, (len(maps), 3))])
            shapes = [
                blob(positions[near] - s, centre, radius, kind, case, np.random.default_rng(number))
                for s in shifts
            ]
            inside[near] |= shapes[0]
            heights = boost * height * (1 + vary * rng.normal(0, 0.5, (len(maps), 1)))
            effects[:, near] += heights * shapes[1:] * error[near]
        maps, truth = maps + effects, effects.mean(axis=0)
    people = [Subject(f"sub-{n}", {"effect": row}) for n, row in enumerate(maps)]
    data = summarize(group_of(domain, people, "effect"))
    return _case(data, truth, inside) if kind else Case(data, truth, inside, ~inside)


def smoothed(data, fwhm):
    """The images smoothed before the GLM, as people do."""
    if not fwhm:
        return data
    if isinstance(data, ParticipantData):
        runs = tuple(replace(run, bold=data.domain.local_mean(run.bold, fwhm)) for run in data.runs)
        return summarize(ParticipantData(data.domain, runs, data.contrasts))
    maps = data.domain.local_mean(data.effects(data.samples[0]), fwhm)
    people = [Subject(f"sub-{n}", {"effect": row}) for n, row in enumerate(maps)]
    return summarize(group_of(data.domain, people, "effect"))
