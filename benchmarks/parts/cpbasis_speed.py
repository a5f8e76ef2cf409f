"""Time and memory of cpbasis at the size of the paper."""

import time

import numpy as np

from benchmarks.figures import Figures
from benchmarks.measure import in_new_process, peak_gigabytes
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import Subject, group_of
from bids_bayes.models.cpbasis.decomposition import MaskedTensor, decompose, extend
from bids_bayes.models.fitting import decide, fit
from bids_bayes.simulate.noise import ellipsoid, spheres
from bids_bayes.space.grid import Grid

RANK = 30
THREADS = 2
PEER_SWEEPS = 10


def simulate(shape, count):
    """A brain-like grid, and maps of smooth noise with five blobs whose heights vary by subject."""
    rng = np.random.default_rng(0)
    grid = Grid(ellipsoid(shape, 0.787), (2.0, 2.0, 2.0))
    centres = rng.choice(np.argwhere(grid.mask), 5)
    blobs = np.float32([spheres(shape, [each], shape[0] / 12)[grid.mask] for each in centres])
    smooth, maps = grid.smoother(6.0), np.empty((count, grid.n_voxels), np.float32)
    for row in maps:
        noise = smooth.total(rng.standard_normal(grid.n_voxels, np.float32))
        row[:] = noise / noise.std() + rng.normal(0.7, 0.7, 5).astype(np.float32) @ blobs
    return grid, maps


def whole_fit(shape, count, preset, settings):
    grid, maps = simulate(shape, count)
    subjects = [Subject(f"sub-{index}", {"c": row}) for index, row in enumerate(maps)]
    data = group_of(grid, subjects, "c", {"sex": np.arange(count) % 2})
    started = time.perf_counter()
    result = fit(
        "cpbasis", data, preset=preset, settings=settings, context=Context(threads=THREADS)
    )
    for posterior in result.posteriors.values():
        decide("cpbasis", posterior, grid, level="group", preset=preset)
    seconds = time.perf_counter() - started
    return grid.n_voxels, seconds, peak_gigabytes()


def against_tensorly(shape, count):
    from tensorly.decomposition import parafac

    grid, maps = simulate(shape, count)
    volumes = np.moveaxis(grid.unmask(maps), 0, -1)
    volumes = np.ascontiguousarray(volumes[np.ix_(*map(np.unique, np.nonzero(grid.mask)))])
    started = time.perf_counter()
    weights, factors = parafac(volumes, RANK, PEER_SWEEPS, init="random", tol=0, random_state=0)
    peer_seconds = time.perf_counter() - started
    atoms = MaskedTensor(maps[:1], grid.lattice()).atoms(tuple(factors[:3]))
    error = np.sum((maps - np.float32(factors[3] * weights) @ atoms) ** 2, dtype=float)
    target = float(1 - error / np.sum(maps**2, dtype=float))
    for sweeps in (*range(1, PEER_SWEEPS), *range(PEER_SWEEPS, 10 * PEER_SWEEPS, 5)):
        started = time.perf_counter()
        tensor = MaskedTensor(maps, grid.lattice())
        found = decompose(tensor, extend(tensor, (), RANK, np.random.default_rng(0)), sweeps)
        seconds = time.perf_counter() - started
        if found.explained >= target:
            break
    return Figures(
        "The decomposition against tensorly",
        f"""The same {count} maps at rank {RANK}, in single precision on one thread. tensorly's
        `parafac` gets the mask's bounding box with zeros outside the mask, which is faster than its
        masked mode, and a random start. cpbasis runs the fewest sweeps that explain as much of the
        sum of squares within the mask. The target is 3 times as fast.""",
        ("Method", "Sweeps", "Explained", "Seconds", "Times as fast"),
        [
            ("tensorly", PEER_SWEEPS, target, peer_seconds, 1),
            ("cpbasis", sweeps, found.explained, seconds, peer_seconds / seconds),
        ],
    )


def run(quick):
    shape, count = ((24, 28, 24), 12) if quick else ((91, 109, 91), 100)
    fixed = {"rank": RANK}
    cases = [
        ("rank 30", count, "default", fixed, "25 s and 3 GB"),
        ("rank 30", count, "paper", fixed, "25 s and 3 GB; the paper took 97 s"),
        ("6 ranks", count, "default", {}, "none"),
        (
            "15 ranks",
            count,
            "paper",
            {"folds": 2} if quick else {},
            "360 s; the paper took 2,280 s",
        ),
        ("rank 30", 10 * count, "default", fixed, "10 times the first row"),
    ]
    rows = []
    for name, subjects, preset, settings, target in cases:
        voxels, *cost = in_new_process(whole_fit, shape, subjects, preset, settings)
        rows.append((name, preset, subjects, *cost, target))
    whole = Figures(
        "The fit with SimBaS",
        f"""Simulated maps of {" × ".join(map(str, shape))} with {voxels:,} voxels in the mask, and
        an intercept and one covariate as in the paper. Time runs from maps in memory to both terms'
        masks, on two threads. Memory is the peak of a fresh process, the maps included.""",
        ("Rank", "Preset", "Subjects", "Seconds", "GB", "Target"),
        rows,
    )
    return [whole, against_tensorly(shape, count)]
