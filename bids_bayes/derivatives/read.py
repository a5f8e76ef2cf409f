"""Reading an output folder back."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from bids_bayes.dataset.find.pairing import BidsFile, parse_file
from bids_bayes.dataset.find.sources import is_bold
from bids_bayes.derivatives.names import Names, with_hemisphere
from bids_bayes.derivatives.records import FORMAT_VERSION, AnalysisRecord, CheckRecord, FitRecord
from bids_bayes.errors import DataError
from bids_bayes.models.base.registry import NAMES

ANALYSIS_SUFFIX = "desc-analysis_record.json"
CHECKS = ("nullcheck", "crossvalidation")


@dataclass(frozen=True)
class Analysis:
    """One task of one participant or of the group. `outdated` names fits of earlier inputs."""

    record: AnalysisRecord
    fits: list[FitRecord]
    checks: list[CheckRecord]
    outdated: list[str]

    @property
    def bolds(self) -> list[BidsFile]:
        """The images that a participant's result was made from, known by their names alone."""
        names = (Path(unquote(source)).name for source in self.record["Sources"])
        files = (parse_file(Path(name), Path()) for name in names)
        return [file for file in files if file and is_bold(file)]

    def fit(self, estimator: str) -> FitRecord | None:
        return next((fit for fit in self.fits if fit["Estimator"] == estimator), None)


def participants_with_results(output_dir: Path) -> list[str]:
    labels = (folder.name.removeprefix("sub-") for folder in sorted(output_dir.glob("sub-*/")))
    return [label for label in labels if _analysis_files(output_dir, label)]


def read_analyses(output_dir: Path, participant: str | None) -> list[Analysis]:
    """Every analysis of a participant (a label without prefix), or with None of the group."""
    return [_read_analysis(path) for path in _analysis_files(output_dir, participant)]


def leftover_maps(output_dir: Path, analysis: Analysis) -> list[Path]:
    """Effect maps of earlier calls, such as of other contrasts, beside those of current fits."""
    names = Names(analysis.record["Entities"], {})
    mask = Path(analysis.record["Mask"])
    extension = "".join(mask.suffixes)
    found: set[Path] = set()
    for fit in analysis.fits:
        pattern = names.path(f"*_stat-effect_statmap{extension}", model=fit["Estimator"])
        if extension == ".func.gii":
            pattern = with_hemisphere(pattern, "L" if "hemi-L_" in mask.name else "R")
        current = [each["Maps"]["effect"] for each in fit["Results"]]
        current += [each["File"] for each in fit["Images"]]
        found |= set(output_dir.glob(pattern)) - {output_dir / name for name in current}
    return sorted(found)


def read_output_table(path: Path) -> pd.DataFrame:
    """A table that this app wrote. Names stay text, even where they look like numbers."""
    names = ("participant_id", "contrast", "term", "region", "region_a", "region_b")
    table = pd.read_csv(
        path, sep="\t", keep_default_na=False, na_values="n/a", dtype=dict.fromkeys(names, object)
    )

    def unguard(cell: Any) -> Any:
        return cell.removeprefix("'") if isinstance(cell, str) else cell

    for column in table.select_dtypes(exclude=["number", "bool"]):
        table[column] = table[column].map(unguard)
    return table.rename(columns=unguard)


def _analysis_files(output_dir: Path, participant: str | None) -> list[Path]:
    folder = output_dir / ("group" if participant is None else f"sub-{participant}")
    # Nothing precedes the suffix in a group of maps that name no task and no space.
    return sorted(path for path in folder.rglob(f"*{ANALYSIS_SUFFIX}") if path.name[0] != ".")


def _read_analysis(path: Path) -> Analysis:
    record = _read_record(path)
    stem = str(path).removesuffix(ANALYSIS_SUFFIX)

    def present(entity: str, labels: tuple[str, ...]) -> list[Any]:
        paths = (Path(f"{stem}{entity}-{label}_record.json") for label in labels)
        return [_read_record(each) for each in paths if os.path.lexists(each)]

    def current(each: Any) -> bool:
        return bool(each["Fingerprint"] == record["Fingerprint"])

    fits = present("model", NAMES)
    return Analysis(
        record,
        list(filter(current, fits)),
        list(filter(current, present("desc", CHECKS))),
        [fit["Estimator"] for fit in fits if not current(fit)],
    )


def _read_record(path: Path) -> Any:
    try:
        record = json.loads(path.read_text(encoding="utf-8-sig"))
        version = int(record["FormatVersion"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(
            f"{path} cannot be read as a bids-bayes record ({error}). "
            "Fetch or restore the file, or run that analysis again."
        ) from None
    if version > FORMAT_VERSION:
        raise DataError(
            f"{path} has output format {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade bids-bayes."
        )
    return record
