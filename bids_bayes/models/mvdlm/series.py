"""A participant's time series with the nuisance removed, and their stored form."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from bids_bayes.design.matrix import orthonormal_basis, task_names
from bids_bayes.design.types import Contrast, RunDesign
from bids_bayes.errors import DataError
from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.base.data import ParticipantData
from bids_bayes.models.base.results import Stored
from bids_bayes.models.shared.temporal import ar1

_CHUNK = 4096
_LARGEST_CODE = 127


@dataclass(frozen=True, eq=False)
class Scans:
    """The design, with a row for every scan of every run. A pilot's runs are numbered below 0.

    `nuisance` is an orthonormal basis within each run, padded with zero columns.
    """

    conditions: np.ndarray
    task: np.ndarray
    nuisance: np.ndarray
    keep: np.ndarray
    run: np.ndarray
    time: np.ndarray

    @classmethod
    def of(cls, designs: Sequence[RunDesign]) -> "Scans":
        names = task_names(designs)
        bases = [orthonormal_basis(d.nuisance * d.keep[:, None]) for d in designs]
        return cls(
            conditions=np.array(names),
            task=np.vstack([design.columns(names) for design in designs]),
            nuisance=_stack_padded(bases),
            keep=np.concatenate([design.keep for design in designs]),
            run=np.repeat(np.arange(len(designs)), [len(design.keep) for design in designs]),
            time=np.concatenate([design.frame_times for design in designs]),
        )

    @classmethod
    def read(cls, stored: Stored) -> "Scans":
        return cls(**{field.name: stored.arrays[field.name] for field in fields(cls)})

    @property
    def runs(self) -> list[slice]:
        edges = [0, *(np.flatnonzero(np.diff(self.run)) + 1), len(self.run)]
        return [slice(start, stop) for start, stop in zip(edges, edges[1:], strict=False)]

    @property
    def repetition_time(self) -> float:
        """The shortest of the participant's own runs."""
        own = [self.time[rows] for rows in self.runs if self.run[rows.start] >= 0]
        return float(min(np.mean(np.diff(times)) for times in own if len(times) > 1))

    def steps(self, step_length: float | None) -> np.ndarray:
        """Each scan's step: by the time since its run began, or without a length, its number."""
        steps, own = np.arange(len(self.run)), self.run >= 0
        if step_length:
            for rows in self.runs:
                steps[rows] = np.rint((self.time[rows] - self.time[rows][0]) / step_length)
            steps[own] += steps[~own].max(initial=-1) + 1
        return steps

    def columns(self, conditions: Sequence[str]) -> np.ndarray:
        """The task columns in this order, zero for a condition that never occurs."""
        return self.task @ (self.conditions[:, None] == np.array(conditions))

    def sorted(self) -> "Scans":
        """With the conditions in alphabetical order, whichever came first in the runs."""
        order = np.argsort(self.conditions)
        return replace(self, conditions=self.conditions[order], task=self.task[:, order])

    def clean(self, values: np.ndarray) -> np.ndarray:
        """`values` less each run's nuisance, and zero at censored scans."""
        cleaned = np.where(self.keep[:, None], values, 0)
        for rows in self.runs:
            basis = self.nuisance[rows].astype(cleaned.dtype)
            cleaned[rows] -= basis @ (basis.T @ cleaned[rows])
        cleaned[~self.keep] = 0
        return cleaned

    def whiten(self, values: np.ndarray, coefficient: float) -> np.ndarray:
        """Remove AR(1) correlation from the kept scans of each run."""
        white = values.copy()
        for rows in self.runs:
            kept = rows.start + np.flatnonzero(self.keep[rows])
            white[kept] = ar1.whiten(values[kept], coefficient, kept)
        return white

    def log_jacobian(self, coefficient: float) -> float:
        """Of `whiten`."""
        gaps = np.concatenate([np.diff(np.flatnonzero(self.keep[rows])) for rows in self.runs])
        return float(-np.log1p(-(coefficient ** (2 * gaps))).sum() / 2)

    def only(self, rows: np.ndarray) -> "Scans":
        """These rows alone, which must include the start of each run that they touch."""
        if rows.all():
            return self
        shorter = Scans(
            self.conditions,
            *(each[rows] for each in (self.task, self.nuisance, self.keep, self.run, self.time)),
        )
        bases = [orthonormal_basis(shorter.nuisance[run]) for run in shorter.runs]
        return replace(shorter, nuisance=_stack_padded(bases))

    def after(self, pilot: "Scans") -> "Scans":
        """These scans, preceded by those of a pilot."""
        conditions = list(dict.fromkeys([*self.conditions, *pilot.conditions]))
        return Scans(
            conditions=np.array(conditions),
            task=np.vstack([pilot.columns(conditions), self.columns(conditions)]),
            nuisance=_stack_padded([pilot.nuisance, self.nuisance]),
            keep=np.concatenate([pilot.keep, self.keep]),
            run=np.concatenate([pilot.run - pilot.run.max() - 1, self.run]),
            time=np.concatenate([pilot.time, self.time]),
        )


@dataclass(frozen=True, eq=False)
class Series:
    """Cleaned data, `values * scale`, as (scans, voxels), and each voxel's variance."""

    scans: Scans
    values: np.ndarray
    scale: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, scans: Scans, values: np.ndarray) -> "Series":
        squares = np.einsum("tv,tv->v", values, values, dtype=np.float64)
        variance = (squares / scans.keep.sum()).astype(np.float32)
        return cls(scans, values, np.ones_like(variance), variance)

    @classmethod
    def read(cls, stored: Stored) -> "Series":
        voxels = stored.voxel_arrays
        return cls(Scans.read(stored), voxels["series"], voxels["scale"], voxels["variance"])

    def rounded(self) -> "Series":
        """One byte a value. The rounding error is about 1% of a voxel's standard deviation."""
        reach = np.maximum(self.values.max(axis=0), -self.values.min(axis=0))
        step = np.where(reach > 0, reach / _LARGEST_CODE, 1).astype(np.float32)
        codes = np.empty(self.values.shape, np.int8)
        for scan, row in enumerate(self.values):
            codes[scan] = np.rint(row / step)
        return replace(self, values=codes, scale=self.scale * step)

    def stored(self, contrasts: Sequence[Contrast]) -> Stored:
        names = tuple(self.scans.conditions)
        arrays = {field.name: getattr(self.scans, field.name) for field in fields(Scans)}
        arrays["contrasts"] = np.array([contrast.name for contrast in contrasts])
        arrays["weights"] = np.array([contrast.vector(names) for contrast in contrasts])
        return Stored(
            arrays, {"series": self.values, "scale": self.scale, "variance": self.variance}
        )


def clean_series(data: ParticipantData, context: Context) -> Series:
    scans = Scans.of([run.design for run in data.runs])
    values = np.empty((len(scans.keep), data.domain.n_voxels), np.float32)

    def clean(voxels: slice) -> None:
        values[:, voxels] = scans.clean(np.vstack([run.bold[:, voxels] for run in data.runs]))

    context.map(clean, chunks(data.domain.n_voxels, _CHUNK))
    return Series.of(scans, values)


def white_noise(scans: Scans, n_voxels: int, rng: np.random.Generator) -> Series:
    noise = rng.standard_normal((len(scans.keep), n_voxels), dtype=np.float32)
    return Series.of(scans, scans.clean(noise))


def read_pilot(stored: Stored, series: Series, source: object) -> tuple[Series, np.ndarray]:
    """`series` preceded by the pilot's, and the voxels that the pilot has.

    To filter the pilot first is to take its last posterior as the prior, as in section 4.
    """
    if "series" not in stored.voxel_arrays or "conditions" not in stored.arrays:
        raise DataError(
            f"{source} (mvdlm.pilot) holds no dynamic model. Give the *_model-mvdlm_stats.npz "
            "that a participant-level run with --estimator mvdlm wrote."
        )
    pilot = Series.read(stored)
    if not set(pilot.scans.conditions) & set(series.scans.conditions):
        raise DataError(
            f"{source} (mvdlm.pilot) has the conditions {', '.join(pilot.scans.conditions)}, and "
            f"these data have {', '.join(series.scans.conditions)}. Use the same names in both."
        )
    if np.array_equal(pilot.variance, series.variance):
        raise DataError(
            f"{source} (mvdlm.pilot) was fitted to these very data, which would count twice. Give "
            "a pilot from other runs, or leave this participant out with --participant-label."
        )
    covered = pilot.variance > 0
    values = np.vstack([pilot.values, series.values], dtype=np.float32)
    head = values[: len(pilot.values)]
    head *= pilot.scale
    head[:, ~covered] = 0
    return Series.of(series.scans.after(pilot.scans), values), covered


def _stack_padded(blocks: Sequence[np.ndarray]) -> np.ndarray:
    width = max(block.shape[1] for block in blocks)
    return np.vstack([np.pad(block, ((0, 0), (0, width - block.shape[1]))) for block in blocks])
