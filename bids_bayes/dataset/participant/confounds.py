"""Choosing confound columns and the scans to censor."""

import re
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from bids_bayes.dataset.io.tables import Table, plain_name, read_json, read_table
from bids_bayes.dataset.participant.run_inputs import RunInputs
from bids_bayes.errors import DataError, MissingInputError, closest_first
from bids_bayes.settings.design import DesignSettings

MOTION = tuple(f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz")
SETS = ("motion6", "motion24", "acompcor", "scrub", "non_steady_state", "none")
DEFAULT_REQUEST = ("motion6", "non_steady_state")
SCRUB_THRESHOLD = 0.5  # mm
_COMPONENTS = 6
_DISPLACEMENT = "framewise_displacement"
_NON_STEADY = "non_steady_state_outlier"
_DIFFERENCES = re.compile("derivative|framewise_?displacement|dvars|rmsd", re.IGNORECASE)
# fMRIPrep writes these only for the runs that need them.
_OPTIONAL = (f"{_NON_STEADY}00", "motion_outlier00", "cosine00", "aroma_motion_01")
# Columns from before fMRIPrep 1.2.
_OLD_NAMES = dict(zip(("X", "Y", "Z", "RotX", "RotY", "RotZ"), MOTION, strict=True))
_OLD_NAMES |= {"FramewiseDisplacement": _DISPLACEMENT, "NonSteadyStateOutlier": _NON_STEADY}
_OLD_NAMES |= {"aCompCor": "a_comp_cor_", "tCompCor": "t_comp_cor_", "Cosine": "cosine"}
_OLD_NAMES |= {"WhiteMatter": "white_matter", "GlobalSignal": "global_signal"}


def read_confounds(path: Path, bold: Path, n_scans: int) -> Table:
    """The table with today's column names, and 0 where the first scan has no difference."""
    table = read_table(path)
    if len(table) != n_scans:
        raise DataError(
            f"{path} has {len(table)} rows, but {bold.name} has {n_scans} scans. "
            "Use the confounds of this image, and remove scans with --dummy-scans."
        )
    columns = {}
    for name, cells in table.columns.items():
        if _DIFFERENCES.search(name) and (cells[0] or "nan").lower() in ("na", "n/a", "nan"):
            cells = ("0", *cells[1:])
        stem = name.rstrip("0123456789")
        current = _OLD_NAMES.get(stem, stem) + name[len(stem) :]
        columns[name if current in table.columns else current] = cells
    return replace(table, columns=columns)


def scans_to_keep(
    confounds: Table | None, bold: Path, n_scans: int, settings: DesignSettings, notes: list[str]
) -> np.ndarray:
    """False for dummy or non-steady-state scans, and for those that moved too much."""
    keep = np.ones(n_scans, bool)
    if settings.dummy_scans is not None:
        keep[: settings.dummy_scans] = False
    elif confounds is not None:
        for name in _matching(confounds, f"{_NON_STEADY}*"):
            keep &= ~(confounds.numbers(name) > 0)
    if not keep.all():
        notes.append(f"{bold.name}: {np.sum(~keep)} dummy or non-steady-state scans are left out.")
    if (threshold := scrub_threshold(settings)) is not None:
        moved = keep & (_displacement(_required(confounds, bold), keep) > threshold)
        keep &= ~moved
        notes.append(
            f"{bold.name}: {moved.sum()} of {n_scans} scans moved more than {threshold:g} mm "
            "and are censored."
        )
    return keep


def why_censored(keep: np.ndarray, settings: DesignSettings) -> str:
    """The cause and the remedy, for a run that censoring has left too short."""
    if (threshold := scrub_threshold(settings)) is None:
        return (
            f"The other {np.sum(~keep)} are censored as dummy scans or outliers. "
            "Check --dummy-scans and the outlier columns in --confounds."
        )
    return (
        f"The other {np.sum(~keep)} are censored: scrubbed for moving more than {threshold:g} mm, "
        "or as dummy scans or outliers. Raise --fd-threshold to keep more."
    )


def known_displacement(table: Table | None) -> np.ndarray | None:
    """The table's framewise displacement in mm, for the report, if it has a readable one."""
    try:
        return table.numbers(_DISPLACEMENT) if table and _DISPLACEMENT in table else None
    except DataError:
        return None


def scrub_threshold(settings: DesignSettings) -> float | None:
    if settings.fd_threshold is None and "scrub" in map(str.lower, settings.confounds or ()):
        return SCRUB_THRESHOLD
    return settings.fd_threshold


def select_confounds(
    run: RunInputs, settings: DesignSettings, high_pass: float, notes: list[str]
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The requested columns, and the scans to keep: a column that marks one scan censors it."""
    columns: dict[str, np.ndarray] = {}
    if settings.confounds is None:
        present = [name for name in MOTION if run.confounds is not None and name in run.confounds]
        if run.confounds is not None:
            columns = _columns(run.confounds, present, run.keep)
        if len(present) < len(MOTION):
            notes.append(
                f"{run.bold.name}: {len(present)} of 6 motion parameters were found. "
                "Name other columns with --confounds, or check the motion yourself."
            )
    for item in settings.confounds or ():
        try:
            columns |= _expand(item, run, high_pass)
        except _Absent:
            if not settings.drop_missing:
                raise
            notes.append(f"{run.bold.name}: the confound {item} is missing and was dropped.")
    spikes = {name for name, column in columns.items() if _marks_one_scan(column)}
    keep = run.keep & np.all([columns[name] == 0 for name in spikes], axis=0)
    if censored := run.keep.sum() - keep.sum():
        notes.append(f"{run.bold.name}: {censored} scans that outlier columns mark are censored.")
    return {name: column for name, column in columns.items() if name not in spikes}, keep


class _Absent(MissingInputError):
    """A confound that `--drop-missing` may do without."""


class _UnknownConfound(_Absent):
    exit_code = DataError.exit_code


def _expand(item: str, run: RunInputs, high_pass: float) -> dict[str, np.ndarray]:
    key = plain_name(item)
    if key in ("none", "scrub", "non_steady_state"):
        return {}  # These act through `scans_to_keep`.
    table = _required(run.confounds, run.bold)
    if item in table:
        return _columns(table, [item], run.keep)
    if key in ("motion", "motion6"):
        return _columns(table, MOTION, run.keep)
    if key == "motion24":
        columns = _columns(table, MOTION, run.keep)
        columns |= {f"{name}_derivative1": _difference(each) for name, each in columns.items()}
        return columns | {f"{name}_power2": each**2 for name, each in columns.items()}
    if match := re.fullmatch("acompcor([1-9][0-9]{0,2})?", key):
        names = _components(table, run.confounds_sidecar, int(match[1] or _COMPONENTS))
        # The components were found in data that had these drifts removed.
        drifts = [] if 0 < high_pass <= 128 else _matching(table, "cosine*")
        return _columns(table, names + drifts, run.keep)
    names = _matching(table, item)
    if not names and not any(fnmatchcase(name, item) for name in _OPTIONAL):
        raise _unknown(table, item)
    return _columns(table, names, run.keep)


def _components(table: Table, sidecar: Path | None, count: int) -> list[str]:
    """The strongest components of the combined white-matter and CSF mask."""
    names = _matching(table, "a_comp_cor_*")
    if sidecar is not None:
        entries = {k: v for k, v in read_json(sidecar).items() if isinstance(v, dict)}
        masks = {plain_name(k): str(entry.get("Mask")).lower() for k, entry in entries.items()}
        names = [name for name in names if masks.get(plain_name(name)) == "combined"]
    elif len(names) > _COMPONENTS:  # Early versions wrote only six, all of the combined mask.
        raise _Absent(
            f"{table.path} has no JSON sidecar to say which mask each aCompCor component is from. "
            "Fetch it, or name the columns in --confounds."
        )
    if not names:
        raise _Absent(
            f"{sidecar or table.path} has no aCompCor component of the combined mask. "
            "Name other columns in --confounds."
        )
    return sorted(names, key=lambda name: (len(name), name))[:count]


def _displacement(table: Table, keep: np.ndarray) -> np.ndarray:
    """fMRIPrep's column, or else Power's sum of movements on a sphere of 50 mm."""
    if _DISPLACEMENT in table or not all(name in table for name in MOTION):
        return _columns(table, [_DISPLACEMENT], keep).popitem()[1]
    steps = np.abs([_difference(each) for each in _columns(table, MOTION, keep).values()])
    return steps[:3].sum(axis=0) + 50 * steps[3:].sum(axis=0)


def _columns(table: Table, names: Sequence[str], keep: np.ndarray) -> dict[str, np.ndarray]:
    columns = {}
    for name in names:
        if name not in table:
            raise _unknown(table, name)
        values = table.numbers(name)
        missing = np.isnan(values)
        if (missing & keep).any() and not missing.all():
            raise DataError(
                f"{table.where(int(np.argmax(missing & keep)), name)}: the value is missing. "
                "Fill it in, or leave the column out of --confounds."
            )
        columns[name] = np.nan_to_num(values)
    return columns


def _matching(table: Table, pattern: str) -> list[str]:
    return [name for name in table.names if fnmatchcase(plain_name(name), pattern.casefold())]


def _difference(column: np.ndarray) -> np.ndarray:
    return np.diff(column, prepend=column[0])


def _marks_one_scan(column: np.ndarray) -> bool:
    return np.count_nonzero(column) == 1


def _required(table: Table | None, bold: Path) -> Table:
    if table is None:
        raise _Absent(
            f"{bold} has no _desc-confounds_timeseries.tsv beside it. "
            "Fetch that file, or leave out --confounds and --fd-threshold."
        )
    return table


def _unknown(table: Table, name: str) -> _Absent:
    return _UnknownConfound(
        f"{table.path} has no confound {name!r}. "
        f"Columns and sets: {closest_first(name, [*table.names, *SETS], limit=12)}."
    )
