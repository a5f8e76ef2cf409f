"""Whether a group result still rests on the participants' current results."""

import zlib
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

from bids_bayes.cohort.plans import Member
from bids_bayes.dataset.io.images import files_of
from bids_bayes.derivatives.read import Analysis, participants_with_results, read_analyses
from bids_bayes.errors import BidsBayesError, listed

_OWN_URI = "bids::"


def input_checksums(members: Sequence[Member], output_dir: Path) -> dict[str, str]:
    """Of this app's own results, by their names in the output folder."""
    paths = (path for member in members if member.analysis for path in member.sources)
    return {
        path.relative_to(output_dir).as_posix(): _checksum(path)
        for path in paths
        if path.is_relative_to(output_dir) and path.exists()
    }


def stale_reason(output_dir: Path, analysis: Analysis) -> str | None:
    """A sentence on who was refitted since. A refit that changed no value does not count.

    A group folder that was passed on without the participants' results is not stale.
    """
    record = analysis.record
    if record["Level"] != "group" or not participants_with_results(output_dir):
        return None
    own = (unquote(each) for each in record["Sources"] if each.startswith(_OWN_URI))
    inputs = record.get("Inputs") or dict.fromkeys(each.removeprefix(_OWN_URI) for each in own)
    by_person: dict[str, dict[str, str | None]] = {}
    for name, checksum in inputs.items():
        by_person.setdefault(name.split("/")[0], {})[name] = checksum
    changed = [
        person
        for person, files in by_person.items()
        if _has_changed(output_dir, person, files, analysis)
    ]
    if not changed:
        return None
    return (
        f"This group result is stale: the results of {listed(changed, 10)} were refitted or "
        "removed after it was made. Run the group level again."
    )


def _has_changed(
    output_dir: Path, person: str, files: dict[str, str | None], group: Analysis
) -> bool:
    """Output format 1 has no checksums, so there only a change of the options shows."""
    try:
        analyses = read_analyses(output_dir, person.removeprefix("sub-"))
    except BidsBayesError:
        return True
    recipes = {
        name: each.record["Recipe"]
        for each in analyses
        for fit in each.fits
        for name in (fit["Stored"], *(result["Maps"]["effect"] for result in fit["Results"]))
    }
    for name, checksum in files.items():
        if name not in recipes:
            return True
        if checksum is None and not recipes[name].items() <= group.record["Recipe"].items():
            return True
        # A file that is not there, as in a DataLad clone, says nothing.
        if checksum and (output_dir / name).exists() and _checksum(output_dir / name) != checksum:
            return True
    return False


def _checksum(path: Path) -> str:
    checksum = 0
    for each in files_of(path):
        with each.open("rb") as file:
            while block := file.read(2**20):
                checksum = zlib.crc32(block, checksum)
    return f"{checksum:08x}"
