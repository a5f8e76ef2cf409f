"""The voxels that a group shares, and its participants' results on them."""

import hashlib
from dataclasses import dataclass

import numpy as np

from bids_bayes.cohort.plans import GroupPlan, Member
from bids_bayes.dataset.atlases.labels import region_indices
from bids_bayes.dataset.io.images import read_volume
from bids_bayes.derivatives.stored import MapFiles, open_stored
from bids_bayes.errors import DataError
from bids_bayes.models.base.data import GroupData, Subject
from bids_bayes.space.grid import Grid

_BACKGROUND_IMAGES = 30
_LEAST_SHARED = 0.8


@dataclass(frozen=True, eq=False)
class LoadedGroup:
    """`coverage` is the share of members that have each voxel. `checksum` is of their maps."""

    data: GroupData
    grid: Grid
    coverage: np.ndarray
    background: np.ndarray | None
    checksum: str
    notes: tuple[str, ...]


def load_group(plan: GroupPlan) -> LoadedGroup:
    """One pass over the maps finds the mask. The models read them again when they need them."""
    geometry = plan.geometry
    count, sizes = np.zeros(geometry.shape, np.int32), {}
    first: dict[str, np.ndarray] = {}
    varies: dict[str, np.ndarray] = {}
    checksum = hashlib.sha256()
    for member in plan.members:
        present = np.ones(geometry.shape, bool)
        if member.mask:
            present = read_volume(member.mask, geometry, nearest=True) > 0
        for contrast, paths in member.effects.items():
            for path in paths:
                volume = read_volume(path, geometry, nearest=True).astype(np.float32)
                # Other tools write no mask, and fill what they left out with 0 or NaN.
                present &= np.isfinite(volume) & ((volume != 0) | bool(member.mask))
                differs = volume != first.setdefault(contrast, volume)
                varies[contrast] = differs | varies.get(contrast, False)
                checksum.update(volume.tobytes())
        count += present
        sizes[member.label] = int(present.sum())

    mask = count == len(plan.members)
    notes = _coverage_notes(int(mask.sum()), sizes)
    for sample in plan.samples:
        for contrast in {part.contrast for row in sample.observations for part in row}:
            mask &= varies[contrast]
    if plan.mask:
        mask &= read_volume(plan.mask, geometry, nearest=True) > 0
    if not mask.any():
        within = f" within {plan.mask}" if plan.mask else ""
        smallest = min(sizes, key=sizes.__getitem__)
        raise DataError(
            f"No voxel{within} has values that all participants have and that differ between "
            f"them. Check the maps and their alignment, starting with {smallest}."
        )
    regions = region_indices(plan.atlas, geometry, mask) if plan.atlas else None
    names = tuple(plan.atlas.names.values()) if plan.atlas else ()
    grid = geometry.domain(mask, regions, names)
    subjects = {member.label: _subject(member, plan, grid) for member in plan.members}
    return LoadedGroup(
        GroupData(grid, subjects, plan.samples),
        grid,
        (count / len(plan.members)).astype(np.float32),
        _background(plan),
        checksum.hexdigest(),
        tuple(notes),
    )


def _subject(member: Member, plan: GroupPlan, grid: Grid) -> Subject:
    return Subject(
        member.label,
        MapFiles(member.effects, plan.geometry, grid, plan.smoothing),
        MapFiles({} if plan.smoothing else member.variances, plan.geometry, grid),
        {name: open_stored(path, plan.geometry, grid.mask) for name, path in member.stored.items()},
    )


def _coverage_notes(shared: int, sizes: dict[str, int]) -> list[str]:
    typical = float(np.median(list(sizes.values())))
    if shared >= _LEAST_SHARED * typical:
        return []
    smallest = (f"{n} ({sizes[n]:,})" for n in sorted(sizes, key=sizes.__getitem__)[:3])
    return [
        f"Only {shared:,} voxels are in every participant's mask, of a typical {typical:,.0f}. "
        f"The smallest masks are those of {', '.join(smallest)}."
    ]


def _background(plan: GroupPlan) -> np.ndarray | None:
    paths = [each.background for each in plan.members[:_BACKGROUND_IMAGES] if each.background]
    total = np.zeros(plan.geometry.shape, np.float32)
    for path in paths:
        total += np.nan_to_num(read_volume(path, plan.geometry, nearest=True))
    return total / len(paths) if paths else None
