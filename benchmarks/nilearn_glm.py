"""The peer: nilearn's first-level GLM on a simulated study's first run, from files to maps."""

import sys
from pathlib import Path

import pandas as pd
from nilearn.glm.first_level import FirstLevelModel

if __name__ == "__main__":
    data, out = map(Path, sys.argv[1:3])
    bold, mask, confounds, events = (
        next(data.rglob(f"sub-01_*{suffix}"))
        for suffix in ("bold.nii.gz", "mask.nii.gz", "timeseries.tsv", "events.tsv")
    )
    model = FirstLevelModel(t_r=2.0, hrf_model="spm", high_pass=1 / 128, mask_img=mask, n_jobs=2)
    model.fit(
        bold, events=pd.read_csv(events, sep="\t"), confounds=pd.read_csv(confounds, sep="\t")
    )
    for number, contrast in enumerate(sys.argv[3:] or ["face - house"]):
        for name, image in model.compute_contrast(contrast, output_type="all").items():
            image.to_filename(out / f"{number}-{name}.nii.gz")
