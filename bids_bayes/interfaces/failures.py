"""Carrying an error out of a node, which may have run on another machine."""

import errno
import json
import traceback
from contextlib import suppress
from pathlib import Path

from bids_bayes.errors import BidsBayesError, OutputError

FAILURE_FILE = "failure.json"

OUT_OF_MEMORY = (
    "Give the job or container more memory, or set --mem-mb or a lower --nprocs so that fewer "
    "steps run at once."
)


def explain(error: BaseException, title: str) -> BidsBayesError:
    """`error` as something that the user can act on."""
    if isinstance(error, BidsBayesError):
        return error
    if isinstance(error, MemoryError):
        return BidsBayesError(f"{title} ran out of memory. {OUT_OF_MEMORY}")
    if isinstance(error, OSError) and _is_write_failure(error):
        place = error.filename or "The work or output folder"
        return OutputError(
            f"{place} cannot be written: {error.strerror or error}. Check the free space and the "
            "permissions there, or choose another place with --work-dir, then run again."
        )
    return BidsBayesError(
        f"{title} failed unexpectedly ({type(error).__name__}: {error}). Please report this, with "
        "the traceback that --verbose prints."
    )


def record_failure(error: BaseException, title: str, folder: Path) -> None:
    explained = explain(error, title)
    content = {
        "message": str(explained),
        "exit_code": explained.exit_code,
        "traceback": "".join(traceback.format_exception(error)),
    }
    with suppress(OSError):
        (folder / FAILURE_FILE).write_text(json.dumps(content))


def read_failure(folder: Path) -> tuple[BidsBayesError, str] | None:
    """The error that a node recorded in `folder`, and its traceback."""
    try:
        content = json.loads((folder / FAILURE_FILE).read_text())
    except (OSError, ValueError):
        return None
    kinds = {kind.exit_code: kind for kind in BidsBayesError.__subclasses__()}
    return kinds.get(content["exit_code"], BidsBayesError)(content["message"]), content["traceback"]


def _is_write_failure(error: OSError) -> bool:
    # NumPy reports a short write without an error number.
    short_write = error.errno is None and "written" in str(error)
    return short_write or error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EFBIG)
