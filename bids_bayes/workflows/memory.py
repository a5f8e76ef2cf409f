"""How much memory a node declares. It is estimated before any image is read."""

import numpy as np

from bids_bayes.cohort.plans import GroupPlan
from bids_bayes.dataset.participant.plans import ParticipantPlan
from bids_bayes.models.base.configuration import Configuration

LIGHT_GB = 0.7
"""The interpreter, the libraries and a few whole-brain maps."""

# A brain mask fills about a quarter of an MNI box, and up to half of a scanner's.
_MASK_SHARE = 0.4
_BYTES_PER_MAP_VOXEL = 600
_STREAMED_BYTES = 2**28
_NOISE_MAPS = 128


def count_maps(plan: ParticipantPlan | GroupPlan) -> int:
    if isinstance(plan, ParticipantPlan):
        return len(plan.contrasts)
    return sum(len(sample.design.terms) for sample in plan.samples)


def fit_gb(plan: ParticipantPlan | GroupPlan, configuration: Configuration) -> float:
    share = 1 if plan.geometry.on_surface else _MASK_SHARE
    voxels = share * float(np.prod(plan.geometry.shape))
    per_value, per_map = configuration.stage.bytes_per_value, _BYTES_PER_MAP_VOXEL
    if isinstance(plan, ParticipantPlan):
        held = sum(len(run.design.keep) for run in plan.runs) * voxels * (4 + per_value)
    else:
        rows = len(plan.members)
        counted = (each.analysis.record["Voxels"] for each in plan.members if each.analysis)
        voxels = min(counted, default=voxels)
        held = rows * voxels * (4 + per_value)
        # An estimator that needs nothing for each value reads the cohort in blocks.
        held = held if per_value else min(held, _STREAMED_BYTES)
        per_map += 4 * min(rows, _NOISE_MAPS)
    return round(LIGHT_GB + (held + voxels * count_maps(plan) * per_map) / 2**30, 2)
