"""How much memory a node declares. It is estimated from headers, before any mask is known."""

import numpy as np

from bids_bayes.dataset.plans import ParticipantPlan
from bids_bayes.derivatives.group_plans import GroupPlan
from bids_bayes.models.configuration import Configuration

LIGHT_GB = 0.7
"""The interpreter, the libraries and a few whole-brain maps."""

# A brain mask fills about a quarter of an MNI box, and up to half of a scanner's.
_MASK_SHARE = 0.4
_BYTES_PER_MAP_VOXEL = 600


def fit_gb(plan: ParticipantPlan | GroupPlan, configuration: Configuration) -> float:
    if isinstance(plan, ParticipantPlan):
        rows = sum(len(run.design.keep) for run in plan.runs)
        maps = len(plan.contrasts)
    else:
        rows = len(plan.members)
        maps = sum(len(sample.design.terms) for sample in plan.samples)
    voxels = _MASK_SHARE * float(np.prod(plan.geometry.shape))
    per_voxel = rows * (4 + configuration.stage.bytes_per_value) + maps * _BYTES_PER_MAP_VOXEL
    return round(LIGHT_GB + voxels * per_voxel / 2**30, 2)
