"""Reading and checking the header, sidecars and tables of runs."""

import math
from collections.abc import Sequence

import numpy as np

from bids_bayes.dataset.find.companions import RunFiles
from bids_bayes.dataset.io import images
from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.dataset.io.images import Header
from bids_bayes.dataset.io.tables import Table
from bids_bayes.dataset.participant.bad_runs import TooLargeError
from bids_bayes.dataset.participant.confounds import read_confounds, scans_to_keep, why_censored
from bids_bayes.dataset.participant.designs import MIN_DEGREES_OF_FREEDOM
from bids_bayes.dataset.participant.events import check_timing
from bids_bayes.dataset.participant.run_inputs import RunInputs
from bids_bayes.dataset.participant.slice_timing import was_corrected
from bids_bayes.dataset.participant.timing import frame_times, read_metadata
from bids_bayes.dataset.surfaces.common import run_surface
from bids_bayes.errors import DataError, Problems
from bids_bayes.settings import PlanSettings

BRAIN_FRACTION = 0.3  # of a typical field of view


def read_run(
    files: RunFiles, events: Table | None, settings: PlanSettings, notes: list[str]
) -> tuple[RunInputs, Header]:
    bold = files.bold.path
    header = images.read_header(bold)
    check_memory(header, settings.mem_mb)
    n_scans, confounds, problems = header.n_volumes, None, Problems()
    if n_scans <= MIN_DEGREES_OF_FREEDOM:
        raise DataError(
            f"{bold} has too few scans for a time series: {n_scans}. The run is short, and may "
            "have been aborted. Check the image."
        )
    with problems.collect():
        images.check_complete(header)
    with problems.collect():
        metadata = read_metadata(files)
        if not (settings.raw or {"StartTime", "SliceTimingCorrected"} & set(metadata)):
            metadata["SliceTimingCorrected"] = was_corrected(files, metadata, notes)
        times = frame_times(metadata, header, notes)
        if events is not None:
            check_timing(events, times, settings.onset_shift or 0.0, notes)
    with problems.collect():
        if files.confounds:
            confounds = read_confounds(files.confounds, bold, n_scans)
        keep = scans_to_keep(confounds, bold, n_scans, settings, notes)
        if keep.sum() <= MIN_DEGREES_OF_FREEDOM:
            raise DataError(
                f"{bold} has too few scans: {keep.sum()} of {n_scans} are kept. "
                + why_censored(keep, settings)
            )
    problems.raise_any()
    entities, sidecar = files.bold.entities, files.confounds_sidecar
    return RunInputs(entities, bold, times, keep, events, confounds, metadata, sidecar), header


def check_memory(header: Header, mem_mb: int | None) -> None:
    """A run needs its brain voxels, a few whole volumes and a few scans x scans matrices."""
    voxels, scans = math.prod(header.geometry.shape), header.n_volumes
    share = 1 if header.geometry.on_surface else BRAIN_FRACTION
    needed = math.ceil((4 * share * voxels * scans + 64 * voxels + 32 * scans**2) / 2**20)
    if mem_mb is not None and needed > mem_mb:
        raise TooLargeError(
            f"{header.path} has {voxels:,} voxels and {scans:,} scans, which need about "
            f"{needed:,} MB, and the limit is {mem_mb:,} MB. Raise --mem-mb, or use a coarser grid."
        )


def common_geometry(headers: Sequence[Header], aligned: bool, notes: list[str]) -> Geometry:
    """The first run's grid. `aligned` says whether the runs are known to share a space."""
    first, *others = headers
    if first.geometry.on_surface:
        return run_surface(headers)
    for other in others:
        a, b = first.geometry, other.geometry
        if not aligned and not images.same_grid(a, b):
            raise DataError(
                f"{first.path} and {other.path} lie on different grids in scanner space or in "
                "their sessions' own spaces, so they cannot be combined. Use a standard --space, "
                "or choose runs with --bids-filter-file."
            )
        if a.shape != b.shape or not np.allclose(a.affine, b.affine, atol=1e-4):
            notes.append(f"{other.path.name} is resampled to the grid of {first.path.name}.")
    if others and not aligned:
        notes.append(
            "Nothing shows that the runs were registered to each other. They are combined on "
            "trust that they are aligned: check that, or use a standard --space."
        )
    return first.geometry
