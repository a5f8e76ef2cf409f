"""The simulation in section 4.1 of Zhang et al. (2016), and runs with delayed responses."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bids_bayes.design.hrf import convolve
from bids_bayes.design.matrix import make_design
from bids_bayes.design.types import Contrast, Events, RunDesign
from bids_bayes.models.base.data import ParticipantData, Run
from bids_bayes.models.hdp.response import CANONICAL_PEAK, poisson_response
from bids_bayes.models.shared.wavelets import wavelet_basis
from bids_bayes.space.grid import Grid

CONDITION = "task"
# Left, top, right and bottom on a 30 × 30 slice. The paper gives only their areas.
_RECTANGLES = ((3, 3, 14, 14), (17, 4, 27, 14), (9, 15, 21, 27), (22, 12, 27, 27))
_PERIOD = 16.0
_DELAYS = np.linspace(0, 8, 161)


@dataclass(frozen=True, eq=False)
class HdpStudy:
    """The truth; maps are (subjects, voxels). Time series are made on request."""

    grid: Grid
    design: RunDesign
    groups: np.ndarray
    atoms: np.ndarray
    effect: np.ndarray
    delay: np.ndarray
    innovation: np.ndarray
    memory: np.ndarray
    seed: int

    def participant(self, subject: int) -> ParticipantData:
        times, events = self.design.frame_times, self.design.events[CONDITION]
        responses = np.array([convolve(events, times, poisson_response(each)) for each in _DELAYS])
        signal = responses[np.searchsorted(_DELAYS, self.delay[subject])].T * self.effect[subject]
        matrix, scales = wavelet_basis(len(times), "db4")
        # Scale m holds 2**m coefficients, as in Wornell and Oppenheim (1992).
        decay = 2 ** -np.outer(np.maximum(scales - 1, 0), self.memory[subject])
        white = np.random.default_rng([self.seed, 1, subject]).normal(size=signal.shape)
        bold = signal + matrix.T @ (white * np.sqrt(self.innovation[subject] * decay))
        run = Run((bold - bold.mean(axis=0)).astype(np.float32), self.design)
        return ParticipantData(self.grid, (run,), (Contrast(CONDITION, ({CONDITION: 1.0},)),))


def simulate_study(
    seed: int, n_subjects: int = 30, shape: tuple[int, int, int] = (30, 30, 1), n_scans: int = 256
) -> HdpStudy:
    """The defaults are the paper's. A scan takes 1 s, and the patterns stretch to fill `shape`."""
    rng = np.random.default_rng(seed)
    x, y = (np.indices(shape)[axis].ravel() * 30 // shape[axis] for axis in (0, 1))
    patterns = np.array([(x >= a) & (y >= b) & (x < c) & (y < d) for a, b, c, d in _RECTANGLES])
    groups = (
        (4 * np.arange(n_subjects) + 3) // n_subjects if n_subjects > 3 else np.arange(n_subjects)
    )
    size = (n_subjects, len(x))
    atoms = rng.normal(size=10)
    onsets = np.arange(0, n_scans, _PERIOD)
    events = Events(onsets, np.full(len(onsets), _PERIOD / 2), np.ones(len(onsets)))
    return HdpStudy(
        grid=Grid(np.ones(shape, bool)),
        design=make_design(np.arange(float(n_scans)), {CONDITION: events}, high_pass=0),
        groups=groups,
        atoms=atoms,
        effect=patterns[groups] * rng.choice(atoms, size),
        delay=rng.choice(_DELAYS, size),
        innovation=np.abs(rng.normal(size=size)),
        memory=rng.uniform(size=size),
        seed=seed,
    )


def delayed_run(
    design: RunDesign,
    effects: Mapping[str, np.ndarray],
    noise: np.ndarray,
    delay: np.ndarray | float = CANONICAL_PEAK,
) -> Run:
    """Conditions act with their (voxels,) `effects`, through SPM's response with this peak time."""
    bold, delays = noise.astype(np.float32), np.broadcast_to(delay, noise.shape[1])
    for each in np.unique(delays):
        for name, effect in effects.items():
            column = convolve(design.events[name], design.frame_times - (each - CANONICAL_PEAK))
            bold += np.outer(column, effect * (delays == each)).astype(np.float32)
    return Run(bold - bold.mean(axis=0), design)
