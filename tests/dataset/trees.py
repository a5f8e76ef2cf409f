"""Tiny datasets on disk, which each test changes in one way."""

import json
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np

from bids_bayes.dataset.participant.loading import load_runs
from bids_bayes.dataset.participant.survey import plan_participants
from bids_bayes.errors import BidsBayesError
from bids_bayes.settings import Settings

SCANS = 40
SHAPE = (5, 4, 3)
AFFINE = np.diag([3.0, 3.0, 4.0, 1.0])
SPACE = "_space-MNI152NLin2009cAsym"
RUN = "sub-01_task-a"
HEADER = "onset\tduration\ttrial_type\n"
EVENTS = HEADER + "4.5\t6\tface\n20\t6\thouse\n40\t6.25\tface\n56\t6\thouse\n"
MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]


def series(shape=SHAPE, scans=SCANS):
    return np.random.default_rng(0).normal(1000, 10, (*shape, scans)).astype(np.float32)


def motion(scans=SCANS):
    return dict(zip(MOTION, np.random.default_rng(1).normal(0, 0.1, (6, scans)), strict=True))


def as_table(columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, np.ndarray):
        content = nib.Nifti1Image(content, AFFINE)
    if isinstance(content, nib.Nifti1Image):
        content.header["pixdim"][4] = 2
        content.to_filename(path)
    else:
        content = json.dumps(content) if isinstance(content, dict) else content
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def func(root, name):
    folders = [part for part in name.split("_") if part.startswith(("sub-", "ses-"))]
    return root.joinpath(*folders, "func", name)


class Study:
    """A raw dataset without images, and its fMRIPrep derivative."""

    def __init__(self, root, derivative="derivatives/fmriprep"):
        self.root, self.derivative = root, root / derivative
        write(root / "dataset_description.json", {"Name": "x", "BIDSVersion": "1.10.0"})
        write(self.derivative / "dataset_description.json", {"DatasetType": "derivative"})

    def add(self, run=RUN, grid=SPACE, events=EVENTS, data=None, confounds=None, **sidecar):
        self.bold(series() if data is None else data, run, grid)
        self.derived(f"{run}{grid}_desc-preproc_bold.json", {"RepetitionTime": 2} | sidecar)
        self.derived(f"{run}_desc-confounds_timeseries.tsv", as_table(confounds or motion()))
        if events is not None:
            self.raw(f"{run}_events.tsv", events)
        return self

    def bold(self, content, run=RUN, grid=SPACE):
        return self.derived(f"{run}{grid}_desc-preproc_bold.nii.gz", content)

    def mask(self, mask, run=RUN, grid=SPACE):
        return self.derived(f"{run}{grid}_desc-brain_mask.nii.gz", mask.astype(np.uint8))

    def raw(self, name, content):
        return write(func(self.root, name), content)

    def derived(self, name, content):
        return write(func(self.derivative, name), content)

    def settings(self, **flags):
        return Settings(
            bids_dir=flags.pop("bids_dir", self.root), output_dir=self.root.parent / "out", **flags
        )

    def survey(self, **flags):
        return plan_participants(self.settings(**flags))

    def plans(self, **flags):
        survey = self.survey(**flags)
        survey.problems.raise_any()
        return survey.plans

    def plan(self, **flags):
        (plan,) = self.plans(**flags)
        return plan

    def design(self, **flags):
        (run,) = self.plan(**flags).runs
        return run.design

    def load(self, **flags):
        return load_runs(self.plan(**flags), Path(tempfile.mkdtemp(dir=self.root.parent)))

    def refusal(self, **flags):
        try:
            self.plans(**flags)
        except BidsBayesError as error:
            return error
        raise AssertionError("the dataset was accepted")


def says(error, *parts, code=None):
    assert all(part in str(error) for part in parts), str(error)
    assert code in (None, error.exit_code)


def noted(holder, text):
    return any(text in note for note in holder.notes)
