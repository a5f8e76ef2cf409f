"""The real datasets as arrays, read by the same code as the command reads them."""

import os
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from bids_bayes.models.base.data import ParticipantData, Subject, group_of
from bids_bayes.settings import Settings
from bids_bayes.space.grid import Grid

DATA = Path(os.environ.get("BIDS_BAYES_DATA", Path(__file__).parents[2] / "shared" / "data"))

_HOUSES = {"contrasts": ("hf=house-face",)}
FLAGS = {
    "neurofeedback": {"raw": True},
    "haxby": _HOUSES,
    "haxby-runs-as-subjects": _HOUSES,
    "localizer": {"condition_column": "modality", "contrasts": ("av=audio-video",)},
    "rest": {},
    "pain": {"atlas": str(DATA / "pain" / "sourcedata" / "regions_dseg.nii.gz")},
}


@cache
def participants(name, smoothing=0.0):
    """{label: (ParticipantData without summaries, affine)} for a dataset of `FLAGS`."""
    from bids_bayes.dataset.participant.loading import load_runs
    from bids_bayes.dataset.participant.survey import plan_participants

    loaded = {}
    with tempfile.TemporaryDirectory() as scratch:
        settings = Settings(
            bids_dir=DATA / name,
            output_dir=Path(scratch) / "out",
            smoothing=smoothing,
            **FLAGS[name],
        )
        survey = plan_participants(settings)
        survey.problems.raise_any()
        for plan in survey.plans:
            runs = load_runs(plan, Path(tempfile.mkdtemp(dir=scratch)))
            in_memory = tuple(replace(run, bold=np.array(run.bold)) for run in runs.runs)
            data = ParticipantData(runs.grid, in_memory, plan.contrasts)
            loaded[f"sub-{plan.entities['sub']}"] = data, plan.geometry.affine
    return loaded


def participant(name, smoothing=0.0):
    """(ParticipantData, affine) of the first participant."""
    return next(iter(participants(name, smoothing).values()))


@cache
def emotionreg():
    """(GroupData for `1 + success`, affine), on the voxels that every participant has."""
    table = pd.read_csv(DATA / "emotionreg" / "participants.tsv", sep="\t")
    images = [
        nib.load(next((DATA / "emotionreg" / s).rglob("*.nii.gz"))) for s in table.participant_id
    ]
    maps = np.array([image.get_fdata(dtype=np.float32) for image in images])
    mask = np.all(np.isfinite(maps) & (maps != 0), axis=0)
    subjects = [
        Subject(label, {"reappraise": volume[mask]})
        for label, volume in zip(table.participant_id, maps, strict=True)
    ]
    grid = Grid(mask, tuple(map(float, images[0].header.get_zooms()[:3])))
    data = group_of(grid, subjects, "reappraise", {"success": table.success.to_numpy()})
    return data, images[0].affine
