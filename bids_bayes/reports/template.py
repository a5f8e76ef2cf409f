"""An anatomical template as background, where TemplateFlow has already fetched it."""

import os
from collections.abc import Mapping
from pathlib import Path

import nibabel as nib
import numpy as np


def cached_template(entities: Mapping[str, str]) -> Path | None:
    """A T1-weighted image of the analysis's space, at 2 mm where there is a choice.

    The folder is read directly, because importing templateflow writes to it. Files that were never
    fetched are there with size 0.
    """
    home = os.environ.get("TEMPLATEFLOW_HOME") or os.path.expanduser("~/.cache/templateflow")  # noqa: PTH111
    if "space" not in entities:
        return None
    levels = [f"tpl-{entities['space']}"]
    levels += [f"cohort-{entities['cohort']}"] if "cohort" in entities else []
    for resolution in ("_res-02", "_res-2", "_res-01", "_res-1", ""):
        path = Path(home, *levels, f"{'_'.join(levels)}{resolution}_T1w.nii.gz")
        if path.is_file() and path.stat().st_size:
            return path
    return None


def resample(template: nib.Nifti1Image, shape: tuple[int, ...], affine: np.ndarray) -> np.ndarray:
    from scipy.ndimage import affine_transform  # slow to import, and rarely needed

    values = template.get_fdata(dtype=np.float32)
    to_template = np.linalg.solve(template.affine, affine)
    return affine_transform(values, to_template, output_shape=shape, order=1)
