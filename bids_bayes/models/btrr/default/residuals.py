"""A participant's noise maps: what the residuals look like at a contrast's own frequencies."""

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from bids_bayes.design.matrix import informed_directions, orthonormal_basis, residualize, task_names
from bids_bayes.design.types import Contrast
from bids_bayes.memory import unmap_pages
from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.base.data import ParticipantData, Run
from bids_bayes.models.shared.spatial.noise import room_for_maps
from bids_bayes.models.shared.temporal_noise import pooled_noise

MOST_MAPS = 48
_SAMPLED_VOXELS = 1000
_BLOCK = 4096


class Residuals:
    def __init__(self, data: ParticipantData) -> None:
        self.runs, designs = data.runs, [run.design for run in data.runs]
        self.names, self.directions = task_names(designs), informed_directions(designs)
        self.whiteners = [_whitener(run, data) for run in data.runs]
        self.tasks = [
            residualize(
                white @ design.columns(self.names)[design.keep] @ self.directions,
                white @ design.nuisance[design.keep],
            )
            for design, white in zip(designs, self.whiteners, strict=True)
        ]

    def maps(self, contrast: Contrast, error: np.ndarray, context: Context) -> np.ndarray:
        """(voxels, maps): nearly independent maps whose squares sum to the estimate's variance.

        Each is the residual series times a cosine, weighted by that cosine's share of the
        contrast, in units of the standard `error`. A sum above 1 is noise that the GLM missed.
        """
        information = sum(task.T @ task for task in self.tasks)
        combination = np.linalg.solve(information, contrast.vector(self.names) @ self.directions)
        powers = [_spectrum(task @ combination) for task in self.tasks]
        least = np.sort(np.concatenate(powers))[::-1][:MOST_MAPS][-1]
        probes = list(map(_probes, self.runs, self.whiteners, powers, [least] * len(powers)))
        weights = np.concatenate([weights for _, weights in probes])
        weights *= sum(power.sum() for power in powers) / weights.sum()
        # The order of the maps decides the folds, and must not depend on that of the runs.
        places = np.argsort(np.argsort(-weights, kind="stable"))
        cuts = np.cumsum([len(rows) for rows, _ in probes])[:-1]
        parts = [
            (run, (np.sqrt(share)[:, None] * rows).T.astype(np.float32), columns)
            for run, (rows, _), share, columns in zip(
                self.runs, probes, np.split(weights, cuts), np.split(places, cuts), strict=True
            )
        ]
        maps = room_for_maps(len(error), len(weights))

        def fill(voxels: slice) -> None:
            for run, probe, columns in parts:
                scans = slice(None) if run.design.keep.all() else run.design.keep
                maps[voxels, columns] = run.bold[scans, voxels].T @ probe
            maps[voxels] /= np.where(error[voxels] > 0, error[voxels], np.inf)[:, None]

        for part in chunks(len(error), 16 * _BLOCK):
            starts = range(part.start, part.stop, _BLOCK)
            context.map(fill, [slice(start, min(start + _BLOCK, part.stop)) for start in starts])
            for run in self.runs:
                unmap_pages(run.bold)
        return maps


def _whitener(run: Run, data: ParticipantData) -> np.ndarray:
    """For the typical voxel, and scaled to leave its noise with a variance of 1."""
    keep = run.design.keep
    series = run.bold[keep, :: max(1, run.bold.shape[1] // _SAMPLED_VOXELS)]
    white = pooled_noise(series, run.design, data.glm).whitener(0)
    known = white @ np.column_stack([run.design.nuisance, run.design.task])[keep]
    return white / np.median(residualize(white @ series, known).std(axis=0))


def _spectrum(weights: np.ndarray) -> np.ndarray:
    """The power at each cosine, spread over its neighbours, which have the same kind of noise."""
    return gaussian_filter1d(fft.dct(weights, norm="ortho") ** 2, 6.0)


def _probes(
    run: Run, white: np.ndarray, power: np.ndarray, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """Rows that take independent parts of the residuals from the kept scans, and their weights."""
    design = run.design
    basis = orthonormal_basis(white @ np.column_stack([design.nuisance, design.task])[design.keep])
    known, weights = basis.shape[1], []
    cosines = fft.idct(np.eye(len(power)), axis=0, norm="ortho")
    for position in np.argsort(-power, kind="stable")[: np.count_nonzero(power >= least)]:
        rest = cosines[:, position] - basis @ (basis.T @ cosines[:, position])
        if rest @ rest > 1e-3:
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            weights.append(power[position] * (rest @ rest))
    return basis[:, known:].T @ white, np.array(weights)
