"""The regression of participants' effect maps, a block of voxels at a time."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from bids_bayes.design.group import GroupDesign
from bids_bayes.models.base.context import Context, chunks
from bids_bayes.models.base.data import GroupData, Summary
from bids_bayes.models.base.group_level import GroupLevelSettings
from bids_bayes.models.base.results import Key
from bids_bayes.models.shared.summary.contrast import effect_and_error, independent_rows
from bids_bayes.models.shared.summary.sandwich import Projection, Test
from bids_bayes.models.shared.summary.working import Working, estimate_working, sampled, unweighted

MOST_NOISE_MAPS = 128
BLOCK = 2048
# A set of people that so many voxels of a block share is solved once. Others go in batches.
_SHARED_PATTERN = 32
_BATCH_VALUES = 2**19

Reader = Callable[[slice], np.ndarray]


def summarize_group(data: GroupData, context: Context) -> dict[Key, Summary]:
    summaries: dict[Key, Summary] = {}
    for sample in data.samples:
        read, n_voxels = data.reader(sample), data.domain.n_voxels
        working = working_of(read, n_voxels, sample.design, data.glm)
        each = _summarize(read, n_voxels, working, data.glm, context)
        summaries |= dict(zip(map(sample.term_key, sample.design.terms), each, strict=True))
    return summaries


def summarize_values(
    values: np.ndarray, design: GroupDesign, settings: GroupLevelSettings
) -> list[Summary]:
    """A summary for each term, from (observations, anything) with NaN where one is lacking."""
    return summarize_weighted(values, working_for(values, design, settings), settings)


def summarize_weighted(
    values: np.ndarray, working: Working, settings: GroupLevelSettings
) -> list[Summary]:
    """The same with the weights of other values. Effects and errors' shares are then linear."""
    return _summarize(lambda part: values[:, part], values.shape[1], working, settings, Context())


def working_of(
    read: Reader, n_voxels: int, design: GroupDesign, settings: GroupLevelSettings
) -> Working:
    return estimate_working(design, read(sampled(n_voxels)), settings.outliers == "downweight")


def working_for(values: np.ndarray, design: GroupDesign, settings: GroupLevelSettings) -> Working:
    return working_of(lambda part: values[:, part], values.shape[1], design, settings)


def fitted_values(values: np.ndarray, working: Working) -> np.ndarray:
    """The design's fit to (observations, voxels), also where an observation lacks the voxel."""
    fitted = np.empty_like(values)
    for block in chunks(values.shape[1], BLOCK):
        white = working.whiten(values[:, block])
        present = ~np.isnan(white).any(axis=1)
        white = np.where(present[:, None], white, 0).reshape(-1, white.shape[2])
        for patterns, voxels in _by_pattern(present, working):
            projection = working.projection(patterns)
            basis = projection.basis.reshape(len(patterns), len(white), -1)
            each = white[:, voxels].reshape(len(white), len(patterns), -1).swapaxes(0, 1)
            estimates = projection.coefficients @ (basis.swapaxes(1, 2) @ each)
            fitted[:, block][:, voxels] = working.design.matrix @ np.hstack(list(estimates))
    return fitted


def estimable_voxels(data: GroupData) -> np.ndarray:
    """Where the people who have the voxel can estimate every design and its errors."""
    estimable = np.ones(data.domain.n_voxels, bool)
    for sample in data.samples:
        read, working = data.reader(sample), unweighted(sample.design)
        for block in chunks(len(estimable), BLOCK):
            present = ~np.isnan(working.whiten(read(block))).any(axis=1)
            for patterns, voxels in _by_pattern(present, working):
                each = len(voxels) // len(patterns)
                estimable[block][voxels] &= working.projection(patterns).estimable.repeat(each)
    return estimable


def _summarize(
    read: Reader, n_voxels: int, working: Working, settings: GroupLevelSettings, context: Context
) -> list[Summary]:
    regression = _Regression(working, settings, n_voxels)
    context.map(lambda voxels: regression.add(read(voxels), voxels), chunks(n_voxels, BLOCK))
    return list(regression.summaries())


def _by_pattern(present: np.ndarray, working: Working) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """(patterns, people) and their voxels: one pattern that many share, or one for each voxel."""
    packed = np.ascontiguousarray(np.packbits(present, axis=0).T)
    _, pattern, counts = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], False, True, True)
    for shared in np.flatnonzero(counts >= _SHARED_PATTERN):
        voxels = np.flatnonzero(pattern == shared)
        yield present[:, voxels[:1]].T, voxels
    rare = np.flatnonzero(counts[pattern] < _SHARED_PATTERN)
    for batch in chunks(len(rare), max(1, _BATCH_VALUES // working.design.matrix.size)):
        yield present[:, rare[batch]].T, rare[batch]


class _Regression:
    """Fills each term's maps as the blocks come."""

    def __init__(self, working: Working, settings: GroupLevelSettings, n_voxels: int) -> None:
        design = working.design
        self.working, self.terms = working, design.terms
        self.equal = settings.variances == "equal" and not design.repeated
        self.rows = [independent_rows(term, design.column_names) for term in self.terms]
        self.everybody = self._prepare(None)
        self.folds = [_folding(test, working.observed) for test in self.everybody[1]]
        self.effects, self.errors = np.zeros((2, len(self.terms), n_voxels), np.float32)
        self.dofs = np.ones((len(self.terms), n_voxels))
        self.estimable = np.zeros(n_voxels, bool)
        self.noise = [np.zeros((fold.shape[0], n_voxels), np.float32) for fold in self.folds]

    def add(self, values: np.ndarray, block: slice) -> None:
        white = self.working.whiten(values)
        present = ~np.isnan(white).any(axis=1)
        voxels = np.arange(block.start, block.stop)
        if present.all():
            self._solve(*self.everybody, white[None], voxels)
            return
        white = np.where(present[:, None], white, 0)
        for patterns, members in _by_pattern(present, self.working):
            values = white[..., members].reshape(*white.shape[:2], len(patterns), -1)
            self._solve(*self._prepare(patterns), np.moveaxis(values, 2, 0), voxels[members])

    def summaries(self) -> Iterator[Summary]:
        """A voxel whose people cannot estimate the design has no effect, and a typical error."""
        known = self.estimable
        for index, (test, fold) in enumerate(zip(self.everybody[1], self.folds, strict=True)):
            effect, error, dof = self.effects[index], self.errors[index], self.dofs[index]
            noise = self.noise[index]
            if not known.all():
                effect[~known], noise[:, ~known], dof[~known] = 0, 0, 1
                error[~known] = np.median(error[known]) if known.any() else 1
            dof = np.round(dof, 6)
            shares = abs(fold) @ (self.working.variances * np.sum(test.weights[0, ..., 0] ** 2, 1))
            yield Summary(
                effect, error, dof if np.ptp(dof) else float(dof[0]), noise, shares / shares.sum()
            )

    def _prepare(self, present: np.ndarray | None) -> tuple[Projection, list[Test]]:
        projection, variances = self.working.projection(present), self.working.variances
        return projection, [projection.test(rows, variances, self.equal) for rows in self.rows]

    def _solve(
        self, projection: Projection, tests: list[Test], values: np.ndarray, voxels: np.ndarray
    ) -> None:
        """`values` is (patterns, people, visits, voxels of each pattern)."""
        patterns, people, visits, each = values.shape
        residuals = projection.residuals(values)
        self.estimable[voxels] = projection.estimable.repeat(each)
        for index, test in enumerate(tests):
            n_rows = test.weights.shape[3]
            weights = test.weights.reshape(patterns, -1, n_rows).swapaxes(1, 2)
            estimates = weights @ values.reshape(patterns, -1, each)
            if visits == 1:
                shares = test.corrected.swapaxes(2, 3) * residuals
            else:
                shares = test.corrected.swapaxes(2, 3) @ residuals
            sandwich = np.einsum("kisv,kitv->kvst", shares, shares)
            covariance = sandwich * test.inflation[:, None, None, None]
            if test.pooled.any():
                variance = np.einsum("kijv,kijv->kv", residuals, residuals)
                variance /= np.maximum(projection.dof, 1)[:, None]
                pooled = variance[..., None, None] * (weights @ weights.swapaxes(1, 2))[:, None]
                covariance[test.pooled] = pooled[test.pooled]
            covariance = covariance.reshape(-1, n_rows, n_rows)
            diagonal = np.einsum("vss->vs", covariance)
            diagonal += np.maximum(1e-12 * diagonal, 1e-60)
            self.effects[index, voxels], self.errors[index, voxels] = effect_and_error(
                self.terms[index], estimates.swapaxes(1, 2).reshape(-1, n_rows), covariance
            )
            self.dofs[index, voxels] = test.dof.repeat(each)
            noise = self.folds[index] @ shares[:, :, 0].swapaxes(0, 1).reshape(people, -1)
            size = np.sqrt(np.einsum("iv,iv->v", noise, noise) / len(noise))
            self.noise[index][:, voxels] = noise / np.maximum(size, 1e-300)


def _folding(test: Test, observed: np.ndarray) -> sparse.csr_array:
    """(noise maps, people): a row for each person who informs the term, or signed sums of many.

    People are ranked by their residual variance, which neither their order nor the units change.
    """
    sizes = np.abs(test.corrected[0, ..., 0]).max(axis=1)
    order = np.argsort(observed, kind="stable")
    order = order[sizes[order] >= 1e-9 * sizes.max()]
    signs = np.ones(len(order))
    if len(order) > MOST_NOISE_MAPS:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(order))
    rows = np.arange(len(order)) % MOST_NOISE_MAPS
    return sparse.csr_array((signs, (rows, order)), shape=(rows.max() + 1, len(observed)))
