"""A simulated study on a folded cortex, written as fMRIPrep writes CIFTI and GIFTI."""

import itertools
import json
from dataclasses import dataclass, replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull

from bids_bayes.dataset.surfaces import cifti, gifti
from bids_bayes.dataset.surfaces.gifti import CORTEX, Surface
from bids_bayes.dataset.surfaces.layout import Structure, SurfaceGeometry, surface_geometry
from bids_bayes.design.hrf import convolve
from bids_bayes.design.types import Events
from bids_bayes.space.domain import Domain

ATLAS = Path("sourcedata", "hemi-L_regions_dseg.label.gii")
TASK = "viewing"
REPETITION_TIME = 2.0
_BLOCK_SECONDS = 16.0


@dataclass(frozen=True)
class SurfaceStudy:
    """Each condition has a patch of `radius` mm in each hemisphere, of `effect` percent.

    A hemisphere has 10 * `divisions`² + 2 vertices. `formats` are cifti, gifti or both.
    """

    participants: int = 1
    runs: int = 1
    scans: int = 100
    divisions: int = 6
    conditions: tuple[str, ...] = ("face", "house")
    effect: float = 2.0
    radius: float = 11.0
    formats: tuple[str, ...] = ("cifti",)
    grid: str = "space-simulated_den-small"
    seed: int = 0


def icosphere(divisions: int) -> Surface:
    """A unit sphere with the topology of fsLR and fsaverage."""
    golden = (1 + 5**0.5) / 2
    signs = itertools.product((1, -1), (golden, -golden), range(3))
    corners = np.array([np.roll([0, a, b], shift) for a, b, shift in signs])
    steps = range(divisions + 1)
    shares = np.array([(a, b, divisions - a - b) for a in steps for b in steps[: len(steps) - a]])
    points = (shares @ corners[ConvexHull(corners).simplices]).reshape(-1, 3)
    points = np.unique(points.round(6) + 0.0, axis=0)
    return on_sphere(points / np.linalg.norm(points, axis=1, keepdims=True))


def on_sphere(points: np.ndarray) -> Surface:
    """The triangles of points on a sphere, all turning the same way."""
    triangles = ConvexHull(points).simplices
    inward = np.linalg.det(points[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return Surface(points.astype(np.float32), triangles)


def small_brain(divisions: int = 6) -> SurfaceGeometry:
    """Two folded hemispheres without their medial walls, and two structures that touch."""
    sphere = icosphere(divisions)
    _, y, z = sphere.points.T
    folded = sphere.points * (1 + 0.08 * np.sin(7 * y) * np.cos(5 * z))[:, None] * (18, 32, 24)
    given, structures = {}, []
    for hemi, side in (("L", -1), ("R", 1)):
        given[hemi] = Surface((folded + (22 * side, 0, 0)).astype(np.float32), sphere.triangles)
        cortex = np.flatnonzero(side * sphere.points[:, 0] > -0.85)
        structures.append(Structure(CORTEX[hemi], cortex, len(folded)))
    block = np.argwhere(np.ones((4, 5, 3)))[:, ::-1]
    structures += [
        Structure("THALAMUS_LEFT", block + (4, 1, 1), 0),
        Structure("THALAMUS_RIGHT", block + (1, 1, 1), 0),
    ]
    affine = np.array([[-3, 0, 0, 10.5], [0, 3, 0, -9], [0, 0, 3, -30], [0, 0, 0, 1]])
    return replace(surface_geometry(structures, Path(), True, (8, 7, 6), affine), given=given)


def truth(study: SurfaceStudy, geometry: SurfaceGeometry, condition: str) -> np.ndarray:
    """The rows on which a condition has its effect."""
    angle = 2 * np.pi * study.conditions.index(condition) / len(study.conditions)
    active = np.zeros(geometry.shape, bool)
    places = geometry.coordinates(~active)
    for structure, rows in geometry.spans():
        if structure.hemisphere:
            towards = (-1.5 if structure.hemisphere == "L" else 1.5, np.cos(angle), np.sin(angle))
            centre = places[rows][np.argmax(places[rows] @ towards)]
            active[rows] = np.linalg.norm(places[rows] - centre, axis=1) < study.radius
    return active


def noise(rng: np.random.Generator, scans: int, domain: Domain, fwhm: float = 1.5) -> np.ndarray:
    """(scans, voxels) of SD 1, smooth over `fwhm` steps, with a lag-1 correlation of 0.3."""
    values = rng.standard_normal((scans, domain.n_voxels), np.float32)
    values = domain.local_mean(values, fwhm, in_steps=True)
    for scan in range(1, scans):
        values[scan] += np.float32(0.3) * values[scan - 1]
    values /= values.std()
    return values


def write_dataset(
    root: Path, study: SurfaceStudy | None = None, geometry: SurfaceGeometry | None = None
) -> SurfaceGeometry:
    """A BIDS dataset with its derivatives, and at `ATLAS` four regions in each hemisphere."""
    study = study or SurfaceStudy()
    geometry = geometry or small_brain(study.divisions)
    domain = geometry.domain(np.ones(geometry.shape, bool))
    derived = root / "derivatives" / "preproc"
    description = {"Name": "Simulated surfaces", "BIDSVersion": "1.10.0"}
    made_by = {"DatasetType": "derivative", "GeneratedBy": [{"Name": "simulation"}]}
    _write(root / "dataset_description.json", json.dumps(description))
    _write(derived / "dataset_description.json", json.dumps(description | made_by))
    timing = {"TaskName": TASK, "RepetitionTime": REPETITION_TIME}
    _write(root / f"task-{TASK}_bold.json", json.dumps(timing))
    _write_atlas(root, geometry)

    times = np.arange(study.scans) * REPETITION_TIME
    onsets = np.arange(8.0, times[-1] - _BLOCK_SECONDS, 1.75 * _BLOCK_SECONDS)
    names = np.resize(study.conditions, len(onsets))
    events = pd.DataFrame({"onset": onsets, "duration": _BLOCK_SECONDS, "trial_type": names})
    for number in range(1, study.participants + 1):
        label, rng = f"sub-{number:02d}", np.random.default_rng([study.seed, number])
        for hemi, surface in geometry.midthickness.items():
            name = f"{label}/anat/{label}_hemi-{hemi}_{study.grid}_midthickness.surf.gii"
            _write(derived / name, gifti.mesh(surface, hemi, "midthickness"))
        sizes = study.effect * rng.normal(1, 0.15, len(study.conditions))
        for run in range(1, study.runs + 1):
            stem = f"{label}/func/{label}_task-{TASK}_run-{run}"
            _write(root / f"{stem}_events.tsv", events.to_csv(sep="\t", index=False))
            bold = noise(rng, study.scans, domain)
            for name, size in zip(study.conditions, sizes, strict=True):
                own = onsets[names == name]
                blocks = Events(own, np.full(len(own), _BLOCK_SECONDS), np.ones(len(own)))
                bold[:, truth(study, geometry, name)] += size * convolve(blocks, times)[:, None]
            bold += 100
            _write_run(derived / stem, bold, study, geometry)
    return geometry


def _write_run(
    stem: Path, bold: np.ndarray, study: SurfaceStudy, geometry: SurfaceGeometry
) -> None:
    if "cifti" in study.formats:
        content = cifti.dtseries(bold, REPETITION_TIME, geometry)
        _write(Path(f"{stem}_{study.grid}_bold.dtseries.nii"), content)
    for structure, rows in geometry.spans():
        if "gifti" in study.formats and (hemi := structure.hemisphere):
            scans = np.zeros((len(bold), structure.n_vertices), np.float32)
            scans[:, structure.indices] = bold[:, rows]
            content = gifti.metric(scans, [""] * len(scans), hemi, "TIME_SERIES")
            _write(Path(f"{stem}_hemi-{hemi}_{study.grid}_bold.func.gii"), content)


def _write_atlas(root: Path, geometry: SurfaceGeometry) -> None:
    table = nib.gifti.GiftiLabelTable()
    names = [f"{y} {z}" for y in ("posterior", "anterior") for z in ("inferior", "superior")]
    for key, name in enumerate(["unknown", *names]):
        table.labels.append(label := nib.gifti.GiftiLabel(key, 0.5, 0.5, 0.5, 1))
        label.label = name  # type: ignore[attr-defined]
    for hemi, surface in geometry.midthickness.items():
        _, y, z = (surface.points > surface.points.mean(axis=0)).T
        array = nib.gifti.GiftiDataArray((1 + 2 * y + z).astype(np.int32), "label")
        image = nib.GiftiImage(labeltable=table, darrays=[array])
        _write(gifti.named_hemispheres(root / ATLAS)[hemi], image.to_bytes())


def _write(path: Path, content: bytes | str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
