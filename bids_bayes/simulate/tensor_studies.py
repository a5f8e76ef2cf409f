"""The simulations of Spencer et al. (2020) and of Guhaniyogi and Spencer (2021), as arrays."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bids_bayes.design.matrix import make_design
from bids_bayes.design.types import Contrast
from bids_bayes.models.base.data import GroupData, ParticipantData, Run, Subject, group_of
from bids_bayes.models.base.results import Key
from bids_bayes.models.fitting import fit, summarize
from bids_bayes.simulate.noise import smooth_noise, spheres
from bids_bayes.space.grid import Grid

TASK = Contrast("task", ({"task": 1.0},))
INTERCEPT = Contrast("intercept", ({"intercept": 1.0},))
PARTICIPANT_KEY, GROUP_KEY = Key(TASK.name), Key(TASK.name, INTERCEPT.name)

# The paper gives no scale. At this SD the group GLM with FDR has the paper's sensitivity.
REGRESSOR_SD = 2.32
CONNECTED_PAIRS = ((0, 1), (2, 3))


@dataclass(frozen=True, eq=False)
class GroupStudy:
    """`partial_correlations` are those of the region effects, in `np.triu_indices` order."""

    data: GroupData
    effect: np.ndarray
    partial_correlations: np.ndarray


def group_study(
    rng: np.random.Generator,
    *,
    n_subjects: int = 20,
    n_scans: int = 100,
    n_regions: int = 10,
    side: int = 10,
    effect_size: float = 0.05,
    correlation: float = 0.9,
    field_sd: float = 0.0,
    amplitude_sd: float = 0.0,
) -> GroupStudy:
    """Table 1 of Spencer et al.: cubic regions, each with one active sphere of radius 1 or 2.

    The paper's subjects share their effect. `field_sd` adds a smooth random field to each one's,
    and `amplitude_sd` lets the height of each of their spheres vary.
    """
    grid = cubic_regions(n_regions, side)
    assert grid.regions is not None
    radii = rng.integers(1, 3, n_regions)
    active = [
        spheres((side,) * 3, [rng.integers(r, side - r, 3).tolist()], r).ravel() for r in radii
    ]
    effect = effect_size * np.concatenate(active)
    covariance = np.eye(n_regions)
    for first, second in CONNECTED_PAIRS:
        covariance[first, second] = covariance[second, first] = correlation
    regressor = block_regressor(n_scans)

    def subject() -> ParticipantData:
        baselines = rng.multivariate_normal(np.zeros(n_regions), covariance, method="cholesky")
        own = effect + field_sd * smooth_noise(rng, 1, grid.mask.shape, fwhm=3)[0, grid.mask]
        own += np.concatenate([rng.normal(0, amplitude_sd) * sphere for sphere in active])
        bold = rng.standard_normal((n_scans, len(effect)), np.float32)
        bold += np.outer(regressor, own) + np.r_[0, baselines][grid.regions]
        return participant(grid, bold, regressor)

    data = fitted_group(grid, (subject() for _ in range(n_subjects)))
    # Within disjoint pairs, the partial correlation is the correlation.
    return GroupStudy(data, effect, covariance[np.triu_indices(n_regions, 1)])


def single_subject_study(
    rng: np.random.Generator,
    n_scans: int,
    contrast_to_noise: float,
    mean_side: float = 30,
    autocorrelation: float = 0.3,
) -> tuple[ParticipantData, np.ndarray]:
    """Section 3 of Guhaniyogi and Spencer: a slice of random size with one active disc.

    Returns the data and the true effect. The innovations have variance 1.
    """
    shape = (*np.maximum(rng.poisson(mean_side, 2), 3).tolist(), 1)
    radius = max(1, min(shape[:2]) // 6)
    centre = [*(int(rng.integers(radius, length - radius)) for length in shape[:2]), 0]
    effect = contrast_to_noise * spheres(shape, [centre], radius).ravel()
    regressor = _double_gamma(n_scans, (0.12 * n_scans, 2.0), (0.5 * n_scans, 1.0), 0.5)
    noise = rng.standard_normal((n_scans, len(effect)))
    noise[0] /= np.sqrt(1 - autocorrelation**2)
    for scan in range(1, n_scans):
        noise[scan] += autocorrelation * noise[scan - 1]
    bold = np.outer(regressor, effect) + noise
    return summarize(participant(Grid(np.ones(shape, bool)), bold, regressor)), effect


def cubic_regions(n_regions: int, side: int) -> Grid:
    """Cubes in a row, each followed by an empty plane so that no two touch."""
    mask = np.ones((n_regions * (side + 1), side, side), bool)
    mask[side :: side + 1] = False
    regions = np.repeat(np.arange(1, n_regions + 1), side**3)
    names = tuple(f"region{number}" for number in range(1, n_regions + 1))
    return Grid(mask, regions=regions, region_names=names)


def block_regressor(n_scans: int, period: int = 30) -> np.ndarray:
    phase = np.arange(n_scans) % period
    response = _double_gamma(n_scans, (6.0, 0.9), (12.0, 0.9), 0.35)
    regressor = np.convolve((phase > 0) & (phase < period / 2), response)[:n_scans]
    return REGRESSOR_SD * regressor / regressor.std()


def participant(grid: Grid, bold: np.ndarray, regressor: np.ndarray) -> ParticipantData:
    """One run with an intercept and no drift, in the units of `bold`."""
    times = np.arange(len(bold), dtype=float)
    design = make_design(times, {}, regressors={TASK.name: regressor}, high_pass=0)
    baseline = bold.mean(axis=0)
    run = Run((bold - baseline).astype(np.float32), design, baseline)
    return ParticipantData(grid, (run,), (TASK,))


def fitted_group(grid: Grid, participants: Iterable[ParticipantData]) -> GroupData:
    """The group mean of the first contrast, from what each participant's GLM would store."""
    subjects = {}
    for number, data in enumerate(participants, 1):
        label, glm = f"sub-{number:02}", fit("glm", data)
        estimate = next(iter(glm.posteriors.values()))
        assert glm.stored is not None
        name = data.contrasts[0].name
        subjects[label] = Subject(
            label, {name: estimate.effect}, {name: estimate.variance}, {"glm": glm.stored}
        )
    return summarize(group_of(grid, list(subjects.values()), name))


def _double_gamma(
    length: int, peak: tuple[float, float], undershoot: tuple[float, float], ratio: float
) -> np.ndarray:
    """Glover's response. Each lobe is (shape, dispersion), and peaks at their product."""
    time = np.arange(length, dtype=float)

    def lobe(shape: float, dispersion: float) -> np.ndarray:
        return (time / (shape * dispersion)) ** shape * np.exp(shape - time / dispersion)

    return lobe(*peak) - ratio * lobe(*undershoot)
