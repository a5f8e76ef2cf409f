"""The files that go with a BOLD image."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bids_bayes.dataset.find import pairing
from bids_bayes.dataset.find.pairing import GRID_ENTITIES, RUN_ENTITIES, BidsFile


@dataclass(frozen=True, eq=False)
class RunFiles:
    """Sidecars are ordered with the nearest last."""

    bold: BidsFile
    events: Path | None
    confounds: Path | None
    confounds_sidecar: Path | None
    mask: Path | None
    raw_sidecars: tuple[Path, ...]
    sidecars: tuple[Path, ...]


def find_companions(
    bold: BidsFile, beside: Sequence[BidsFile], raw: Sequence[Sequence[BidsFile]]
) -> RunFiles:
    """`beside` are the files of the image's own dataset, and `raw` those of each raw dataset."""

    def own(candidates: Iterable[BidsFile], same: Sequence[str]) -> Path | None:
        found = pairing.nearest(bold, pairing.inherited(bold, candidates, same, ignore=["desc"]))
        return found.path if found else None

    def sidecars(files: Sequence[BidsFile]) -> tuple[Path, ...]:
        named = _named(files, "bold", ".json")
        if bold.extension == ".dtseries.nii":
            named += _named(files, "bold", ".dtseries.json")
        applicable = pairing.inherited(bold, named)
        return tuple(file.path for file in applicable)

    confounds = [file for file in beside if file.value("desc") == "confounds"]
    masks = [file for file in beside if file.is_image and file.value("desc") in ("brain", None)]
    masks = [] if bold.on_surface else masks
    return RunFiles(
        bold=bold,
        events=_events(bold, [*raw, beside]),
        confounds=own(_named(confounds, "timeseries", ".tsv"), RUN_ENTITIES),
        confounds_sidecar=own(_named(confounds, "timeseries", ".json"), RUN_ENTITIES),
        mask=own((file for file in masks if file.suffix == "mask"), ("task", *GRID_ENTITIES)),
        raw_sidecars=tuple(path for files in reversed(raw) for path in sidecars(files)),
        sidecars=_borrowed_sidecar(bold, beside) + sidecars(beside),
    )


def _events(bold: BidsFile, datasets: Sequence[Sequence[BidsFile]]) -> Path | None:
    """The nearest events in any dataset, and of equally near ones those of the first."""
    found = [
        nearest
        for files in datasets
        if (
            nearest := pairing.nearest(
                bold, pairing.inherited(bold, _named(files, "events", ".tsv"))
            )
        )
    ]
    return max(found, key=lambda file: pairing.closeness(bold, file)).path if found else None


def _borrowed_sidecar(bold: BidsFile, beside: Sequence[BidsFile]) -> tuple[Path, ...]:
    """fMRIPrep's denoised images and older surfaces lack the timing of its preprocessed volumes."""
    sidecars = _named(beside, "bold", ".json")
    if any(file.value("desc") for file in pairing.inherited(bold, sidecars)):
        return ()
    preprocessed = (file for file in sidecars if file.value("desc") == "preproc")
    found = pairing.inherited(bold, preprocessed, RUN_ENTITIES, ignore=("desc", *GRID_ENTITIES))
    return tuple(file.path for file in found[-1:] if bold.value("desc") or bold.on_surface)


def _named(files: Iterable[BidsFile], suffix: str, extension: str) -> list[BidsFile]:
    return [file for file in files if (file.suffix, file.extension) == (suffix, extension)]
