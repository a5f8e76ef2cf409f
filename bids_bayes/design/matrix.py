"""Assembling the design of a run."""

from collections.abc import Mapping, Sequence

import numpy as np

from bids_bayes.design.hrf import convolve
from bids_bayes.design.types import Contrast, Events, RunDesign, are_even

_TOLERANCE = 1e-7


def make_design(
    frame_times: np.ndarray,
    events: Mapping[str, Events],
    *,
    regressors: Mapping[str, np.ndarray] | None = None,
    confounds: Mapping[str, np.ndarray] | None = None,
    keep: np.ndarray | None = None,
    hrf: str = "spm",
    high_pass: float = 128.0,
) -> RunDesign:
    """A run's design from `events` to convolve and task `regressors` to take as they are.

    Task columns that are zero on every kept scan are left out, as are constant or collinear
    confounds. `high_pass` is a period in seconds; 0 gives no drift terms.
    """
    n_scans = len(frame_times)
    keep = np.ones(n_scans, bool) if keep is None else np.asarray(keep, bool)
    task = {name: convolve(each, frame_times, hrf) for name, each in events.items()}
    task |= regressors or {}
    task = {name: column for name, column in task.items() if np.any(column[keep])}
    nuisance = {"intercept": np.ones(n_scans)} | cosine_drift(frame_times, high_pass)
    for name, column in (confounds or {}).items():
        nuisance[f"{name} (confound)" if name in nuisance else name] = column
    candidates = np.column_stack(list(nuisance.values()))
    independent = independent_columns(candidates[keep])
    return RunDesign(
        frame_times=frame_times,
        task=np.column_stack(list(task.values())) if task else np.empty((n_scans, 0)),
        task_names=tuple(task),
        nuisance=candidates[:, independent],
        nuisance_names=tuple(list(nuisance)[position] for position in independent),
        keep=keep,
        events={name: each for name, each in events.items() if name in task},
        hrf=hrf,
    )


def cosine_drift(frame_times: np.ndarray, high_pass: float) -> dict[str, np.ndarray]:
    """The discrete cosines whose period is at least `high_pass` seconds."""
    n_scans = len(frame_times)
    if high_pass <= 0:
        return {}
    duration = n_scans * (frame_times[-1] - frame_times[0]) / (n_scans - 1)
    order = min(n_scans - 1, int(2 * duration / high_pass + 1e-9))
    steps = (frame_times - frame_times[0]) * n_scans / duration
    phase = np.pi * ((np.arange(n_scans) if are_even(frame_times) else steps) + 0.5) / n_scans
    return {f"drift_{k}": np.sqrt(2 / n_scans) * np.cos(k * phase) for k in range(1, order + 1)}


def independent_columns(matrix: np.ndarray) -> list[int]:
    """Positions of the columns that the columns before them do not explain."""
    basis = np.empty((len(matrix), 0))
    positions = []
    for position, column in enumerate(matrix.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if np.linalg.norm(rest) > _TOLERANCE * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            positions.append(position)
    return positions


def orthonormal_basis(matrix: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the span of the columns, whatever their scales."""
    columns = matrix[:, independent_columns(matrix)]
    return np.linalg.qr(columns / np.linalg.norm(columns, axis=0))[0]


def residualize(values: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """`values` less their least-squares fit on `regressors`, in the precision of `values`."""
    basis = orthonormal_basis(regressors).astype(values.dtype)
    return values - basis @ (basis.T @ values)


def task_names(designs: Sequence[RunDesign]) -> tuple[str, ...]:
    """Every task column of any run, in order of first appearance."""
    return tuple(dict.fromkeys(name for design in designs for name in design.task_names))


def informed_directions(designs: Sequence[RunDesign]) -> np.ndarray:
    """A basis (columns × directions) of the coefficients that the runs can estimate.

    On this basis the task columns are orthonormal, once the nuisance is removed.
    """
    names = task_names(designs)
    raw = [design.columns(names)[design.keep] for design in designs]
    scale = np.linalg.norm(np.vstack(raw), axis=0)
    cleaned = [residualize(x, d.nuisance[d.keep]) for x, d in zip(raw, designs, strict=True)]
    _, singular, right = np.linalg.svd(np.vstack(cleaned) / scale, full_matrices=False)
    informed = singular > 1e-5
    return right[informed].T / singular[informed] / scale[:, None]


def is_estimable(contrast: Contrast, designs: Sequence[RunDesign]) -> bool:
    names = task_names(designs)
    used = {name for row in contrast.rows for name, weight in row.items() if weight}
    if not used or not used <= set(names):
        return False
    scale = np.linalg.norm(np.vstack([d.columns(names)[d.keep] for d in designs]), axis=0)
    weights = (contrast.matrix(names) / scale).T
    rest = residualize(weights, informed_directions(designs) * scale[:, None])
    return bool(np.linalg.norm(rest) < 1e-4 * np.linalg.norm(weights))
