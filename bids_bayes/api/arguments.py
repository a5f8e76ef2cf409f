"""nilearn's arguments: what each means here, and the refusal of those that mean nothing."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from bids_bayes.errors import UsageError, closest_first

_RESAMPLE = "Resample the images first, with nilearn.image.resample_img."
_CACHE = "A fitted model keeps its results, and the nipype interfaces keep theirs on disk."
OWN_DESIGN = "Make the design with nilearn, and pass it to fit as design_matrices."

# For each, the values that ask for nothing, and what to do instead of any other.
_UNHONOURED: dict[str, tuple[tuple[Any, ...], str]] = {
    "target_affine": ((None,), _RESAMPLE),
    "target_shape": ((None,), _RESAMPLE),
    "memory": ((None,), _CACHE),
    "memory_level": ((1,), _CACHE),
    "minimize_memory": ((True,), "Residuals and predictions are never kept."),
    "reports": ((True, False), "The command bids-bayes writes reports."),
    "drift_order": ((1,), OWN_DESIGN),
    "fir_delays": ((None,), OWN_DESIGN),
    "min_onset": ((-24,), "Every event counts, so drop those that you do not want."),
    "standardize": ((False, None), "Effects are in percent of each voxel's mean."),
    "signal_scaling": ((0,), "Data with a baseline are scaled to percent of each voxel's mean."),
    "bins": ((100,), "The noise model uses no bins."),
}
SECOND_LEVEL = (
    *("target_affine", "target_shape", "memory", "memory_level", "minimize_memory", "reports"),
)
FIRST_LEVEL = tuple(name for name in _UNHONOURED if name != "bins")


def refuse(owner: str, given: Mapping[str, Any], of_nilearn: tuple[str, ...]) -> None:
    for name, value in given.items():
        if name not in of_nilearn:
            raise UsageError(f"{owner} has no argument {name}. See help({owner.split('.')[0]}).")
        neutral, remedy = _UNHONOURED[name]
        if not any(type(value) is type(each) and value == each for each in neutral):
            raise UsageError(f"{owner} does not honour nilearn's {name}. Leave it out. {remedy}")


def choice(name: str, value: Any, valid: tuple[Any, ...], remedy: str = "") -> Any:
    if not isinstance(value, str | None) or value not in valid:
        options = closest_first(str(value), map(repr, valid))
        raise UsageError(f"{name} cannot be {value!r}. Valid: {options}. {remedy}".strip())
    return value


def number(name: str, value: Any, low: float = 0, high: float = math.inf, unit: str = "") -> float:
    if not isinstance(value, numbers.Real) or not low <= float(value) <= high or math.isinf(value):
        limits = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
        raise UsageError(f"{name} cannot be {value!r}. Give one number {limits}{unit}.")
    return float(value)


def seed_of(random_state: Any) -> int:
    if random_state is None:
        return int(np.random.default_rng().integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    if not isinstance(random_state, numbers.Integral) or int(random_state) < 0:
        raise UsageError(f"random_state cannot be {random_state!r}. Give a whole number from 0.")
    return int(random_state)
