"""A simulated study, written as a BIDS dataset with fMRIPrep-style derivatives."""

import json
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from isal import igzip
from scipy.ndimage import gaussian_filter

from bids_bayes.design.hrf import convolve
from bids_bayes.design.types import Events
from bids_bayes.simulate.noise import ellipsoid, smooth_noise, spheres

ATLAS = Path("sourcedata", "regions_dseg.nii.gz")
TASK = "viewing"

# Where each condition has its effect, as fractions of the box.
_CENTRES = {
    "face": ((0.3, 0.36, 0.42), (0.7, 0.36, 0.42)),
    "house": ((0.5, 0.7, 0.56),),
}
_MOTION = tuple(f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz")
_HEAD_RADIUS_MM = 50
_BLOCK_SECONDS = 16.0
_NOISE_PERCENT = 1.0


@dataclass(frozen=True)
class Study:
    """Blocks of faces and houses. `effect` is in percent signal change, and `radius` in voxels.

    The true maps and an atlas of the eight octants are written under `sourcedata`.
    """

    name: str = "Simulated study"
    participants: int = 10
    runs: int = 1
    scans: int = 120
    repetition_time: float = 2.0
    shape: tuple[int, int, int] = (22, 26, 20)
    voxel_size: float = 6.0
    fill: float = 0.95
    effect: float = 1.3
    radius: float = 2.6
    space: str = "simulated"
    seed: int = 0

    @property
    def affine(self) -> np.ndarray:
        affine = np.diag([self.voxel_size] * 3 + [1])
        affine[:3, 3] = -self.voxel_size * (np.array(self.shape) // 2)
        return affine

    def mask(self) -> np.ndarray:
        return ellipsoid(self.shape, self.fill)

    def truth(self, condition: str) -> np.ndarray:
        centres = np.round(np.multiply(_CENTRES[condition], np.subtract(self.shape, 1)))
        active = spheres(self.shape, centres.tolist(), self.radius) & self.mask()
        return np.float32(self.effect) * active


def write_study(study: Study, root: Path) -> None:
    description = {"Name": study.name, "BIDSVersion": "1.10.0"}
    made_by = {"DatasetType": "derivative", "GeneratedBy": [{"Name": "simulation"}]}
    _write(root / "dataset_description.json", description)
    _write(root / "derivatives/preproc/dataset_description.json", description | made_by)
    _write(root / f"task-{TASK}_bold.json", _timing(study))
    rng = np.random.default_rng([study.seed, 0])
    labels = [f"sub-{number:02d}" for number in range(1, study.participants + 1)]
    people = {
        "participant_id": labels,
        "age": rng.integers(20, 60, len(labels)),
        "group": np.resize(["control", "patient"], len(labels)),
    }
    _write(root / "participants.tsv", pd.DataFrame(people))
    regions = _octants(study)
    _write_image(root / ATLAS, regions, study)
    names = [
        f"{x} {y} {z}"
        for x in ("left", "right")
        for y in ("posterior", "anterior")
        for z in ("inferior", "superior")
    ]
    table = pd.DataFrame({"index": range(1, 9), "name": names})
    _write(root / ATLAS.with_name("regions_dseg.tsv"), table)
    for condition in _CENTRES:
        path = root / ATLAS.with_name(f"truth-{condition}.nii.gz")
        _write_image(path, study.truth(condition), study)
    for number, label in enumerate(labels, start=1):
        rng = np.random.default_rng([study.seed, number])
        responses = {name: study.truth(name) * rng.normal(1, 0.15) for name in _CENTRES}
        for run in range(1, study.runs + 1):
            stem = f"{label}/func/{label}_task-{TASK}" + f"_run-{run}" * (study.runs > 1)
            _write_run(study, root, stem, responses, regions, rng)


def _write_run(
    study: Study,
    root: Path,
    stem: str,
    responses: dict[str, np.ndarray],
    regions: np.ndarray,
    rng: np.random.Generator,
) -> None:
    times = np.arange(study.scans) * study.repetition_time
    onsets = np.arange(8.0, times[-1] - _BLOCK_SECONDS, 1.75 * _BLOCK_SECONDS)
    conditions = np.resize(list(responses), len(onsets))
    events = pd.DataFrame({"onset": onsets, "duration": _BLOCK_SECONDS, "trial_type": conditions})
    _write(root / f"{stem}_events.tsv", events)
    motion = np.cumsum(rng.normal(0, 0.01, (study.scans, 6)), axis=0)
    motion += rng.normal(0, 0.03, motion.shape)
    motion[:, 3:] /= _HEAD_RADIUS_MM  # rotations are in radians

    mask = study.mask()
    percent = smooth_noise(rng, study.scans, study.shape, fwhm=1.5)[:, mask] * _NOISE_PERCENT
    percent += motion[:, :1]
    # Each region fluctuates with its mirror image, which gives connectivity something to find.
    shared = np.tile(rng.normal(0, 0.08, (study.scans, 4)), 2)
    percent += (shared + rng.normal(0, 0.04, shared.shape))[:, regions[mask] - 1]
    for name, response in responses.items():
        own = onsets[conditions == name]
        blocks = Events(own, np.full(len(own), _BLOCK_SECONDS), np.ones(len(own)))
        percent += np.outer(convolve(blocks, times).astype(np.float32), response[mask])
    bold = np.zeros((*study.shape, study.scans), np.float32, order="F")
    bold[mask] = (_anatomy(study)[mask] * (1 + percent / 100)).T

    derived = f"derivatives/preproc/{stem}"
    _write(root / f"{derived}_desc-confounds_timeseries.tsv", pd.DataFrame(motion, columns=_MOTION))
    derived += f"_space-{study.space}"
    _write_image(root / f"{derived}_desc-preproc_bold.nii.gz", bold, study)
    _write(root / f"{derived}_desc-preproc_bold.json", _timing(study))
    _write_image(root / f"{derived}_desc-brain_mask.nii.gz", mask.astype(np.uint8), study)


def _anatomy(study: Study) -> np.ndarray:
    """A bright rim and a dark centre, so that the reports have a background."""
    layers = 1000 - 200 * ellipsoid(study.shape, 0.72) - 250 * ellipsoid(study.shape, 0.22)
    return gaussian_filter(layers.astype(np.float32), 0.7)


def _octants(study: Study) -> np.ndarray:
    x, y, z = (axis >= n // 2 for axis, n in zip(np.indices(study.shape), study.shape, strict=True))
    return ((1 + 4 * x + 2 * y + z) * study.mask()).astype(np.int16)


def _timing(study: Study) -> dict[str, object]:
    return {"TaskName": TASK, "RepetitionTime": study.repetition_time}


def _write_image(path: Path, values: np.ndarray, study: Study) -> None:
    image = nib.Nifti1Image(values, study.affine)
    image.header.set_xyzt_units("mm", "sec")
    image.header.set_zooms(([study.voxel_size] * 3 + [study.repetition_time])[: values.ndim])
    _write(path, igzip.compress(image.to_bytes(), compresslevel=1, mtime=0))


def _write(path: Path, content: bytes | dict | pd.DataFrame) -> None:
    """An unchanged file keeps its date, so that a rerun with a work folder resumes."""
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(sep="\t", index=False).encode()
    elif isinstance(content, dict):
        content = json.dumps(content, indent=2).encode()
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.is_file() or path.read_bytes() != content:
        path.write_bytes(content)
