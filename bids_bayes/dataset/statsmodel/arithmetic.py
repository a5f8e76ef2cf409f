"""The transformations that compute on values. pybids does the computing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bids_bayes.dataset.statsmodel.instructions import MERGING, Instruction
from bids_bayes.dataset.statsmodel.responses import at_scans
from bids_bayes.dataset.statsmodel.variables import Variable
from bids_bayes.errors import DataError

NAMES = (*MERGING, "Demean", "Lag", "Not", "Orthogonalize", "Scale", "Threshold")
CENTRING = ("Demean", "Orthogonalize", "Scale")


def compute(
    instruction: Instruction, variables: Sequence[Variable], frame_times: np.ndarray | None
) -> Variable:
    """`variables` are all the inputs of a merge, or one input and what it is made orthogonal to."""
    name, arguments = instruction.name, instruction.arguments
    variables = _aligned(variables, frame_times, instruction.where)
    first = replace(variables[0], task=any(each.task for each in variables))
    table = np.column_stack([each.values for each in variables])
    known = ~np.isnan(table)
    rows = known.all(axis=1)
    if first.onsets is not None and name in ("And", "Or", "Sum", "Orthogonalize"):
        # An event that is not there contributes nothing.
        rows = known[:, 0] if name == "Orthogonalize" else known.any(axis=1)
        table = np.nan_to_num(table)
    elif first.onsets is None and "ReplaceNa" in arguments:
        rows[:] = True
    if name == "Lag" and first.task and first.onsets is None:
        raise DataError(f"{instruction.where}: Lag after Convolve is not supported. Swap them.")
    values = np.full(len(table), np.nan)
    if name == "Scale" and np.unique(table[rows & known[:, 0]]).size < 2:
        values[rows] = _scale_constant(instruction, table[rows, 0])
    elif rows.any():
        values[rows] = _run_pybids(instruction, table[rows])
    # Rounding error must not become a regressor.
    before, after = np.nan_to_num(np.abs([table[:, 0], values])).max(axis=1, initial=0)
    if name in ("Demean", "Orthogonalize") and after < 1e-10 * before:
        values[rows] = 0
    return first.holding(values)


def _scale_constant(instruction: Instruction, values: np.ndarray) -> np.ndarray:
    """pybids refuses a constant, but a modulator may well not vary within one run."""
    arguments = instruction.arguments
    if arguments.get("ReplaceNa") == "before" and np.unique(np.nan_to_num(values)).size > 1:
        return _run_pybids(instruction, np.nan_to_num(values)[:, None])
    if arguments.get("Demean", True):
        return np.zeros(len(values))
    if arguments.get("Rescale", True) and np.nan_to_num(values).any():
        raise DataError(f"{instruction.where}: a constant cannot be rescaled. Set Rescale false.")
    return np.nan_to_num(values)


def _aligned(
    variables: Sequence[Variable], frame_times: np.ndarray | None, where: str
) -> Sequence[Variable]:
    if frame_times is None:
        return variables
    if any(each.onsets is None for each in variables):
        return [at_scans(each, frame_times, where) for each in variables]
    timings = [np.array([each.onsets, each.durations]) for each in variables]
    if not all(np.array_equal(timings[0], each, equal_nan=True) for each in timings):
        raise DataError(f'{where}: the variables differ in timing. Add "Dense": true.')
    return variables


def _run_pybids(instruction: Instruction, table: np.ndarray) -> np.ndarray:
    """pybids sees placeholders, since it reads some characters of a name as wildcards."""
    import pandas as pd  # These are slow to import, and most analyses do without them.
    from bids.modeling.transformations import TransformerManager
    from bids.variables import BIDSVariableCollection

    names = [f"v{position}" for position in range(table.shape[1])]
    entities = pd.DataFrame({"subject": range(len(table))})
    collection = BIDSVariableCollection.from_df(pd.DataFrame(table, columns=names), entities)
    step = {**instruction.arguments, "Name": instruction.name, "Input": names, "Output": ["out"]}
    if instruction.name == "Orthogonalize":
        step |= {"Input": names[:1], "Other": names[1:]}
        for name in names:  # It indexes with these, and takes the columns of a frame.
            collection[name].index = pd.RangeIndex(len(table))
        if len(table) == 1 or len(names) == 1:
            return table[:, 0]
    try:
        TransformerManager(keep_history=False).transform(collection, [step])
    except (ValueError, RuntimeError) as error:
        raise DataError(f"{instruction.where}: {error}") from None
    return np.asarray(collection["out"].values, float).ravel()
