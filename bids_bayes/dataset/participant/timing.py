"""When each scan was acquired, on the clock of the onsets."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bids_bayes.dataset.find.companions import RunFiles
from bids_bayes.dataset.io.images import Header
from bids_bayes.dataset.io.tables import plain_name, read_json
from bids_bayes.errors import DataError

_LONGEST = 100.0  # seconds; beyond it, a time was surely given in milliseconds
_TIMING = ("RepetitionTime", "StartTime", "SliceTimingCorrected")
_SPELLINGS = {name.lower(): name for name in _TIMING}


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
    if "RepetitionTime" not in metadata:
        cause = " Scans at uneven times are not supported." if "VolumeTiming" in metadata else ""
        raise DataError(
            f"No sidecar of {header.path} gives RepetitionTime.{cause} Add it in seconds to the "
            f"run's _bold.json. The header says {header.repetition_time:g} s, which may be wrong."
        )
    step = metadata["RepetitionTime"]
    if not math.isclose(step, header.repetition_time, rel_tol=1e-3):
        notes.append(
            f"{header.path.name}: the header gives a repetition time of "
            f"{header.repetition_time:g} s and the sidecar {step:g} s. The sidecar's is used."
        )
    start = metadata.get("StartTime", step / 2 if metadata.get("SliceTimingCorrected") else 0.0)
    return start + step * np.arange(header.n_volumes)


def _rank(sidecar: Path) -> tuple[Path, int]:
    """Of two sidecars in one folder with as many entities, neither is nearer."""
    return sidecar.parent, sidecar.name.count("_")


def _seconds(path: Path, key: str, value: object) -> float:
    try:
        seconds = float(str(value))
    except ValueError:
        seconds = math.nan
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
