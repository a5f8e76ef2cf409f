"""Giving memory back to the system."""

import ctypes
import mmap
import sys

import numpy as np


def unmap_pages(array: np.ndarray) -> None:
    """If `array` maps a file read-only, let go of the pages that were read. It stays valid."""
    if isinstance(array, np.memmap) and array.mode == "r" and isinstance(array.base, mmap.mmap):
        array.base.madvise(mmap.MADV_DONTNEED)


def trim_heap() -> None:
    """glibc keeps what was freed, so an idle worker would stay as large as its last step."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)
