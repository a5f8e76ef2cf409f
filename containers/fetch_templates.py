"""Fetch the templates and atlases that the image offers without a network."""

from templateflow import api

from bids_bayes.dataset.atlases.labels import find_atlas

ATLASES = ("Schaefer100", "Schaefer200", "Schaefer400", "HarvardOxford", "HOSPA")

for space in ("MNI152NLin2009cAsym", "MNI152NLin6Asym"):
    api.get(space, resolution=2, desc=None, suffix="T1w", extension=".nii.gz", raise_empty=True)
    for name in ATLASES:
        print(find_atlas(name, space).path)
