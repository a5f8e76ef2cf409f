"""The peer on a surface: nilearn's GLM on the array of a CIFTI run, from files to maps."""

import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import make_first_level_design_matrix, mean_scaling, run_glm

if __name__ == "__main__":
    data, out = map(Path, sys.argv[1:3])
    image = nib.load(next(data.rglob("sub-01_*_bold.dtseries.nii")))
    events = pd.read_csv(next(data.rglob("sub-01_*_events.tsv")), sep="\t")
    bold = mean_scaling(image.get_fdata(dtype=np.float32))[0]
    times = 2.0 * np.arange(len(bold))
    design = make_first_level_design_matrix(times, events, "spm", high_pass=1 / 128)
    labels, results = run_glm(bold, design.to_numpy(), n_jobs=2)
    rows = image.header.get_axis(1)
    for name in sys.argv[3:]:
        contrast = compute_contrast(labels, results, (design.columns == name) * 1.0, "t")
        stats = ("effect_size", "effect_variance", "stat", "p_value", "z_score")
        maps = np.array([getattr(contrast, stat)() for stat in stats], np.float32)
        axes = nib.cifti2.ScalarAxis(stats), rows
        nib.Cifti2Image(maps, axes).to_filename(out / f"{name}.dscalar.nii")
