"""Files of one analysis that reach the output folder together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.derivatives import formats
from bids_bayes.derivatives.names import Names
from bids_bayes.derivatives.records import FORMAT_VERSION, AnalysisRecord
from bids_bayes.derivatives.write.atomic import write_files
from bids_bayes.space.grid import Grid


@dataclass(eq=False)
class Bundle:
    """Each method takes a name from `names.path` and returns it, for the record."""

    names: Names
    geometry: Geometry
    grid: Grid
    analysis: AnalysisRecord
    files: dict[str, bytes] = field(default_factory=dict)

    def add(self, name: str, content: bytes) -> str:
        if name in self.files:
            raise ValueError(f"Two results would share the name {name}.")
        self.files[name] = content
        return name

    def record(self, name: str, content: Mapping[str, Any]) -> str:
        return self.add(name, formats.json_bytes(content))

    def image(self, name: str, volume: np.ndarray, sidecar: Mapping[str, Any]) -> str:
        self._sidecar(name.removesuffix(".nii.gz"), sidecar)
        return self.add(name, formats.nifti(volume, self.geometry))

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

    def _sidecar(self, stem: str, content: Mapping[str, Any]) -> None:
        provenance: dict[str, Any] = {
            "Sources": self.analysis["Sources"],
            "Versions": self.analysis["Versions"],
            "FormatVersion": FORMAT_VERSION,
        }
        if "SkippedRuns" in self.analysis:
            provenance["SkippedRuns"] = self.analysis["SkippedRuns"]
        self.record(f"{stem}.json", {**content, **provenance})
