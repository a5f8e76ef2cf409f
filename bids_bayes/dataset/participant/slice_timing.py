"""Whether slice timing was corrected, where no sidecar says so."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bids_bayes.dataset.find.companions import RunFiles
from bids_bayes.dataset.io import limits
from bids_bayes.dataset.io.files import read_text
from bids_bayes.dataset.io.tables import read_json
from bids_bayes.errors import BidsBayesError, DataError

_FIRST_TO_SAY = (20, 2, 4)  # the fMRIPrep release that began to write SliceTimingCorrected
_VERSION = re.compile(r"v?([0-9]{1,4})\.([0-9]{1,4})\.?([0-9]{0,4})")
_BEFORE_DESCRIPTIONS = re.compile(
    r"_bold(_.+)?(_preproc\.nii|\.[LR]\.func\.gii)"
)  # names up to fMRIPrep 1.1
_REMEDY = 'add "SliceTimingCorrected": {} to the preprocessed image\'s sidecar.'


def was_corrected(files: RunFiles, metadata: Mapping[str, Any], notes: list[str]) -> bool:
    """Old fMRIPrep corrected every run that had SliceTiming, unless told to ignore it."""
    listed = bool(metadata.get("SliceTiming"))
    if files.raw_sidecars and not listed:
        return False
    bold = files.bold
    root = bold.path.parents[len(bold.folders)]
    earliest = _BEFORE_DESCRIPTIONS.search(bold.path.name)
    version = "1.1 or earlier" if earliest else _old_version(root, notes)
    reported = _methods_report_it(root) if version else None
    if reported is False:
        return False
    if version and (listed or reported):
        notes.append(
            f"fMRIPrep {version} corrected slice timing by default without saying so, so scans "
            "are timed from the middle of their acquisition. If it ran with --ignore slicetiming, "
            + _REMEDY.format("false")
        )
        return True
    if version or listed:
        notes.append(
            f"{bold.path.name}: no sidecar says whether slice timing was corrected, so scans are "
            f"timed from 0 s. If it was, {_REMEDY.format('true')}"
        )
    return False


def _old_version(root: Path, notes: list[str]) -> str | None:
    try:
        description = read_json(root / "dataset_description.json")
    except DataError as error:
        notes.append(f"{error} Until then, fMRIPrep's version cannot settle the slice timing.")
        return None
    except BidsBayesError:
        return None
    given = description.get("GeneratedBy") or description.get("PipelineDescription")
    for maker in given if isinstance(given, list) else [given]:
        if isinstance(maker, dict) and str(maker.get("Name")).lower() == "fmriprep":
            match = _VERSION.match(str(maker.get("Version")))
            if match and tuple(int(part or 0) for part in match.groups()) < _FIRST_TO_SAY:
                return match[0]
    return None


def _methods_report_it(root: Path) -> bool | None:
    """What the methods text that fMRIPrep wrote says, if it is there and describes BOLD runs."""
    with suppress(BidsBayesError):
        text = " ".join(read_text(root / "logs" / "CITATION.md", limits.JSON_BYTES).split())
        if "BOLD runs" in text:
            return "slice-time corrected" in text
    return None
