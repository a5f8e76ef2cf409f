"""Images as the viewer takes them: turned to the nearest RAS axes, cropped, one byte a voxel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, from_matvec, obliquity, voxel_sizes
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation

from bids_bayes.dataset.atlases.template_flow import cached_template
from bids_bayes.derivatives.records import FEW_VOXELS, AnalysisRecord
from bids_bayes.reports.anatomy import Anatomy, load_anatomy, naming_note
from bids_bayes.reports.page import Page
from bids_bayes.reports.space import Position, Space

STRIP_SLICES, GREY_LEVELS, MOST_BACKGROUND_VOXELS = 7, 48, 2_000_000

_OBLIQUE = "The slices are oblique, so their positions hold at the crosshair or at their centre. "
_HELP = (
    "Click or drag to move; the arrow keys move within a slice, and Page Up and Page Down "
    "change it."
)

Cut = tuple[int, int]  # an axis and an index along it


def _load(path: Path) -> nib.Nifti1Image:
    return nib.Nifti1Image.from_filename(path)


@dataclass(eq=False)
class Volume(Space):
    """The displayed grid of one analysis. Voxels are never resampled, so oblique slices stay so."""

    page: Page
    source: nib.Nifti1Image
    box: tuple[slice, ...] = (slice(None),) * 3
    background: dict[str, Any] | None = None
    background_name: str = "the analysis mask"
    regions: list[str] | None = None  # of each voxel, in a mask of only a few
    anatomy: Anatomy | None = None

    def __post_init__(self) -> None:
        self.orientation = io_orientation(self.source.affine)
        self.mask = np.nan_to_num(self._turn(self.source)) != 0
        turned = self.source.affine @ inv_ornt_aff(self.orientation, self.source.shape[:3])
        self.affine = turned @ from_matvec(np.eye(3), [side.start or 0 for side in self.box])
        self.help = _OBLIQUE * self.oblique + _HELP

    def _turn(self, image: nib.Nifti1Image, volumes: int = 0) -> np.ndarray:
        shape = (*image.shape, 1, 1)[:3]
        if shape != (*self.source.shape, 1, 1)[:3] or not np.allclose(
            image.affine, self.source.affine, atol=1e-3
        ):
            raise ValueError(f"{image.get_filename()} is not on the grid of the analysis mask")
        values = image.dataobj[..., :volumes] if volumes and image.ndim > 3 else image.dataobj
        values = np.asarray(values, np.float32).reshape(shape + (-1,) * bool(volumes), order="F")
        return apply_orientation(values, self.orientation)[self.box]

    def read(self, name: str) -> np.ndarray:
        return self._turn(_load(self.page.output_dir / name))

    def read_series(self, name: str, most: int) -> tuple[np.ndarray, int]:
        """The first volumes of a 3D or 4D image along the first axis, and how many it has."""
        image = _load(self.page.output_dir / name)
        return np.moveaxis(self._turn(image, most), -1, 0), int(np.prod(image.shape[3:]))

    def locate(self, cluster: Mapping[str, Any]) -> Position:
        millimetres = [cluster[axis] for axis in "xyz"]
        position = np.rint(apply_affine(np.linalg.inv(self.affine), millimetres))
        return np.clip(position, 0, np.array(self.mask.shape) - 1).astype(int).tolist()

    def peak_name(self, cluster: Mapping[str, Any]) -> str | None:
        return self.anatomy.at(self.locate(cluster)) if self.anatomy else None

    def extents(self, clusters: Sequence[Mapping[str, Any]], sign: np.ndarray) -> list[str] | None:
        if not (self.anatomy and clusters):
            return None
        from scipy.ndimage import label  # slow to import

        pieces = {each: label(sign == each)[0] for each in (-1, 1)}
        extents = []
        for cluster in clusters:
            peak = tuple(self.locate(cluster))
            own = pieces[sign[peak] or 1]
            members = own == own[peak]
            # A rule may give a voxel another sign than its effect's, and so other clusters.
            same = np.count_nonzero(members) == cluster["voxels"] > 1
            extents.append(self.anatomy.extent(members) if same else "")
        return extents

    @cached_property
    def _anatomy_layer(self) -> dict[str, Any] | None:
        if not self.anatomy or len(self.anatomy.names) > 256:
            return None
        names = self.page.embed(np.frombuffer("\n".join(self.anatomy.names).encode(), np.uint8))
        return {"volume": self.page.embed(self.anatomy.labels), "names": names}

    def centre(self) -> Position:
        inside = np.argwhere(self.mask)
        return inside[np.abs(inside - inside.mean(0)).sum(1).argmin()].tolist()

    def source_indices(self) -> np.ndarray:
        """(voxels, 3): where the mask's voxels are in the files."""
        to_source = np.linalg.solve(self.source.affine, self.affine)
        return np.rint(apply_affine(to_source, np.argwhere(self.mask))).astype(int)

    @property
    def oblique(self) -> bool:
        return bool(obliquity(self.affine).max() > 0.01)

    @property
    def planes(self) -> list[int]:
        """The axes worth cutting across: all of a volume's, and one of a slice's or a row's."""
        flat = [axis for axis in range(3) if self.mask.shape[axis] == 1]
        return flat[-1:] or [0, 1, 2]

    @property
    def flat(self) -> bool:
        return len(self.planes) == 1

    def cuts_through(self, size: np.ndarray) -> list[Cut]:
        return self.cuts_at(list(map(int, np.unravel_index(size.argmax(), size.shape))))

    def cuts_at(self, position: Position) -> list[Cut]:
        return [(axis, position[axis]) for axis in self.planes]

    def drawn(self, cuts: Sequence[Cut]) -> np.ndarray:
        drawn = np.zeros_like(self.mask)
        for axis, position in cuts:
            drawn.swapaxes(0, axis)[position] = True
        return drawn

    def cuts(self, interest: np.ndarray) -> list[Cut]:
        """One slice from each of a few equal slabs of the mask: the one of most interest."""
        axis = self.planes[-1]
        others = tuple({0, 1, 2} - {axis})
        area, score = self.mask.sum(others), interest.sum(others)
        usable = np.flatnonzero((area > 0.1 * area.max()) | (score > 0))
        slabs = np.array_split(usable, min(STRIP_SLICES, len(usable)))
        off_centre = [np.abs(slab - slab.mean()) / (len(slab) + 1) for slab in slabs]
        return [
            (axis, int(slab[np.argmax(score[slab] * (1 - off) - off)]))
            for slab, off in zip(slabs, off_centre, strict=True)
        ]

    def describe(self) -> dict[str, Any]:
        """What the scripts need. `toSource` gives voxel indices as they are in the files."""
        return {
            "kind": "volume",
            "shape": self.mask.shape,
            "sizes": voxel_sizes(self.affine).round(4).tolist(),
            "affine": self.affine[:3].round(5).tolist(),
            "toSource": np.rint(np.linalg.solve(self.source.affine, self.affine))[:3].tolist(),
            "planes": self.planes,
            "oblique": self.oblique,
            "background": self.background,
            "anatomy": self._anatomy_layer,
            "regions": self.regions
            and dict(zip(np.flatnonzero(self.mask).tolist(), self.regions, strict=True)),
        }

    def set_background(self, values: np.ndarray, name: str) -> None:
        low, high = min(values.min(), 0), np.quantile(values, 0.995)
        grey = np.clip((values - low) / (high - low or 1), 0, 1) if np.ptp(values) else values * 0
        codes = np.rint(grey * GREY_LEVELS) * (192 // GREY_LEVELS)  # dim, so that colours stand out
        self.background = {"volume": self.page.embed(codes), "shape": values.shape}
        self.background_name = name


def _bounds(visible: np.ndarray) -> tuple[slice, ...]:
    spans = (np.flatnonzero(visible.any(tuple({0, 1, 2} - {axis}))) for axis in range(3))
    return tuple(slice(max(int(span[0]) - 2, 0), int(span[-1]) + 3) for span in spans)


def _resample(template: nib.Nifti1Image, space: Volume, zoom: int) -> np.ndarray:
    """The template on the displayed grid, with each voxel cut into `zoom` along every axis."""
    from scipy.ndimage import affine_transform  # slow to import, and rarely needed

    shape = tuple(zoom * length for length in space.mask.shape)
    affine = space.affine @ from_matvec(np.eye(3) / zoom, np.full(3, 0.5 / zoom - 0.5))
    values = template.get_fdata(dtype=np.float32)
    to_template = np.linalg.solve(template.affine, affine)
    return affine_transform(values, to_template, output_shape=shape, order=1)


def _template(record: AnalysisRecord) -> tuple[nib.Nifti1Image, str] | None:
    space = record["Entities"].get("space", "")
    if space and (path := cached_template(space)):
        return _load(path), f"the {space} template"
    if space.startswith("MNI152") and not record["Background"]:
        from nilearn.datasets import load_mni152_template  # comes with nilearn; slow to import

        return load_mni152_template(), f"the ICBM 152 template of 2009, which is close to {space}"
    return None


def load_volume(page: Page, record: AnalysisRecord) -> Volume:
    """The background is a template, else the mean BOLD image, else the mask."""
    whole = Volume(page, _load(page.output_dir / record["Mask"]))
    anatomy, name, template = None, "", None
    with page.guard("the template", []):
        if found := _template(record):
            anatomy, (template, name) = _resample(found[0], whole, 1), found
    with page.guard("the mean BOLD image", []):
        if anatomy is None and record["Background"]:
            anatomy, name = np.nan_to_num(whole.read(record["Background"])), "the mean BOLD image"
    if anatomy is None or not np.ptp(anatomy) or anatomy.size <= FEW_VOXELS:
        anatomy, name, template = whole.mask * 1.0, "", None
    box = _bounds(whole.mask | (anatomy > 0.25 * np.quantile(anatomy, 0.99)))
    space = Volume(page, whole.source, box)
    if "VoxelRegions" in record:
        # The record lists them in the order of the files, which turning may have changed.
        in_file = space.source_indices()
        places = np.lexsort(in_file.T[::-1]).argsort()
        space.regions = [record["VoxelRegions"][place] or "no region" for place in places]
    standard = record["Entities"].get("space", "")
    with page.guard("the anatomical names", []):
        space.anatomy = load_anatomy(standard, space.mask.shape, space.affine)
        space.naming_note = naming_note(standard, space.anatomy) or space.naming_note
    if not name:
        space.background = {"volume": page.embed(space.mask * 90), "shape": space.mask.shape}
    elif template and 8 * space.mask.size <= MOST_BACKGROUND_VOXELS:
        space.set_background(_resample(template, space, 2), name)
    else:
        space.set_background(anatomy[box], name)
    return space
