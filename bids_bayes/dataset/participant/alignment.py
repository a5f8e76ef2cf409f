"""Whether the names of the runs' spaces show that the runs are aligned."""

from collections.abc import Sequence

from bids_bayes.dataset.find.pairing import BidsFile
from bids_bayes.errors import DataError

_OF_A_RUN = ("scanner", "orig", "func", "boldref", "run", "native")
_OF_AN_ANATOMY = ("T1w", "T2w", "anat", "individual", "fsnative")
OWN_SPACES = (*_OF_A_RUN, "session", *_OF_AN_ANATOMY)
"""Spaces that participants do not share."""


def are_aligned(bolds: Sequence[BidsFile]) -> bool:
    """False if that is unknown. Runs that are known to lie in different spaces are refused."""
    space = bolds[0].value("space")
    if space is None or space in _OF_A_RUN:
        return False
    sessions = {bold.value("ses"): bold for bold in bolds}
    if space not in OWN_SPACES or len(sessions) == 1:
        return True
    owners = [bold for bold in sessions.values() if space == "session" or _has_anatomy(bold, 1)]
    if len(owners) > 1:
        raise DataError(
            f"{owners[0].path} and {owners[1].path} both name space-{space}, but each session has "
            "a reference image of its own, so they are not aligned. Choose a standard --space, or "
            "fit each session alone."
        )
    return bool(owners) or _has_anatomy(bolds[0], 2)


def _has_anatomy(bold: BidsFile, levels_up: int) -> bool:
    """Whether the session (1 level up) or the participant (2) has a preprocessed reference."""
    found = (bold.path.parents[levels_up] / "anat").glob("sub-*_desc-preproc_T[12]w.nii*")
    return any("_space-" not in path.name for path in found)
