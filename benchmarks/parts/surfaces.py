"""Power and false positives on the cortex."""

import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from benchmarks.datasets import DATA
from benchmarks.figures import Figures
from benchmarks.grayordinates import layout_91k, motor
from bids_bayes.checks.null import with_invented_design
from bids_bayes.design.matrix import make_design
from bids_bayes.design.types import Events
from bids_bayes.inference.clusters import find_clusters
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import ParticipantData, Run
from bids_bayes.models.fitting import decide, fit, summarize
from bids_bayes.simulate.surface import noise
from bids_bayes.space.geodesic import path_steps
from bids_bayes.space.mesh import Mesh
from bids_bayes.space.union import Union

PATCHES = {5: 3.5, 9: 2.0, 16: 1.3}  # radius in mm: height in standard errors
METHODS = {"btrr": ("btrr", 0), "GLM": ("glm", 0), "GLM, 6 mm": ("glm", 6)}
FAR_MM = 6
AS_NILEARN = {"glm.noise": "ar1", "glm.runs": "mean", "glm.check_timing": False}
PEAKS = {"tongue": 1681, "foot": 355}


def run(quick, first_case=1):
    """Odd cases are published. Give `first_case=0` to tune on the even ones."""
    sources = {"msc-motor": (motor()[0], 1 if quick else 10, 2 if quick else 20)}
    if not quick:
        sources["91k, simulated"] = (_simulated(), 3, 10)
    power, nulls, seams = [], [], []
    for name, (data, planted, empty) in sources.items():
        power += _power(name, data, range(first_case, 2 * planted, 2))
        rows, seam = _nulls(name, data, range(100 + first_case, 100 + 2 * empty, 2))
        nulls, seams = nulls + rows, [*seams, seam]
    noise_text = """`msc-motor` is real noise on a mesh of 5 mm, with the real task as nuisance. The
        simulated run has 120 scans of noise smooth over 2 steps, on the real 91k layout."""
    return [
        Figures(
            "The motor task",
            """`msc-motor` with default settings. The last column compares the GLM's z with
            nilearn's, from its own design matrix on the same scaled series, under the same
            settings: SPM HRF, cosines to 128 s, `glm.noise=ar1` and `glm.runs=mean`.""",
            ("input", "contrast", "peak vertex", "btrr's cluster there, mm²", "GLM's, mm²", "r"),
            _motor_task(),
        ),
        Figures(
            "Planted patches",
            f"""Discs along the midthickness under invented designs, with heights of 3.5, 2 and 1.3
            standard errors at radii of 5, 9 and 16 mm. {noise_text} The GLMs use FDR at 0.05. Far
            is the share of flagged places that lie over {FAR_MM} mm from any disc. Targets for
            btrr: each share found at least the smoothed GLM's, 1.25 times it on average, and at
            most 5% far.""",
            ("noise", "method", "designs", "5 mm", "9 mm", "16 mm", "far %"),
            power,
        ),
        Figures(
            "No effect",
            """Invented designs with nothing planted. Targets for btrr: at most 0.1% flagged or no
            more than the smoothed GLM, and in simulated noise at most 10% of maps with any.""",
            ("noise", "method", "designs", "mean %", "worst %", "% of maps with any"),
            nulls,
        ),
        Figures(
            "Seams and sulci",
            """btrr's |effect| over the GLM's standard error, averaged over the null maps above,
            at the tenth of the vertices that most often lie on a patch's border, over that at the
            other vertices. Then discs of 9 mm and 6 standard errors are planted where the cortex
            folds. The opposite bank lies within 6 mm of a disc in space, and over 12 mm from it
            along the surface.""",
            ("noise", "borders over the rest", "vertices on opposite banks", "% of them flagged"),
            seams,
        ),
    ]


def _simulated():
    geometry = layout_91k()
    domain = geometry.domain(np.ones(geometry.shape, bool))
    blocks = Events(np.arange(10.0, 220, 50), np.full(5, 20.0), np.ones(5))
    design = make_design(2.0 * np.arange(120), {"task": blocks})
    bold = noise(np.random.default_rng(0), 120, domain, 2.0)
    return ParticipantData(domain, (Run(bold - bold.mean(axis=0), design),), ())


def _flagged(data, method, seed):
    """The posterior and the signs of `desc-active`, for each contrast."""
    name, fwhm = METHODS[method]
    if fwhm:
        runs = tuple(replace(run, bold=data.domain.local_mean(run.bold, fwhm)) for run in data.runs)
        data = ParticipantData(data.domain, runs, data.contrasts)
    settings = {"glm.check_timing": False}
    posteriors = fit(name, data, settings=settings, context=Context(seed)).posteriors
    return [(each, decide(name, each, data.domain).sign) for each in posteriors.values()]


def _invented(data, case):
    return summarize(with_invented_design(data, np.random.default_rng([18, case])))


def _paths(domain):
    """Lengths of steps along the cortex, which comes first in the domain."""
    meshes = [part for part in domain.parts if isinstance(part, Mesh)]
    steps = [path_steps(mesh.points, mesh.triangles, mesh.mask) for mesh in meshes]
    return sparse.block_diag(steps, "csr")


def _discs(paths, n_voxels, radii, order):
    """The radius of the disc at each voxel, and each voxel's distance from a disc."""
    radius_at, distance = np.zeros(n_voxels), np.full(n_voxels, np.inf)
    cortex = slice(paths.shape[0])
    for radius in radii:
        centre = next(each for each in order if distance[each] > radius + 24)
        inside = np.flatnonzero(dijkstra(paths, indices=centre, limit=radius) <= radius)
        radius_at[inside] = radius
        beyond = dijkstra(paths, indices=inside, limit=60, min_only=True)
        distance[cortex] = np.minimum(distance[cortex], beyond)
    return radius_at, distance


def _planted(null, heights):
    (summary,) = null.summaries.values()
    truth = (heights * summary.standard_error).astype(np.float32)
    runs = (replace(r, bold=r.bold + r.design.task.astype(np.float32) * truth) for r in null.runs)
    return summarize(ParticipantData(null.domain, tuple(runs), null.contrasts))


def _power(name, data, cases):
    """Small domains get one size at a time, and large ones all sizes in one map."""
    paths, n_voxels = _paths(data.domain), data.domain.n_voxels
    plans = [[r] * 3 for r in PATCHES] if n_voxels < 10_000 else [[*PATCHES] * 4]
    found = {method: {radius: [] for radius in PATCHES} for method in METHODS}
    far = {method: [] for method in METHODS}
    for case in cases:
        null, rng = _invented(data, case), np.random.default_rng([19, case])
        for radii in plans:
            radius_at, distance = _discs(paths, n_voxels, radii, rng.permutation(paths.shape[0]))
            planted = _planted(null, sum((radius_at == r) * PATCHES[r] for r in PATCHES))
            for method in METHODS:
                ((_, sign),) = _flagged(planted, method, case)
                for radius in set(radii):
                    found[method][radius].append(np.mean(sign[radius_at == radius] > 0))
                far[method].append(np.sum(distance[sign != 0] > FAR_MM) / max(np.sum(sign != 0), 1))
    return [
        (
            *(name, method, len(cases)),
            *(round(float(np.mean(each)), 3) for each in found[method].values()),
            round(100 * float(np.mean(far[method])), 1),
        )
        for method in METHODS
    ]


def _nulls(name, data, cases):
    domain, rates, sizes, tilings = data.domain, {method: [] for method in METHODS}, [], {}
    tiles = Union.tiles

    def recorded(self, *arguments, **named):
        made = tilings[repr((arguments, named))] = tiles(self, *arguments, **named)
        return made

    for case in cases:
        null = _invented(data, case)
        (summary,) = null.summaries.values()
        for method in METHODS:
            with mock.patch.object(Union, "tiles", recorded if method == "btrr" else tiles):
                ((posterior, sign),) = _flagged(null, method, case)
            rates[method].append(100 * np.mean(sign != 0))
            if method == "btrr":
                sizes.append(np.abs(posterior.effect) / summary.standard_error)
    rows = [
        (name, method, len(cases), *np.round([np.mean(r), max(r), 100 * np.mean(np.sign(r))], 4))
        for method, r in rates.items()
    ]
    cortex = domain.sheets()
    on_border = sum(_on_border(domain, each) for each in tilings.values())[cortex]
    size = np.mean(sizes, axis=0)[cortex][np.argsort(on_border, kind="stable")]
    rest, borders = np.split(size, [len(size) * 9 // 10])
    return rows, (
        name,
        round(float(borders.mean() / rest.mean()), 3),
        *_across_sulci(data, cases[0]),
    )


def _on_border(domain, tiles):
    labels = np.empty(domain.n_voxels, int)
    for number, tile in enumerate(tiles):
        labels[tile.voxels] = number
    adjacent = domain.adjacent()
    return np.any((adjacent >= 0) & (labels[adjacent] != labels[:, None]), axis=1)


def _across_sulci(data, case):
    paths, positions = _paths(data.domain), data.domain.positions()
    cortex = positions[: paths.shape[0]]
    # Where the cortex folds, a ball holds more of it.
    sizes = data.domain.sizes()
    folded = np.argsort([-sizes[ball].sum() for ball in KDTree(cortex).query_ball_point(cortex, 7)])
    count = 3 if len(positions) < 10_000 else 12
    radius_at, distance = _discs(paths, len(positions), [9] * count, folded)
    near = KDTree(positions[radius_at > 0]).query(positions)[0] < 6
    opposite = near & (distance > 12) & data.domain.sheets()
    ((_, sign),) = _flagged(_planted(_invented(data, case), 6.0 * (radius_at > 0)), "btrr", case)
    return int(opposite.sum()), round(100 * float(np.mean(sign[opposite] != 0)), 2)


def _motor_task():
    rows = []
    for kind, extension in {"CIFTI": "dtseries.nii", "GIFTI": "func.gii"}.items():
        data, vertices = motor(extension)
        results = zip(*(_flagged(data, method, 1) for method in ("btrr", "GLM")), strict=True)
        alike = fit("glm", data, settings=AS_NILEARN).posteriors.values()
        for contrast, (ours, glm), plain in zip(data.contrasts, results, alike, strict=True):
            peak = np.flatnonzero(vertices == PEAKS[contrast.name])[0]
            areas = [
                sum(
                    data.domain.sizes()[c].sum() for c in find_clusters(s, data.domain) if peak in c
                )
                for _, s in (ours, glm)
            ]
            agreement = np.corrcoef(plain.maps["z"], nilearn_z(data, contrast))[0, 1]
            rows.append((kind, contrast.name, vertices[peak], *map(round, areas), agreement))
    return rows


def nilearn_z(data, contrast):
    from nilearn.glm import compute_contrast
    from nilearn.glm.first_level import make_first_level_design_matrix, run_glm

    total = None
    tables = sorted((DATA / "msc-motor").glob("sub-01/func/*_events.tsv"))
    for each, table in zip(data.runs, tables, strict=True):
        with warnings.catch_warnings(action="ignore"):
            events = pd.read_csv(table, sep="\t")
            times = each.design.frame_times
            matrix = make_first_level_design_matrix(times, events, "spm", high_pass=1 / 128)
            weights = np.array([contrast.rows[0].get(name, 0.0) for name in matrix])
            result = compute_contrast(*run_glm(each.bold, matrix.to_numpy()), weights, "t")
        total = result if total is None else total + result
    return total.z_score()
