"""The voxels that a group shares, and its participants' results on them."""

import hashlib
import math
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from bids_bayes.cohort import oddities
from bids_bayes.cohort.plans import GroupPlan, Member
from bids_bayes.cohort.scratch import Scratch, ScratchMaps
from bids_bayes.dataset.atlases.labels import region_indices
from bids_bayes.dataset.io.images import read_volume
from bids_bayes.derivatives.stored import MapFiles, open_stored
from bids_bayes.errors import DataError, listed
from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.base.data import GroupData, Subject
from bids_bayes.models.shared.summary.group import estimable_voxels
from bids_bayes.space.domain import MaskedDomain
from bids_bayes.space.smoothing import Smoother

_BACKGROUND_IMAGES = 30
_LEAST_SHARED = 0.8
_READ_AT_ONCE = 8
_SERIAL = Context()


@dataclass(frozen=True, eq=False)
class LoadedGroup:
    """`coverage` is the share of participants who have each voxel. `checksum` is of their maps."""

    data: GroupData
    grid: MaskedDomain
    coverage: np.ndarray
    background: np.ndarray | None
    checksum: str
    notes: tuple[str, ...]
    checks: Mapping[str, list]  # the columns of `oddities.COLUMNS`


def load_group(
    plan: GroupPlan, folder: Path | None = None, context: Context = _SERIAL
) -> LoadedGroup:
    """Each image is read once, into a file in `folder` that the data need. Without one, memory."""
    if folder is None:
        with tempfile.TemporaryDirectory() as temporary:
            loaded = load_group(plan, Path(temporary), context)
            held = {n: replace(s, effects=dict(s.effects)) for n, s in loaded.data.subjects.items()}
        return replace(loaded, data=replace(loaded.data, subjects=held))

    reading = _Reading(plan, Scratch(folder / "maps.float32"))
    batches = (plan.members[batch] for batch in chunks(len(plan.members), _READ_AT_ONCE))
    read = (each for members in batches for each in context.map(reading.read, members))
    for member in context.track(plan.members, "reading maps"):
        reading.add(member, *next(read))
    data = reading.finish()
    grid: MaskedDomain = data.domain  # type: ignore[assignment]
    checks, warnings = oddities.examine(data, plan.members, reading.sizes)
    return LoadedGroup(
        data,
        grid,
        reading.coverage(),
        _background(plan),
        reading.checksum.hexdigest(),
        (*reading.notes, *warnings),
        checks,
    )


class _Reading:
    """One pass over the members. A person has a voxel if all of their maps do."""

    def __init__(self, plan: GroupPlan, scratch: Scratch) -> None:
        self.plan, self.scratch = plan, scratch
        size = math.prod(plan.geometry.shape)
        self.unread = Counter(member.entities["sub"] for member in plan.members)
        self.n_people = len(self.unread)
        self.most_lacking = self.n_people - math.ceil(plan.min_coverage * self.n_people - 1e-9)
        self.lacking = np.zeros(size, np.int32)
        self.within = np.ones(size, bool)
        if plan.mask:
            self.within = read_volume(plan.mask, plan.geometry, nearest=True).ravel() > 0
        self.so_far: dict[str, np.ndarray] = {}
        self.lowest: dict[str, np.ndarray] = defaultdict(lambda: np.full(size, np.inf, "f4"))
        self.highest: dict[str, np.ndarray] = defaultdict(lambda: np.full(size, -np.inf, "f4"))
        self.rows: dict[str, dict[str, int]] = {}
        self.sizes: dict[str, int] = {}
        self.checksum = hashlib.sha256()
        self.notes: list[str] = []

    def read(self, member: Member) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The voxels that the member has, and each contrast's map, with NaN at the others."""
        geometry = self.plan.geometry
        present = np.ones(len(self.within), bool)
        if member.mask:
            present = read_volume(member.mask, geometry, nearest=True).ravel() > 0
        maps = {}
        for contrast, paths in member.effects.items():
            volumes = [read_volume(path, geometry, nearest=True).ravel() for path in paths]
            for volume in volumes:
                # Other tools write no mask, and fill what they left out with 0 or NaN.
                present &= (
                    np.isfinite(volume) if member.mask else np.isfinite(volume) & (volume != 0)
                )
            maps[contrast] = volumes[0] if len(paths) == 1 else np.mean(volumes, axis=0)
        return present, {name: np.where(present, each, np.nan) for name, each in maps.items()}

    def add(self, member: Member, present: np.ndarray, maps: Mapping[str, np.ndarray]) -> None:
        person = member.entities["sub"]
        self.sizes[member.label] = int(np.count_nonzero(present & self.within))
        self.so_far[person] = present & self.so_far.get(person, True)
        self.unread[person] -= 1
        if not self.unread[person]:
            self.lacking += ~self.so_far.pop(person)
        possible = self._possible()
        self.rows[member.label] = {}
        for contrast, volume in maps.items():
            np.fmin(self.lowest[contrast], volume, out=self.lowest[contrast])
            np.fmax(self.highest[contrast], volume, out=self.highest[contrast])
            values = volume[possible]
            self.rows[member.label][contrast] = self.scratch.add(values, possible)
            self.checksum.update(values.data)

    def coverage(self) -> np.ndarray:
        shares = (self.n_people - self.lacking) / self.n_people
        return shares.astype(np.float32).reshape(self.plan.geometry.shape)

    def finish(self) -> GroupData:
        plan, mask = self.plan, self._possible()
        self.notes += self._coverage_notes(int(mask.sum()))
        for contrast in {p.contrast for s in plan.samples for row in s.observations for p in row}:
            mask &= self.highest[contrast] > self.lowest[contrast]
        data = self._data_on(mask, smoothing=plan.smoothing)
        if self.most_lacking and not (estimable := estimable_voxels(data)).all():
            self.notes.append(
                f"{np.sum(~estimable):,} voxels are left out, because those who have them cannot "
                "estimate the design, as when a whole group lacks them."
            )
            mask[mask.nonzero()[0][~estimable]] = False
            data = self._data_on(mask, smoothing=0)
        return data

    def _possible(self) -> np.ndarray:
        return self.within & (self.lacking <= self.most_lacking)

    def _data_on(self, flat: np.ndarray, smoothing: float) -> GroupData:
        plan, geometry = self.plan, self.plan.geometry
        if not flat.any():
            within = f" within {plan.mask}" if plan.mask else ""
            enough = "enough" if self.most_lacking else "all"
            raise DataError(
                f"No voxel{within} has values that {enough} participants have and that differ "
                "between them. Check the maps and their alignment, starting with "
                f"{min(self.sizes, key=self.sizes.__getitem__)}."
            )
        mask = flat.reshape(geometry.shape).copy()
        regions = region_indices(plan.atlas, geometry, mask) if plan.atlas else None
        grid = geometry.domain(
            mask, regions, tuple(plan.atlas.names.values()) if plan.atlas else ()
        )
        self.scratch.cut(flat, partial(_smooth, grid.smoother(smoothing)) if smoothing else None)
        return GroupData(grid, dict(self._subjects(grid)), plan.samples, glm=plan.glm)

    def _subjects(self, grid: MaskedDomain) -> Iterator[tuple[str, Subject]]:
        plan, geometry, n_voxels = self.plan, self.plan.geometry, grid.n_voxels
        for each in plan.members:
            subject = Subject(
                each.label,
                ScratchMaps(self.scratch.path, self.rows[each.label], n_voxels),
                MapFiles({} if plan.smoothing else each.variances, geometry, grid),
                {
                    name: open_stored(path, geometry, grid.mask)
                    for name, path in each.stored.items()
                },
            )
            yield each.label, subject

    def _coverage_notes(self, shared: int) -> list[str]:
        typical = float(np.median(list(self.sizes.values())))
        if shared >= _LEAST_SHARED * typical:
            return []
        smallest = sorted(self.sizes, key=self.sizes.__getitem__)
        short = [n for n in smallest if self.sizes[n] < _LEAST_SHARED * typical] or smallest[:3]
        return [
            f"Only {shared:,} voxels are in {'enough' if self.most_lacking else 'all'} "
            f"participants' masks, of a typical {typical:,.0f}. The smallest masks are those of "
            f"{listed((f'{n} ({self.sizes[n]:,})' for n in short), 5)}. To analyse voxels that "
            f"some lack, add --min-coverage {0.8 * self.plan.min_coverage:.2g}."
        ]


def _smooth(smoother: Smoother, values: np.ndarray) -> np.ndarray:
    present = ~np.isnan(values)
    return np.where(present, smoother.mean(np.nan_to_num(values), present), np.nan)


def _background(plan: GroupPlan) -> np.ndarray | None:
    paths = [each.background for each in plan.members[:_BACKGROUND_IMAGES] if each.background]
    total = np.zeros(plan.geometry.shape, np.float32)
    for path in paths:
        total += np.nan_to_num(read_volume(path, plan.geometry, nearest=True))
    return total / len(paths) if paths else None
