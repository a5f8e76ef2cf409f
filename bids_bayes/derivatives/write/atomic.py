"""Writes that leave either the old file or the new one, never a part of one."""

import os
import signal
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from bids_bayes.errors import OutputError


def write_text(path: Path, text: str) -> None:
    write_files({path: text.encode()})


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Put every file on disk before any gets its name, then rename them in order.

    A full disk therefore changes nothing, and a result is never half old and half new.
    """
    staged: dict[Path, Path] = {}
    with _signals_deferred():
        try:
            for path, content in contents.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                staged[path] = path.with_name(f".{uuid.uuid4().hex}.partial")
                with staged[path].open("xb") as stream:
                    stream.write(content)
            # Afterwards, so that the file system can put many files on disk at once.
            for path in staged:
                with staged[path].open("ab") as stream:
                    os.fsync(stream.fileno())
            for path, partial in staged.items():
                partial.replace(path)
        except OSError as error:
            raise OutputError(
                f"{path} cannot be written: {error.strerror}. "
                "Check the free space and the permissions of that folder, then run again."
            ) from None
        finally:
            for partial in staged.values():
                if os.path.lexists(partial):
                    partial.unlink()


@contextmanager
def _signals_deferred() -> Iterator[None]:
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM, signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
