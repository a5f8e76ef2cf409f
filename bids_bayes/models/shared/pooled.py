"""The sufficient statistics of the pooled model, in which every subject has the same effect."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bids_bayes.design.types import Contrast
from bids_bayes.errors import MissingInputError
from bids_bayes.models.base.data import GroupData, Part, Sample, Summary
from bids_bayes.models.base.results import Key
from bids_bayes.models.shared.designs import refuse_partial, refuse_repeated
from bids_bayes.models.shared.summary.contrast import NOISE_MAPS


@dataclass(frozen=True, eq=False)
class Pooled:
    """One term: `effect` has variance σ² / `information` at every voxel.

    `squares` sums each voxel's squared residuals over all scans, and has `dof` degrees of freedom.
    `regressor_means` holds the mean of each subject's regressor.
    """

    effect: np.ndarray
    information: float
    squares: np.ndarray
    dof: float
    regressor_means: dict[str, float]
    noise_maps: np.ndarray

    def summary(self) -> Summary:
        error = np.sqrt(self.squares / (self.dof * self.information)).astype(np.float32)
        return Summary(self.effect, error, self.dof, self.noise_maps)


class _FirstLevel(NamedTuple):
    information: float
    regressor_mean: float
    dof: float


def check_samples(samples: Sequence[Sample], settings: Any, subjects: object = None) -> None:
    """For estimators with a setting `subjects`."""
    if settings.subjects == "pooled":
        model = "A model that pools participants (subjects=pooled, as in --preset paper)"
        refuse_repeated(samples, model)
        refuse_partial(samples, model)


def group_summaries(data: GroupData, pooled: bool) -> Iterator[tuple[Key, Summary]]:
    """Each term's estimate, with the error of fixed effects if `pooled`, else of random ones."""
    for sample in data.samples:
        for term in sample.design.terms:
            key = sample.term_key(term)
            yield key, pool(data, sample, term).summary() if pooled else data.summaries[key]


def pool(data: GroupData, sample: Sample, term: Contrast) -> Pooled:
    """Least squares on all scans of all subjects, from each subject's estimate and design."""
    first = {part: _first_level(data, part) for parts in sample.observations for part in parts}
    spread = np.sqrt(
        [sum(p.weight**2 / first[p].information for p in parts) for parts in sample.observations]
    )
    design = sample.design.matrix / spread[:, None]
    maps = data.effects(sample) / spread[:, None].astype(np.float32)
    solver = np.linalg.pinv(design)
    weights = term.vector(sample.design.column_names) @ solver
    information = 1 / np.sum(weights**2)
    effect = weights.astype(np.float32) @ maps
    maps -= design.astype(np.float32) @ (solver.astype(np.float32) @ maps)

    squares = np.einsum("iv,iv->v", maps, maps, dtype=float)
    dof = float(design.shape[0] - design.shape[1])
    for part in {part.subject: part for part in first}.values():
        # The squares of white noise that would give the GLM's standard errors.
        variances = data.subjects[part.subject].variances[part.contrast].astype(float)
        squares += first[part].dof * first[part].information * variances
        dof += first[part].dof

    # An observation's value of the term's regressor is divided among its parts.
    means = dict.fromkeys(data.subjects, 0.0)
    for parts, value in zip(sample.observations, information * weights * spread, strict=True):
        for part in parts:
            share = part.weight / sum(each.weight**2 for each in parts)
            means[part.subject] += value * share * first[part].regressor_mean
    noise_maps = maps[:NOISE_MAPS] / np.sqrt(squares)
    noise_maps /= np.sqrt(np.mean(noise_maps**2)) or 1.0
    return Pooled(effect, float(information), squares, dof, means, noise_maps.astype(np.float32))


def _first_level(data: GroupData, part: Part) -> _FirstLevel:
    subject = data.subjects[part.subject]
    arrays = subject.stored["glm"].arrays if "glm" in subject.stored else {}
    names = list(arrays.get("contrasts", ()))
    if part.contrast not in names or part.contrast not in subject.variances:
        raise MissingInputError(
            f"Pooling subjects needs this app's own GLM fit of {part.subject}'s contrast "
            f"{part.contrast!r}. Other tools' maps and another --first-level do not give it. "
            "Run the participant level and use --first-level glm, or set subjects=random."
        )
    index = names.index(part.contrast)
    information, mean = arrays["information"][index], arrays["regressor_means"][index]
    return _FirstLevel(float(information), float(mean), float(arrays["dof"]))
