"""How well an estimator's effect map predicts the GLM's map of data that it has not seen."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bids_bayes.checks.refit import refit, with_maps
from bids_bayes.design.matrix import independent_columns, is_estimable, orthonormal_basis
from bids_bayes.design.types import RunDesign
from bids_bayes.models.base.configuration import Configuration
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import GroupData, ParticipantData, Run, Sample, Summary
from bids_bayes.models.base.results import Key
from bids_bayes.models.fitting import Data, summarize, without_f_contrasts

SMOOTHING_MM = (0, 4, 6, 8, 12)
_LEAST_DOF = 10


def halves(data: Data) -> tuple[Data, Data]:
    """Alternate runs, the halves of a single run, or alternate subjects of each kind.

    Both keep only the effects that both can estimate.
    """
    data, _ = without_f_contrasts(data)
    if isinstance(data, GroupData):
        return _group_halves(data)  # type: ignore[return-value]
    return _participant_halves(data)


def target(train: Data, test: Data, key: Key) -> Summary:
    """The map to predict, with the standard errors that weigh its voxels."""
    held_out = test.summaries[key]
    if isinstance(test, ParticipantData):
        return held_out
    # Half a group estimates variances so poorly that a few voxels would decide the score.
    both = np.hypot(held_out.standard_error, train.summaries[key].standard_error)
    return replace(held_out, standard_error=both / np.sqrt(2))


def held_out_r2(prediction: np.ndarray, held_out: Summary) -> float:
    """The share of the held-out map's sum of squares explained, weighted by inverse variance."""
    error = (held_out.effect - prediction) / held_out.standard_error
    total = held_out.effect / held_out.standard_error
    return float(1 - np.sum(error.astype(float) ** 2) / np.sum(total.astype(float) ** 2))


def cross_validate(
    data: Data, configurations: Sequence[Configuration], context: Context
) -> dict[str, list]:
    """The mean score of both directions. The table has no rows if the data cannot be halved."""
    scores: dict[tuple[Key, str, int], list[float]] = {}
    first, second = halves(data)
    if first.contrasts if isinstance(first, ParticipantData) else first.samples:
        first, second = summarize(first, context.quiet()), summarize(second, context.quiet())
        for fold in context.track((0, 1), "cross-validation"):
            train, test = (first, second) if fold else (second, first)
            for row, prediction in _predict(train, configurations, context.branch("fold", fold)):
                scores.setdefault(row, []).append(
                    held_out_r2(prediction, target(train, test, row[0]))
                )
    return {
        "contrast": [key.contrast for key, _, _ in scores],
        "term": [" ".join(filter(None, key[1:4])) or None for key, _, _ in scores],
        "estimator": [name for _, name, _ in scores],
        "smoothing_mm": [fwhm for _, _, fwhm in scores],
        "r2": [np.mean(each) for each in scores.values()],
        "folds": [len(each) for each in scores.values()],
    }


def _predict(
    train: Data, configurations: Sequence[Configuration], context: Context
) -> Iterator[tuple[tuple[Key, str, int], np.ndarray]]:
    for configuration in configurations:
        if configuration.name != "glm":
            for key, posterior in refit(configuration, train, context).items():
                yield (key, configuration.name, 0), posterior.effect
            continue
        # The joint fit of the runs, which the other models start from and is the harder to beat.
        for key, summary in train.summaries.items():
            for fwhm in SMOOTHING_MM:
                yield (key, "glm", fwhm), train.domain.local_mean(summary.effect, fwhm)


def _participant_halves(data: ParticipantData) -> tuple[ParticipantData, ParticipantData]:
    parts: tuple[tuple[Run, ...], ...] = (data.runs[0::2], data.runs[1::2])
    if len(data.runs) == 1:
        middle = len(data.runs[0].bold) // 2
        parts = tuple((_cut(data.runs[0], part),) for part in (slice(middle), slice(middle, None)))
    designs = [[run.design for run in runs] for runs in parts]
    usable = all(_dof(design) >= _LEAST_DOF for each in designs for design in each)
    contrasts = tuple(
        contrast
        for contrast in data.contrasts
        if usable and all(is_estimable(contrast, each) for each in designs)
    )
    first, second = (ParticipantData(data.domain, runs, contrasts, glm=data.glm) for runs in parts)
    return first, second


def _dof(design: RunDesign) -> int:
    matrix = np.column_stack([design.nuisance, design.task])[design.keep]
    return len(matrix) - len(independent_columns(matrix))


def _cut(run: Run, scans: slice) -> Run:
    """Part of a run, with as many drift terms as its length needs."""
    design = run.design
    keep = design.keep[scans]
    count = len(keep)
    drift = np.char.startswith(design.nuisance_names, "drift_")
    phase = np.pi * (np.arange(count) + 0.5) / count
    cosines = np.cos(np.outer(phase, np.arange(1, (drift.sum() + 1) // 2 + 1)))
    nuisance = np.column_stack([design.nuisance[scans][:, ~drift], cosines])
    nuisance = nuisance[:, independent_columns(nuisance[keep])]
    task = design.task[scans]
    # The tail of a response from the other half does not make a condition estimable.
    present = np.abs(task[keep]).max(axis=0, initial=0) > 0.2 * np.abs(design.task).max(axis=0)
    names = tuple(name for name, there in zip(design.task_names, present, strict=True) if there)
    cut = RunDesign(
        design.frame_times[scans],
        task[:, present],
        names,
        nuisance,
        tuple(f"nuisance_{position}" for position in range(nuisance.shape[1])),
        keep,
        {name: events for name, events in design.events.items() if name in names},
    )
    return Run(run.bold[scans] - run.bold[scans][keep].mean(axis=0), cut, run.baseline)


def _group_halves(data: GroupData) -> tuple[GroupData, GroupData]:
    splits: Mapping[int, list[tuple[Sample, np.ndarray]]] = {0: [], 1: []}
    for sample in data.samples:
        design, people = sample.design, sample.design.person_of_row
        # Factors sort first, so that each half gets its share of every group.
        firsts = design.matrix[np.unique(people, return_index=True)[1]]
        order = np.lexsort(sorted(firsts.T, key=lambda column: -len(np.unique(column))))
        rows = [np.flatnonzero(np.isin(people, order[half::2])) for half in (0, 1)]
        if all(_can_estimate(design.matrix[each], people[each]) for each in rows):
            maps = data.effects(sample)
            for half, members in enumerate(rows):
                splits[half].append(
                    (replace(sample, design=design.of_rows(members)), maps[members])
                )
    first, second = (
        with_maps(data, [sample for sample, _ in each], [maps for _, maps in each])
        for each in splits.values()
    )
    return first, second


def _can_estimate(matrix: np.ndarray, people: np.ndarray) -> bool:
    return len(set(people)) - 1 > matrix.shape[1] == orthonormal_basis(matrix).shape[1]
