"""The decorator for compiled kernels."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Reassociation lets reductions vectorise. NaN and infinity keep their meaning.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


def kernel(function: F) -> F:
    """Compile `function` on first use and cache it wherever that is possible.

    Kernels release the GIL and are run in parallel by `Context.map`. They never use numba's own
    threads, which are unsafe across a fork.
    """
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        # Neither the installation nor the home is writable, as under Singularity.
        numba.config.CACHE_DIR = str(_private_cache())  # type: ignore[attr-defined]
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))


def _private_cache() -> Path:
    folder = Path(tempfile.gettempdir()) / f"bids-bayes-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    # A cache is executable code, so one that somebody else made is never used.
    return folder if folder.lstat().st_uid == os.getuid() else Path(tempfile.mkdtemp())
