"""What one node leaves for the next. Large arrays are files, which the next node maps."""

import dataclasses
import hashlib
import mmap
import pickle
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

_LARGE_BYTES = 2**18


def save(value: Any, path: Path) -> None:
    with path.open("wb") as stream:
        _Pickler(stream, path.parent).dump(value)


def load(path: Path) -> Any:
    with path.open("rb") as stream:
        return _Unpickler(stream).load()


def signature(value: Any) -> str:
    """A digest that changes when `value` does, or any file that it names."""
    digest = hashlib.sha256()
    for piece in _pieces(value):
        digest.update(piece + b"\0")
    return digest.hexdigest()


class _Pickler(pickle.Pickler):
    def __init__(self, stream: IO[bytes], folder: Path) -> None:
        super().__init__(stream, pickle.HIGHEST_PROTOCOL)
        self.folder = folder
        # The array is kept too, so that no other can take its id.
        self.files: dict[int, tuple[str, np.ndarray]] = {}

    def persistent_id(self, value: Any) -> tuple[str, str] | None:
        if not isinstance(value, np.ndarray) or value.dtype.hasobject:
            return None
        whole_file = isinstance(value, np.memmap) and isinstance(value.base, mmap.mmap)
        if whole_file and not value.flags.writeable:
            return str(value.filename), "r"  # type: ignore[attr-defined]
        if value.nbytes < _LARGE_BYTES:
            return None
        if id(value) not in self.files:
            path = self.folder / f"array{len(self.files)}.npy"
            np.save(path, value)
            self.files[id(value)] = str(path), value
        # Copy on write: a read-only array would make numba compile each kernel again.
        return self.files[id(value)][0], "c"


class _Unpickler(pickle.Unpickler):
    def __init__(self, stream: IO[bytes]) -> None:
        super().__init__(stream)
        self.arrays: dict[str, np.ndarray] = {}

    def persistent_load(self, reference: Any) -> np.ndarray:
        path, mode = reference
        if path not in self.arrays:
            array = np.load(path, mmap_mode=mode)
            self.arrays[path] = array if mode == "r" else np.asarray(array)
        return self.arrays[path]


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
