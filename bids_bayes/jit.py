"""The decorator for compiled kernels, and their cache."""

import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import get_host_cpu_features

from bids_bayes.cache import cache_folder

F = TypeVar("F", bound=Callable[..., Any])

# Reassociation lets reductions vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}
_UNCOUNTED: dict[str, Any] = _OPTIONS | {"_nrt": False}
_PORTABLE_CPU = "x86-64-v3"
_PORTABLE_FEATURES = ("avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe")


def kernel(function: F) -> F:
    """Compile `function` on first use, and cache it.

    Kernels release the GIL and are run in parallel by `Context.map`. They never use numba's own
    threads, which are unsafe across a fork.
    """
    _choose_cache()
    return cast(F, numba.njit(cache=True, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """A small part of kernels, compiled into each that calls it."""
    return cast(F, numba.njit(forceinline=True, **_UNCOUNTED)(function))


def step(function: F) -> F:
    """A part of kernels that neither makes nor returns arrays, so it counts no references."""
    return cast(F, numba.njit(**_UNCOUNTED)(function))


@cache
def _choose_cache() -> None:
    """An image ships kernels in the read-only folder that `BIDS_BAYES_KERNELS` names."""
    folder = cache_folder() / "kernels"
    if shipped := os.environ.get("BIDS_BAYES_KERNELS"):
        features = get_host_cpu_features()
        # The cache is keyed on the CPU, so the image compiles for one that most nodes can be.
        if all(features.get(name) for name in _PORTABLE_FEATURES):
            os.environ.setdefault("NUMBA_CPU_NAME", _PORTABLE_CPU)
            os.environ.setdefault("NUMBA_CPU_FEATURES", "")
        folder = folder.with_name("image-kernels")
        _copy_once(Path(shipped), folder)
    numba.config.reload_config()
    # Not through the environment, which jobs on other machines would inherit.
    numba.config.CACHE_DIR = os.environ.get("NUMBA_CACHE_DIR") or str(folder)  # type: ignore[attr-defined]


def _copy_once(shipped: Path, folder: Path) -> None:
    """numba reads only a cache that it can write. Another process may be copying it too."""
    if not folder.exists():
        with suppress(OSError), tempfile.TemporaryDirectory(dir=folder.parent) as draft:
            shutil.copytree(shipped, Path(draft, "copy")).rename(folder)
