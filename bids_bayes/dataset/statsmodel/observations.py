"""From a Dataset node's design, which may have several rows for a person, to independent ones."""

from collections.abc import Sequence

import numpy as np

from bids_bayes.dataset.group.formula import group_design
from bids_bayes.dataset.group.people import Measurements, Observation, Source
from bids_bayes.dataset.statsmodel.nodes import Input, NodeDesign, is_in_span
from bids_bayes.design.group import GroupDesign
from bids_bayes.design.matrix import independent_columns
from bids_bayes.design.types import Contrast
from bids_bayes.errors import DataError

__all__ = ["Observation", "People"]


class People:
    """The sums of each person's measurements that a node's contrasts ask for."""

    def __init__(self, design: NodeDesign, inputs: Sequence[Input]) -> None:
        self.names = design.names
        sources = [
            Source(each.entities["sub"], (each.contrast, row.tobytes()), each.label, each.contrast)
            for each, row in zip((inputs[i] for i in design.rows), design.matrix + 0, strict=True)
        ]
        self.measurements = measurements = Measurements(sources)
        self.size, self.averaged = measurements.size, measurements.averaged
        self.incomplete = [design.rows[position] for position in measurements.incomplete]
        self.matrix = design.matrix[measurements.firsts]  # (people, measurements, columns)

    def regression(
        self, contrast: Contrast, title: str
    ) -> tuple[tuple[Observation, ...], GroupDesign]:
        """Observations and a design of full rank, on which `contrast` is what the model asks for.

        Each person's measurements are summed as least squares would sum them for this contrast.
        So a paired design becomes a test of differences, whatever the correlation within people.
        """
        test, stacked = contrast.matrix(self.names), np.concatenate(self.matrix)
        if not is_in_span(test, stacked):
            unused = [
                name for name, column in zip(self.names, stacked.T, strict=True) if not column.any()
            ]
            cause = (
                f"{', '.join(unused)} is 0 for everyone" if unused else "its columns are redundant"
            )
            raise DataError(f"{title} cannot estimate {contrast.name}: {cause}. Correct X.")
        sums = np.ones((len(self.matrix), 1, 1))
        if self.size > 1:
            test = test[independent_columns(test.T)]
            weights = (test @ np.linalg.pinv(stacked, rcond=1e-10)).reshape(
                len(test), -1, self.size
            )
            weights = weights.transpose(1, 0, 2)
            if len(test) > 1 and np.linalg.matrix_rank(weights, rtol=1e-8).max() > 1:
                return self._multivariate(contrast, weights, title)
            sums = self._one_sum(weights, title)
        matrix = (sums @ self.matrix)[:, 0]
        matrix[np.abs(matrix) < 1e-9 * np.abs(stacked).max(axis=0)] = 0
        people = np.flatnonzero(sums.any(axis=(1, 2))).tolist()
        if self.size > 1 and not is_in_span(test, matrix):
            raise _unbalanced(title)
        kept = independent_columns(matrix[people])
        columns = {self.names[column]: matrix[people, column] for column in kept}
        rows = tuple({n: w for n, w in row.items() if n in columns} for row in contrast.rows)
        design = group_design(columns, [Contrast(contrast.name, rows, contrast.test)], title)
        return tuple(
            self.measurements.observation(person, sums[person, 0]) for person in people
        ), design

    def _one_sum(self, weights: np.ndarray, title: str) -> np.ndarray:
        """(people, 1, measurements) weights of equal size, zero for those who do not inform."""
        _, sizes, directions = np.linalg.svd(weights, full_matrices=False)
        sums = directions[:, :1] / np.abs(directions[:, :1]).max(axis=2, keepdims=True)
        informing = sizes[:, 0] > 1e-9 * sizes.max()
        shapes = np.sort(np.abs(sums[informing, 0]), axis=1)
        if not np.allclose(shapes, shapes[0], atol=1e-6):
            raise _unbalanced(title)
        rows = np.round((sums @ self.matrix)[:, 0], 9)
        signs = np.sign(rows[np.arange(len(rows)), np.argmax(rows != 0, axis=1)])
        largest = np.maximum(sums.clip(0).sum(axis=2), -sums.clip(None, 0).sum(axis=2))[:, 0]
        return np.round(sums * (signs * informing / largest)[:, None, None], 12)

    def _multivariate(
        self, contrast: Contrast, weights: np.ndarray, title: str
    ) -> tuple[tuple[Observation, ...], GroupDesign]:
        """Hotelling's test that several sums of each person's measurements all have mean zero."""
        n_people, n_sums, _ = weights.shape
        sums = np.round(weights * n_people, 12)
        shapes = np.sort(sums, axis=2)
        if not np.allclose(shapes, shapes[0], atol=1e-6):
            raise DataError(
                f"{title}: the F contrast {contrast.name} spans both a person's measurements and "
                "differences between people, which is not supported. Use t contrasts."
            )
        if n_people <= n_sums:
            raise DataError(f"{title} needs more than {n_sums} participants. Add participants.")
        names = tuple(f"{contrast.name}, row {row + 1}" for row in range(n_sums))
        term = Contrast(contrast.name, tuple({name: 1.0} for name in names), "F")
        observations = tuple(
            self.measurements.observation(person, row)
            for person in range(n_people)
            for row in sums[person]
        )
        matrix = np.tile(np.eye(n_sums), (n_people, 1))
        return observations, GroupDesign(matrix, names, (term,), np.arange(n_people).repeat(n_sums))


def _unbalanced(title: str) -> DataError:
    return DataError(
        f"{title} weights the measurements of different people differently, which needs a mixed "
        "model. Take the differences in a Subject node, or replace the Dataset node by "
        "--group-formula with a part like (1 | participant)."
    )
