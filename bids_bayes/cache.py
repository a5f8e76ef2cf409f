"""A writable folder for caches, also where the installation and the home are read-only."""

import os
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from bids_bayes import __version__


@cache
def cache_folder() -> Path:
    """Under the user's cache folder, else under the temporary folder. Each version has its own."""
    with suppress(OSError, RuntimeError):
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        return _writable(home / "bids-bayes" / __version__)
    private = Path(tempfile.gettempdir()) / f"bids-bayes-cache-{os.getuid()}"
    with suppress(OSError):
        private.mkdir(mode=0o700, exist_ok=True)
        # Compiled kernels are code, so a folder that somebody else made is never used.
        if private.lstat().st_uid == os.getuid():
            return _writable(private / __version__)
    return Path(tempfile.mkdtemp(prefix=private.name))


def _writable(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return folder
