"""Files of one analysis that reach the output folder together."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.dataset.surfaces.gifti import named_hemispheres
from bids_bayes.derivatives import formats
from bids_bayes.derivatives.names import Names
from bids_bayes.derivatives.records import FORMAT_VERSION, AnalysisRecord
from bids_bayes.derivatives.write.atomic import write_files
from bids_bayes.space.domain import MaskedDomain


@dataclass(eq=False)
class Bundle:
    """Each method takes a name from `names.path` and returns it, for the record."""

    names: Names
    geometry: Geometry
    grid: MaskedDomain
    analysis: AnalysisRecord
    files: dict[str, bytes] = field(default_factory=dict)
    _background: Any = field(default=None, repr=False)

    def add(self, name: str, content: bytes) -> str:
        if name in self.files:
            raise ValueError(f"Two results would share the name {name}.")
        self.files[name] = content
        return name

    def record(self, name: str, content: Mapping[str, Any]) -> str:
        return self.add(name, formats.json_bytes(content))

    def image(self, name: str, volume: np.ndarray, sidecar: Mapping[str, Any]) -> str:
        """On a surface, the name that is returned has another extension than .nii.gz."""
        return self._image(name, lambda: volume, sidecar)

    def map(
        self, name: str, values: np.ndarray, sidecar: Mapping[str, Any], fill: float = 0
    ) -> str:
        """An image of (voxels,) or (maps, voxels) values on the grid."""
        places = self._places

        def volume() -> np.ndarray:
            if values.ndim > 1:
                return self.grid.unmask(values, fill)
            flat = np.full(self.grid.mask.size, fill, bool if values.dtype == bool else np.float32)
            flat[places] = values
            return flat.reshape(self.geometry.shape, order="F")

        return self._image(name, volume, sidecar)

    @contextmanager
    def encoding_on(self, threads: int) -> Iterator[None]:
        """Within this block images are encoded in the background, and their files are empty."""
        with ThreadPoolExecutor(threads) as pool:
            pending: list[tuple[list[str], Future[list[bytes]]]] = []
            self._background = (pool, pending) if threads > 1 else None
            try:
                yield
            finally:
                self._background = None
        for names, encoded in pending:
            self.files.update(zip(names, encoded.result(), strict=True))

    def table(
        self,
        name: str,
        columns: Mapping[str, Sequence[Any] | np.ndarray],
        sidecar: Mapping[str, Any],
    ) -> str:
        self._sidecar(name.removesuffix(".tsv"), sidecar)
        return self.add(name, formats.tsv(list(columns), list(columns.values())))

    def write(self, output_dir: Path) -> None:
        """Records come last, so that a record never names a file that is not there."""
        ordered = sorted(self.files, key=lambda name: name.endswith("_record.json"))
        write_files({output_dir / name: self.files[name] for name in ordered})
        # An earlier result's other hemisphere would be read as part of this one.
        for name in (name for name in ordered if name.endswith(".func.gii")):
            for other in named_hemispheres(Path(name)).values():
                if other.as_posix() not in self.files:
                    (output_dir / other).unlink(missing_ok=True)

    def _image(
        self, name: str, volume: Callable[[], np.ndarray], sidecar: Mapping[str, Any]
    ) -> str:
        def encode() -> list[bytes]:
            return formats.image_bytes(name, volume(), self.geometry)

        names = formats.image_names(name, self.geometry)
        contents = [b""] * len(names) if self._background else encode()
        for each, content in zip(names, contents, strict=True):
            self._sidecar(each.rsplit(".", 2)[0], sidecar)
            self.add(each, content)
        if self._background:
            pool, pending = self._background
            pending.append((names, pool.submit(encode)))
        return names[0]

    @cached_property
    def _places(self) -> np.ndarray:
        """Where each voxel lies in a file."""
        return np.ravel_multi_index(np.nonzero(self.grid.mask), self.geometry.shape, order="F")

    def _sidecar(self, stem: str, content: Mapping[str, Any]) -> None:
        provenance: dict[str, Any] = {
            "Sources": self.analysis["Sources"],
            "Versions": self.analysis["Versions"],
            "FormatVersion": FORMAT_VERSION,
        }
        if "SkippedRuns" in self.analysis:
            provenance["SkippedRuns"] = self.analysis["SkippedRuns"]
        self.record(f"{stem}.json", {**content, **provenance})
