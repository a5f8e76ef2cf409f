"""When each scan was acquired, on the clock of the onsets."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bids_bayes.dataset.find.companions import RunFiles
from bids_bayes.dataset.io.images import Header
from bids_bayes.dataset.io.tables import plain_name, read_json
from bids_bayes.design.types import are_even
from bids_bayes.errors import DataError

_LONGEST = 100.0  # seconds; beyond it, a time was surely given in milliseconds
_TIMING = ("RepetitionTime", "StartTime", "SliceTimingCorrected")
_DURATIONS = ("FrameAcquisitionDuration", "AcquisitionDuration")
_CHECKED_ON_USE = ("VolumeTiming", "SliceTiming", "DelayTime", *_DURATIONS)
_SPELLINGS = {name.lower(): name for name in (*_TIMING, *_CHECKED_ON_USE)}


def read_metadata(files: RunFiles) -> dict[str, Any]:
    """The image's sidecars over those of its raw image, with the timing fields checked."""
    metadata: dict[str, Any] = {}
    origins: dict[str, Path] = {}
    for path in (*files.raw_sidecars, *files.sidecars):
        for key, value in read_json(path).items():
            key = _SPELLINGS.get(plain_name(key).replace("_", ""), key)
            if key not in _TIMING:
                metadata[key] = value
            elif value is not None:
                read = _flag if key == "SliceTimingCorrected" else _seconds
                value = read(path, key, value)
                if metadata.get(key, value) != value and _rank(origins[key]) == _rank(path):
                    raise DataError(
                        f"{origins[key]} and {path} both fit {files.bold.path.name}, and give "
                        f"{key} as {metadata[key]} and {value}. Remove or correct one."
                    )
                metadata[key], origins[key] = value, path
    return metadata


def frame_times(metadata: Mapping[str, Any], header: Header, notes: list[str]) -> np.ndarray:
    if metadata.get("VolumeTiming") is not None:
        starts = _listed_starts(metadata, header, notes)
    else:
        starts = _repetition_time(metadata, header, notes) * np.arange(header.n_volumes)
    if "StartTime" in metadata:
        return metadata["StartTime"] + starts
    if metadata.get("SliceTimingCorrected"):
        return _middle_of_scan(metadata, float(np.diff(starts).min()), header.path) + starts
    return starts


def _repetition_time(metadata: Mapping[str, Any], header: Header, notes: list[str]) -> float:
    stated = header.repetition_time
    if "RepetitionTime" not in metadata and header.geometry.on_surface and 0 < stated <= _LONGEST:
        notes.append(
            f"{header.path.name}: no sidecar gives RepetitionTime, so the file's own {stated:g} s "
            "is used. If that is wrong, add it to the run's _bold.json."
        )
        return stated
    if "RepetitionTime" not in metadata:
        hint = "" if math.isnan(stated) else f" The header says {stated:g} s, which may be wrong."
        raise DataError(
            f"No sidecar of {header.path} gives RepetitionTime or VolumeTiming. Add it in seconds "
            f"to the run's _bold.json.{hint}"
        )
    step = metadata["RepetitionTime"]
    if not (math.isnan(stated) or math.isclose(step, stated, rel_tol=1e-3)):
        notes.append(
            f"{header.path.name}: the header gives a repetition time of "
            f"{header.repetition_time:g} s and the sidecar {step:g} s. The sidecar's is used. "
            "Check it against the scanner's protocol."
        )
    return step


def _listed_starts(metadata: Mapping[str, Any], header: Header, notes: list[str]) -> np.ndarray:
    where = f"The sidecar of {header.path}"
    starts = _times(where, "VolumeTiming", metadata["VolumeTiming"])
    if len(starts) != header.n_volumes:
        raise DataError(
            f"{where} lists {len(starts)} times in VolumeTiming, but the image has "
            f"{header.n_volumes} scans. Give one time for each scan."
        )
    steps = np.diff(starts)
    if not 0 < steps.min() <= _LONGEST:
        cause = "does not increase" if steps.min() <= 0 else "looks like milliseconds"
        raise DataError(f"{where} gives a VolumeTiming that {cause}. Give each start in seconds.")
    if not np.allclose(steps, metadata.get("RepetitionTime", steps), rtol=1e-2):
        notes.append(
            f"{header.path.name}: VolumeTiming and RepetitionTime disagree, and VolumeTiming is "
            "used. If that is wrong, remove it from the sidecar."
        )
    if not are_even(starts):
        notes.append(
            f"{header.path.name}: scans are {steps.min():g} to {steps.max():g} s apart. The design "
            "uses their true times, and the noise model counts each interval as a whole number "
            "of the shortest. Check the error rate with --null-check."
        )
    return starts


def _middle_of_scan(metadata: Mapping[str, Any], interval: float, bold: Path) -> float:
    """The time to which slices were corrected. In sparse sampling a pause follows each scan."""
    where = f"The sidecar of {bold}"
    if metadata.get("SliceTiming"):
        slices = _times(where, "SliceTiming", metadata["SliceTiming"])
        if slices.min() < 0 or slices.max() > interval:
            raise DataError(
                f"{where} gives SliceTiming from {slices.min():g} to {slices.max():g}, but scans "
                f"are {interval:g} s apart. Give it in seconds, or give StartTime."
            )
        return float(slices.min() + slices.max()) / 2
    if metadata.get("DelayTime") is not None:
        delay = _seconds(where, "DelayTime", metadata["DelayTime"])
        if not 0 <= delay < interval:
            raise DataError(
                f"{where} gives DelayTime as {delay:g}, but scans are {interval:g} s apart. "
                "Correct it, or give StartTime."
            )
        return (interval - delay) / 2
    durations = (_number(metadata.get(key)) for key in _DURATIONS)
    # Some converters give the length of the whole run as AcquisitionDuration.
    return next((each for each in durations if 0 < each <= interval), interval) / 2


def _times(where: str, key: str, values: object) -> np.ndarray:
    times = np.array([_number(each) for each in (values if isinstance(values, list) else [values])])
    if not np.isfinite(times).all():
        raise DataError(f"{where} gives a {key} that is not a list of numbers. Give seconds.")
    return times


def _number(value: object) -> float:
    try:
        return float(str(value))
    except ValueError:
        return math.nan


def _rank(sidecar: Path) -> tuple[Path, int]:
    """Of two sidecars in one folder with as many entities, neither is nearer."""
    return sidecar.parent, sidecar.name.count("_")


def _seconds(path: Path | str, key: str, value: object) -> float:
    seconds = _number(value)
    if not math.isfinite(seconds) or (key == "RepetitionTime" and seconds <= 0):
        raise DataError(f"{path} gives {key} as {value!r}. Give seconds as a number, such as 2.5.")
    if abs(seconds) > _LONGEST:
        raise DataError(
            f"{path} gives {key} as {value}, which looks like milliseconds. Give seconds."
        )
    return seconds


def _flag(path: Path, key: str, value: object) -> bool:
    text = str(value).strip().lower()
    if text not in ("true", "false", "1", "0"):
        raise DataError(f"{path} gives {key} as {value!r}. Give true or false.")
    return text in ("true", "1")
