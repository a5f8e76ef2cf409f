"""One pass over each run's image, to masked and scaled time series on disk."""

import uuid
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from bids_bayes.dataset.atlases.labels import coverage_notes, region_indices
from bids_bayes.dataset.io import images
from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.dataset.participant.plans import LoadedRuns, ParticipantPlan, RunPlan
from bids_bayes.dataset.participant.smoothing import VolumeSmoother
from bids_bayes.errors import DataError
from bids_bayes.models.base.data import Run
from bids_bayes.space.domain import MaskedDomain
from bids_bayes.space.smoothing import Smoother

_SCANS_SMOOTHED = 32
_VOLUMES_AHEAD = 3
_NPY_HEADER = 128  # bytes


@dataclass(frozen=True, eq=False)
class _Spool:
    """A run's candidate voxels in a file, scan by scan, with their moments over the kept scans.

    `usable` voxels are finite and vary. It and `mean_image` are taken before smoothing.
    """

    run: RunPlan
    file: IO[bytes]
    columns: np.ndarray  # where each candidate lies in a scan of the file
    mean_image: np.ndarray
    usable: np.ndarray
    mean: np.ndarray
    spread: np.ndarray


def load_runs(plan: ParticipantPlan, scratch: Path, threads: int = 1) -> LoadedRuns:
    """The runs as read-only memory maps of files in `scratch`. Only a few volumes are ever held."""
    scratch.mkdir(parents=True, exist_ok=True)
    notes: list[str] = []
    given = _given_mask(plan, notes)
    candidates = np.ones(plan.geometry.shape, bool) if given is None else given
    # The final mask depends on every scan of every run, so the candidates wait on disk.
    with ExitStack() as stack, np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        spools = [
            _spool(run, plan, candidates, stack.enter_context(_scratch_file(scratch)), threads)
            for run in plan.runs
        ]
        mean_image = np.mean([spool.mean_image for spool in spools], axis=0)
        chosen = _usable_voxels(spools, notes if given is not None else [])
        percent_change = _have_baseline(spools, chosen, notes)
        if given is None and not plan.geometry.on_surface:
            if percent_change:
                chosen = _brain(mean_image, chosen.reshape(mean_image.shape)).ravel()
            notes.append(f"No mask was found, so one was computed: {chosen.sum():,} voxels.")
        if percent_change:
            chosen = _without_dark_voxels(spools, chosen, notes)
        mask = np.zeros_like(candidates)
        mask[candidates] = chosen
        grid = _make_grid(plan, mask, notes)
        # A surface is smoothed only now, so that the medial wall takes no part.
        smoother = None
        if plan.smoothing and plan.geometry.on_surface:
            smoother = grid.smoother(plan.smoothing)
        runs = tuple(
            _write_run(spool, chosen, percent_change, smoother, scratch / f"run-{number}.npy")
            for number, spool in enumerate(spools, 1)
        )
    return LoadedRuns(grid, runs, mean_image, percent_change, tuple(notes))


def _given_mask(plan: ParticipantPlan, notes: list[str]) -> np.ndarray | None:
    """The user's mask, or else the voxels that lie in every run's mask."""
    paths = [plan.mask] if plan.mask else [run.mask for run in plan.runs if run.mask]
    if not paths:
        return None
    masks = [images.read_volume(path, plan.geometry, nearest=True) > 0 for path in paths]
    for path, mask in zip(paths, masks, strict=True):
        if not mask.any():
            raise DataError(
                f"The mask {path} has no voxel inside {plan.runs[0].bold}. "
                "Give a mask in the same space with --mask."
            )
    shared = np.logical_and.reduce(masks)
    if not shared.any():
        raise DataError(
            f"The masks of {plan.runs[0].bold} and the other runs have no voxel in common. "
            "Check the registration of the runs."
        )
    if lost := np.logical_or.reduce(masks).sum() - shared.sum():
        notes.append(f"The runs' masks differ: {lost:,} voxels that some lack were left out.")
    return shared


def _volumes(path: Path, geometry: Geometry) -> Iterator[np.ndarray]:
    header = images.read_header(path)
    on_grid = images.same_grid(header.geometry, geometry)
    for flat in images.stream_volumes(header):
        if not on_grid:
            volume = flat.reshape(header.geometry.shape, order="F")
            flat = images.resample(volume, header.geometry, geometry).ravel(order="F")
        yield flat


def _read_ahead(volumes: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """Decompress the next volumes on another thread."""
    with ThreadPoolExecutor(1) as pool:
        coming = deque(pool.submit(next, volumes, None) for _ in range(_VOLUMES_AHEAD))
        while (volume := coming.popleft().result()) is not None:
            coming.append(pool.submit(next, volumes, None))
            yield volume


@contextmanager
def _scratch_file(folder: Path) -> Iterator[IO[bytes]]:
    """Removed at the end, unless it has been renamed."""
    path = folder / f"{uuid.uuid4().hex}.partial"
    try:
        with path.open("x+b") as file:
            yield file
    finally:
        path.unlink(missing_ok=True)


def _spool(
    run: RunPlan, plan: ParticipantPlan, candidates: np.ndarray, file: IO[bytes], threads: int
) -> _Spool:
    # In the image file's order, which is much the fastest to gather.
    inside = candidates.ravel(order="F")
    positions = np.flatnonzero(inside)
    columns = (np.cumsum(inside) - 1).reshape(candidates.shape, order="F")[candidates]
    smooth = None
    if plan.smoothing and not plan.geometry.on_surface:
        smooth = VolumeSmoother(plan.geometry, plan.smoothing, positions)
    image_sum = np.zeros(candidates.size, np.float32)
    varies = np.zeros(len(positions), bool)
    total, squares, exact = np.zeros((3, len(positions)))
    first = None
    volumes = _volumes(run.bold, plan.geometry)
    volumes = _read_ahead(volumes) if threads > 1 else volumes
    file.seek(_NPY_HEADER)
    for volume, kept in zip(volumes, run.design.keep, strict=True):
        measured = volume.take(positions, mode="wrap")  # which skips the check of bounds
        values = smooth(volume) if smooth else measured
        file.write(values.data)
        if kept:
            first = measured if first is None else first
            varies |= measured != first
            image_sum += volume
            exact[:] = values
            total += exact
            squares += np.square(exact, out=exact)
    n_kept = int(run.design.keep.sum())
    mean = total / n_kept
    usable = varies & np.isfinite(image_sum[positions]) & np.isfinite(squares)
    mean_image = np.nan_to_num(image_sum / n_kept, posinf=0, neginf=0)
    mean_image = mean_image.reshape(candidates.shape, order="F")
    spread = np.sqrt(np.maximum(squares / n_kept - mean**2, 0))
    return _Spool(run, file, columns, mean_image, usable[columns], mean[columns], spread[columns])


def _usable_voxels(spools: Sequence[_Spool], notes: list[str]) -> np.ndarray:
    usable = np.ones_like(spools[0].usable)
    for spool in spools:
        usable &= spool.usable
        if not usable.any():
            raise DataError(
                f"In {spool.run.bold}, every voxel to analyse is constant or NaN. "
                "Check the image and its mask."
            )
    if lost := np.count_nonzero(~usable):
        notes.append(f"{lost:,} voxels of the mask are constant or NaN and were left out.")
    return usable


def _have_baseline(spools: Sequence[_Spool], chosen: np.ndarray, notes: list[str]) -> bool:
    """Whether the data are intensities, as opposed to having been centred or standardised."""
    kinds = {bool(np.mean((s.mean > s.spread)[chosen]) > 0.5): s.run.bold for s in spools}
    if len(kinds) > 1:
        raise DataError(
            f"{kinds[True]} has a positive baseline and {kinds[False]} has none, so their "
            "effects have different units. Preprocess all runs in the same way."
        )
    if False in kinds:
        notes.append("The data have no positive baseline, so effects are in the data's own units.")
    return True in kinds


def _brain(mean_image: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The bright voxels and what they enclose, or all of an image that has no background."""
    from scipy.ndimage import binary_dilation, binary_erosion, binary_fill_holes

    values = mean_image[usable]
    bright = usable & (mean_image > 0.5 * values[values > values.mean() / 8].mean())
    if bright.sum() > 0.85 * usable.sum() or min(sorted(usable.shape)[1:]) < 8:
        return usable
    # Scalp is thin, so it does not survive the erosion.
    cores = binary_erosion(bright, iterations=2, border_value=1)
    solid = binary_dilation(cores, iterations=4, mask=bright)
    solid = solid if solid.sum() > 0.7 * bright.sum() else bright
    return usable & binary_fill_holes(solid.squeeze()).reshape(usable.shape)


def _without_dark_voxels(
    spools: Sequence[_Spool], chosen: np.ndarray, notes: list[str]
) -> np.ndarray:
    """A percentage of a baseline that is lost in the noise has no meaning."""
    lit = chosen & np.logical_and.reduce([spool.mean > spool.spread for spool in spools])
    if not lit.any():
        raise DataError(
            f"No voxel has signal in {spools[0].run.bold} and in every other run. "
            "Check the registration of the runs."
        )
    if lost := chosen.sum() - lit.sum():
        notes.append(f"{lost:,} voxels have a baseline below their noise and were left out.")
    return lit


def _make_grid(plan: ParticipantPlan, mask: np.ndarray, notes: list[str]) -> MaskedDomain:
    if plan.atlas is None:
        return plan.geometry.domain(mask)
    regions = region_indices(plan.atlas, plan.geometry, mask)
    notes += coverage_notes(plan.atlas, plan.geometry, regions)
    return plan.geometry.domain(mask, regions, tuple(plan.atlas.names.values()))


def _write_run(
    spool: _Spool, chosen: np.ndarray, percent_change: bool, smoother: Smoother | None, path: Path
) -> Run:
    """Scale the chosen voxels within the spool's file, which then becomes the array at `path`.

    Written with ordinary calls: through a memory map, a full disk would kill the process.
    """
    design, file = spool.run.design, spool.file
    columns = spool.columns[chosen]
    centre = spool.mean[chosen].astype(np.float32)
    baseline = smoother.mean(centre) if smoother else centre
    scale = 100 / baseline if percent_change else np.float32(1)
    block = np.empty((_SCANS_SMOOTHED if smoother else 1, len(chosen)), np.float32)
    for start in range(0, len(design.keep), len(block)):
        kept = design.keep[start : start + len(block)]
        file.seek(_NPY_HEADER + start * block[0].nbytes)
        file.readinto(block[: len(kept)].data)  # type: ignore[attr-defined]
        values = block[: len(kept)].take(columns, axis=1, mode="wrap")
        values -= centre
        values = values if kept.all() else np.nan_to_num(values, posinf=0, neginf=0)
        values = smoother.mean(values) if smoother else values
        values *= scale
        file.seek(_NPY_HEADER + start * values[0].nbytes)
        file.write(values.data)
    file.truncate()
    file.seek(0)
    shape = (len(design.keep), len(columns))
    layout = {"descr": block.dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, layout)
    assert file.tell() == _NPY_HEADER
    file.close()
    Path(file.name).replace(path)  # An earlier map of this path stays valid.
    return Run(np.load(path, mmap_mode="r"), design, baseline)
