"""The surfaces that benchmarks use: the real layout of 91,282 rows, and one real participant."""

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.datasets import DATA
from bids_bayes.dataset.io.images import read_geometry
from bids_bayes.dataset.participant.loading import load_runs
from bids_bayes.dataset.participant.survey import plan_participants
from bids_bayes.dataset.surfaces.gifti import read_surface
from bids_bayes.models.base.data import ParticipantData
from bids_bayes.settings import Settings

MOTOR_CONTRASTS = (
    "tongue=Tongue - 0.25*LFoot - 0.25*RFoot - 0.25*LHand - 0.25*RHand",
    "foot=RFoot - LFoot",
)


@cache
def layout_91k():
    folder = DATA / "surfaces"
    geometry = read_geometry(folder / "grayordinates" / "91282_Greyordinates.dscalar.nii")
    name = "templateflow/tpl-fsLR/tpl-fsLR_den-32k_hemi-{}_midthickness.surf.gii"
    return replace(geometry, given={h: read_surface(folder / name.format(h)) for h in "LR"})


@cache
def motor(extension="dtseries.nii"):
    """`msc-motor` as ParticipantData without summaries, and the vertex of each voxel."""
    with tempfile.TemporaryDirectory() as scratch:
        settings = Settings(
            bids_dir=DATA / "msc-motor",
            output_dir=Path(scratch) / "out",
            space=f"fsLR:extension-{extension}",
            contrasts=MOTOR_CONTRASTS,
        )
        (plan,) = plan_participants(settings).plans
        loaded = load_runs(plan, Path(scratch))
        runs = tuple(replace(run, bold=np.array(run.bold)) for run in loaded.runs)
    vertices = plan.geometry.addresses(loaded.grid.mask)["vertex"].astype(int)
    return ParticipantData(loaded.grid, runs, plan.contrasts), vertices
