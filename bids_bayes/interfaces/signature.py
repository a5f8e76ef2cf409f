"""What decides whether a node runs again."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np


def signature(value: Any) -> str:
    """A digest that changes when `value` does, or any file that it names."""
    digest = hashlib.sha256()
    for piece in _pieces(value):
        digest.update(piece + b"\0")
    return digest.hexdigest()


def _pieces(value: Any) -> Iterator[bytes]:
    yield type(value).__name__.encode()
    if dataclasses.is_dataclass(value):
        yield from _pieces(vars(value))
    elif isinstance(value, Mapping):
        yield from _pieces(list(value.items()))
    elif isinstance(value, list | tuple):
        yield b"%d" % len(value)
        for each in value:
            yield from _pieces(each)
    elif isinstance(value, np.ndarray):
        yield f"{value.shape} {value.dtype}".encode()
        yield from _pieces(value.tolist()) if value.dtype.hasobject else [value.tobytes()]
    elif isinstance(value, Path) and value.is_file():
        yield f"{value!r} {value.stat().st_size} {value.stat().st_mtime_ns}".encode()
    else:
        yield repr(value).encode()
