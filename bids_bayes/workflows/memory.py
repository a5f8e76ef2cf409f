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


def count_maps(plan: ParticipantPlan | GroupPlan) -> int:
    if isinstance(plan, ParticipantPlan):
        return len(plan.contrasts)
    return sum(len(sample.design.terms) for sample in plan.samples)


def fit_gb(plan: ParticipantPlan | GroupPlan, configuration: Configuration) -> float:
    voxels = _MASK_SHARE * float(np.prod(plan.geometry.shape))
    if isinstance(plan, ParticipantPlan):
        rows = sum(len(run.design.keep) for run in plan.runs)
    else:
        rows = len(plan.members)
        counted = (each.analysis.record["Voxels"] for each in plan.members if each.analysis)
        voxels = min(counted, default=voxels)
    per_voxel = rows * (4 + configuration.stage.bytes_per_value)
    per_voxel += count_maps(plan) * _BYTES_PER_MAP_VOXEL
    return round(LIGHT_GB + voxels * per_voxel / 2**30, 2)
