"""A work file of a cohort's maps, so that each image is decompressed once and none is kept."""

import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_bayes.errors import OutputError

_VALUE = np.dtype("<f4")


@dataclass(frozen=True, eq=False)
class ScratchMaps(Mapping[str, np.ndarray]):
    """One subject's maps: the `rows` of a file of (maps, `n_voxels`) values."""

    path: Path
    rows: Mapping[str, int]
    n_voxels: int

    def read(self, name: str, voxels: slice) -> np.ndarray:
        # Not a memory map, whose pages would count as this process's memory.
        start, stop, step = voxels.indices(self.n_voxels)
        offset = _VALUE.itemsize * (self.rows[name] * self.n_voxels + start)
        return np.fromfile(self.path, _VALUE, stop - start, offset=offset)[::step]

    def __getitem__(self, name: str) -> np.ndarray:
        return self.read(name, slice(None))

    def __contains__(self, name: object) -> bool:
        return name in self.rows

    def __iter__(self) -> Iterator[str]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)


class Scratch:
    """Maps are added while the mask is still shrinking, and cut to it afterwards, in place."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._masks: list[bytes] = []
        path.write_bytes(b"")

    def add(self, values: np.ndarray, mask: np.ndarray) -> int:
        """Keep the `values` of the flat `mask`'s voxels, and return their row."""
        try:
            with self.path.open("ab") as file:
                file.write(np.ascontiguousarray(values, _VALUE).data)
        except OSError as error:
            raise OutputError(
                f"The group's maps do not fit in {self.path.parent}: {error.strerror}. They take 4 "
                "bytes for each voxel of each map. Give a --work-dir with more room."
            ) from None
        self._masks.append(_packed(mask))
        return len(self._masks) - 1

    def cut(
        self, mask: np.ndarray, change: Callable[[np.ndarray], np.ndarray] | None = None
    ) -> None:
        """Leave the voxels of `mask`, which every row holds, and `change` each row."""
        wanted, last = _packed(mask), b""
        if change is None and set(self._masks) == {wanted}:
            return
        with self.path.open("rb") as source, self.path.open("r+b") as target:
            for packed in self._masks:
                if packed != last:
                    held = np.unpackbits(np.frombuffer(zlib.decompress(packed), np.uint8))
                    kept, last = mask[held[: len(mask)].view(bool)], packed
                values = np.frombuffer(source.read(_VALUE.itemsize * len(kept)), _VALUE)[kept]
                target.write(np.asarray(change(values) if change else values, _VALUE).data)
            target.truncate()
        self._masks = [wanted] * len(self._masks)


def _packed(mask: np.ndarray) -> bytes:
    return zlib.compress(np.packbits(mask).data, 1)
