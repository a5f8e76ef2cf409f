"""How far each participant moves the main clusters of a group result."""

from collections.abc import Mapping

import numpy as np

from bids_bayes.design.types import Contrast
from bids_bayes.inference.clusters import find_clusters
from bids_bayes.inference.rules import Decision
from bids_bayes.models.base.context import chunks
from bids_bayes.models.base.data import GroupData, Sample
from bids_bayes.models.base.results import Key, Table
from bids_bayes.models.shared.summary.group import BLOCK, summarize_weighted, working_of

MAIN_CLUSTERS = 5
_DESCRIPTION = (
    "How far each participant moves the mean GLM effect of the first clusters of the cluster "
    "table, in standard errors: the effect with them minus that without. Positive values "
    "strengthen the finding."
)


def influence_tables(data: object, decisions: Mapping[Key, Decision]) -> list[Table]:
    """A table for each group term that has clusters."""
    if not isinstance(data, GroupData):
        return []
    return [
        _table(data, sample, term, decisions[key].sign)
        for sample in data.samples
        for term in sample.design.terms
        if (key := sample.term_key(term)) in decisions
        if term.test == "t" and decisions[key].sign.any()
    ]


def _table(data: GroupData, sample: Sample, term: Contrast, sign: np.ndarray) -> Table:
    clusters = find_clusters(sign, data.domain)[:MAIN_CLUSTERS]
    read, design, n_voxels = data.reader(sample), sample.design, data.domain.n_voxels
    members = np.zeros((n_voxels, len(clusters)), np.float32)
    for column, voxels in enumerate(clusters):
        members[voxels, column] = sign[voxels]
    totals, counts = np.zeros((2, len(design.matrix), len(clusters)))
    for block in chunks(n_voxels, BLOCK):
        if members[block].any():
            values = read(block)
            totals += np.nan_to_num(values) @ members[block]
            counts += ~np.isnan(values) @ np.abs(members[block])
    means = np.where(counts > 0, totals / np.maximum(counts, 1), np.nan)

    working = working_of(read, n_voxels, design, data.glm)
    errors = summarize_weighted(means, working, data.glm)[design.terms.index(term)].standard_error
    white = np.moveaxis(working.whiten(means), 2, 0)[..., None]
    present = ~np.isnan(white).any(axis=(2, 3))
    projection = working.projection(present)
    test = projection.test(term.matrix(design.column_names), working.variances, equal=True)
    residuals = projection.residuals(np.where(present[..., None, None], white, 0))
    shifts = np.sum(test.corrected * (projection.correction @ residuals), axis=(2, 3))
    people = [sample.observations[row][0].subject.split("_")[0] for row in working.slots[:, 0]]
    columns = {f"cluster_{n}": each for n, each in enumerate(shifts / errors[:, None], start=1)}
    key = sample.term_key(term)
    return Table(key, "influence", {"participant_id": people, **columns}, _DESCRIPTION)
