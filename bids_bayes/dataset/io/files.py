"""Opening the user's files: whether they are there, and what their text is."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from bids_bayes.dataset.io.limits import check_limit
from bids_bayes.errors import DataError, MissingInputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_POINTERS = (b"/annex/objects/", b"version https://git-lfs")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def check_present(path: Path) -> None:
    """Refuse a file that is absent, unreadable, empty or a placeholder for its content."""
    fetch = "Fetch it with `datalad get`"
    if os.path.islink(path) and not os.path.exists(path):  # noqa: PTH110, PTH114 (never raise)
        raise MissingInputError(f"{path} is a link to content that is not here. {fetch}.")
    try:
        with path.open("rb") as stream:
            start = stream.read(64)
    except OSError as error:
        raise MissingInputError(
            f"{path} cannot be read: {error.strerror}. Check the path and its permissions."
        ) from None
    if start.startswith(_POINTERS):
        raise MissingInputError(f"{path} only points to its content. {fetch} or `git lfs pull`.")
    if not start:
        raise DataError(f"{path} is empty. {fetch}, or copy it again.")


def read_text(path: Path, limit: int) -> str:
    """The file's text, whatever its encoding, in composed form and with plain line ends."""
    check_present(path)
    check_limit(path, path.stat().st_size, limit, "bytes", "Check that it is the right file.")
    content = path.read_bytes()
    if content.startswith(_WORKBOOKS):
        raise DataError(f"{path} is a workbook or an archive. Save it as plain text.")
    try:
        text = _decode(content)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise DataError(f"{path} is not text in a known encoding. Save it as UTF-8.")
    text = text.replace("\ufeff", "").replace("\u200b", "").replace("\xa0", " ").rstrip("\x1a")
    return unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    if b"\0" in content[:2]:
        return content.decode("utf-16-le" if content[0] else "utf-16-be")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Western text has few accents in a row, and none that spell valid UTF-8.
        if re.search(rb"[\x80-\xff]{4}", content) or not content.decode(errors="ignore").isascii():
            raise
        return content.decode("cp1252")
