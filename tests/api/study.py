"""A small study as loose files and objects."""

import nibabel as nib
import numpy as np
import pandas as pd

from bids_bayes.api import FirstLevelModel
from bids_bayes.simulate.dataset import Study
from tests.app.helpers import one

SMALL = Study(participants=6, scans=80, shape=(8, 8, 6), radius=1.5, effect=2.5)
CONTRAST = "face - house"


def files(root, number):
    folder = root / f"derivatives/preproc/sub-0{number}/func"
    return {
        "bold": one(folder, "*_bold.nii.gz"),
        "mask": one(folder, "*_mask.nii.gz"),
        "confounds": one(folder, "*_timeseries.tsv"),
        "events": one(root, f"sub-0{number}/func/*_events.tsv"),
    }


def values(image):
    return np.asarray((image if hasattr(image, "dataobj") else nib.load(image)).dataobj)


def in_memory(path):
    return nib.Nifti1Image(values(path), nib.load(path).affine)


def table(path):
    return pd.read_csv(path, sep="\t")


def fitted(root, number=1, **options):
    """From objects that carry no trace of their files."""
    own = files(root, number)
    options = {"mask_img": in_memory(own["mask"]), "random_state": 3} | options
    model = FirstLevelModel(t_r=2, **options)
    return model.fit(in_memory(own["bold"]), table(own["events"]), table(own["confounds"]))
