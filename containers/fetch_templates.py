"""Fetch the templates, atlases and meshes that the image offers without a network."""

import os

from templateflow import api

from bids_bayes.dataset.atlases.labels import find_atlas
from bids_bayes.dataset.surfaces.templates import fetch_for_image

ATLASES = ("Schaefer100", "Schaefer200", "Schaefer400", "HarvardOxford", "HOSPA")
SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")

if mirror := os.environ.get("TEMPLATEFLOW_URL"):
    api.cache.config.s3_root = mirror.rstrip("/")
for space in SPACES:
    api.get(space, resolution=2, desc=None, suffix="T1w", extension=".nii.gz", raise_empty=True)
    for name in ATLASES:
        atlas = find_atlas(name, space)
        print(f"{name} in {space}: {len(atlas.names)} regions in {atlas.path.name}")
fetch_for_image()
