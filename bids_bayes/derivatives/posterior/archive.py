"""The container: an uncompressed `.npz` with a JSON index, whose arrays can be memory-mapped."""

import json
import math
import mmap
import re
import struct
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from bids_bayes import __version__
from bids_bayes.dataset.io.files import check_present
from bids_bayes.derivatives.posterior.trees import Decoder, Encoder
from bids_bayes.errors import DataError

FORMAT = "bids-bayes archive"
FORMAT_VERSION = 1
INDEX = "index.json"

_POOLED_BYTES = 2**16
_ALIGNMENT = 64
_ENTRY_HEADER = struct.Struct("<26xHH")  # ends with the lengths of the name and the extra field
_ZIP64_BYTES = 20
_PADDING_ID = 0xD935  # the extra field that Android's zipalign uses


def save(path: Path, parts: Mapping[str, Any], link: bool = False) -> None:
    """Write `parts`, each of which can be read alone.

    With `link`, an array that is a whole read-only `.npy` file is named rather than copied.
    """
    with path.open("wb") as stream, zipfile.ZipFile(stream, "w") as container:
        arrays = _ArrayWriter(stream, container, link)
        trees = {name: Encoder(arrays.put).tree(value, name) for name, value in parts.items()}
        arrays.write_pools()
        index = {"Format": FORMAT, "FormatVersion": FORMAT_VERSION, "Version": __version__}
        content = json.dumps(index | {"Parts": trees}, allow_nan=False)
        container.writestr(zipfile.ZipInfo(INDEX), content)


class Archive:
    """A part's arrays are mapped for as long as it lives, so memory holds only the parts in use."""

    def __init__(self, path: Path) -> None:
        check_present(path)
        self.path = path
        with self._checked(), zipfile.ZipFile(path) as container:
            self._entries = {entry.filename: entry for entry in container.infolist()}
            index = json.loads(container.read(INDEX))
            if index["Format"] != FORMAT:
                raise ValueError(f"its format is {index['Format']}")
            if index["FormatVersion"] > FORMAT_VERSION:
                raise DataError(
                    f"{path} has format {index['FormatVersion']}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade bids-bayes."
                )
            self._trees = dict(index["Parts"])

    def __contains__(self, part: str) -> bool:
        return part in self._trees

    def read(self, part: str) -> Any:
        with self._checked(), self.path.open("rb") as stream:
            # Copy on write: a read-only array would make numba compile each kernel again.
            pages = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_COPY)
            opened: dict[str, np.ndarray] = {}

            def get(address: Mapping[str, Any]) -> np.ndarray:
                name = address.get("file") or address["entry"]
                if name not in opened:
                    linked = "file" in address
                    opened[name] = np.load(name, "r") if linked else self._array(name, pages)
                if "start" not in address:
                    return opened[name]
                start, shape = address["start"], address["shape"]
                return opened[name][start : start + math.prod(shape)].reshape(shape)

            return Decoder(get).value(self._trees[part])

    def _array(self, name: str, pages: Any) -> np.ndarray:
        entry = self._entries[f"{name}.npy"]
        if entry.compress_type != zipfile.ZIP_STORED:  # Somebody packed the file again.
            with np.load(self.path) as content:
                return content[name]
        lengths = _ENTRY_HEADER.unpack_from(pages, entry.header_offset)
        pages.seek(entry.header_offset + _ENTRY_HEADER.size + sum(lengths))
        npy.read_magic(pages)
        shape, fortran, dtype = npy.read_array_header_1_0(pages)
        values = np.frombuffer(pages, dtype, math.prod(shape), pages.tell())
        return np.require(values.reshape(shape, order="F" if fortran else "C"), requirements="A")

    @contextmanager
    def _checked(self) -> Iterator[None]:
        try:
            yield
        except (
            *(zipfile.BadZipFile, struct.error, FileNotFoundError, RecursionError),
            *(ValueError, KeyError, TypeError, AttributeError),
        ) as error:
            raise DataError(
                f"{self.path} is not a complete posterior file of this release of bids-bayes "
                f"({error}). Fit the model again to write one."
            ) from None


class _ArrayWriter:
    """The small arrays of long lists share an entry for each type, since an entry costs time."""

    def __init__(self, stream: IO[bytes], container: zipfile.ZipFile, link: bool) -> None:
        self.stream, self.container, self.link = stream, container, link
        # The array is kept too, so that no other can take its id.
        self.addresses: dict[int, tuple[dict[str, Any], np.ndarray]] = {}
        self.pools: dict[str, list[np.ndarray]] = {}
        self.pool_sizes: dict[str, int] = {}

    def put(self, array: np.ndarray, name: str, many: bool) -> dict[str, Any]:
        if id(array) not in self.addresses:
            self.addresses[id(array)] = self._keep(array, name, many), array
        return self.addresses[id(array)][0]

    def write_pools(self) -> None:
        for name, arrays in self.pools.items():
            self._write(name, np.concatenate(arrays))

    def _keep(self, array: np.ndarray, name: str, many: bool) -> dict[str, Any]:
        whole_file = isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap)
        if self.link and whole_file and not array.flags.writeable:
            return {"file": str(array.filename)}  # type: ignore[attr-defined]
        small = array.nbytes < _POOLED_BYTES and array.dtype.kind in "biuf"
        if many and small and array.flags.c_contiguous:
            pool = f"pool_{array.dtype.name}"
            start = self.pool_sizes.get(pool, 0)
            self.pools.setdefault(pool, []).append(array.ravel())
            self.pool_sizes[pool] = start + array.size
            return {"entry": pool, "start": start, "shape": array.shape}
        entry = f"{len(self.container.filelist)}_{re.sub('[^A-Za-z0-9_]', '', name)[:40]}"
        self._write(entry, array)
        return {"entry": entry}

    def _write(self, name: str, array: np.ndarray) -> None:
        entry = zipfile.ZipInfo(f"{name}.npy")
        header = _ENTRY_HEADER.size + len(entry.filename) + 4 + _ZIP64_BYTES
        padding = -(self.stream.tell() + header) % _ALIGNMENT
        entry.extra = struct.pack("<HH", _PADDING_ID, padding) + bytes(padding)
        layout = npy.header_data_from_array_1_0(array)
        ordered = array.T if layout["fortran_order"] else array
        with self.container.open(entry, "w", force_zip64=True) as output:
            npy.write_array_header_1_0(output, layout)
            if array.size:
                output.write(np.ascontiguousarray(ordered).reshape(-1).view(np.uint8).data)
