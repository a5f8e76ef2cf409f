"""Anatomical names for the vertices of fsaverage, from an atlas that is already on the machine."""

from collections.abc import Mapping

import nibabel as nib

from bids_bayes.dataset.atlases.template_flow import home

_DENSITIES = {"fsaverage": "164k", "fsaverage6": "41k", "fsaverage5": "10k", "fsaverage4": "3k"}
_NO_REGION = ("unknown", "corpuscallosum", "???", "")


def cortex_names(entities: Mapping[str, str]) -> tuple[dict[str, list[str | None]], str | None]:
    """Each vertex's name by CIFTI structure, and a note on their source or how to get them."""
    if (space := entities.get("space", "")) not in _DENSITIES:
        return {}, None
    density, names = entities.get("den", _DENSITIES[space]), {}
    for side in ("Left", "Right"):
        pattern = f"*_hemi-{side[0]}_den-{density}_atlas-Desikan2006_*dseg.label.gii"
        paths = sorted((home() / "tpl-fsaverage").glob(pattern))
        # TemplateFlow's placeholders are empty.
        if path := next((path for path in paths if path.is_file() and path.stat().st_size), None):
            image = nib.GiftiImage.from_filename(path)
            regions = {
                label: f"{side} {name}"
                for label, name in image.labeltable.get_labels_as_dict().items()
                if (name or "").lower() not in _NO_REGION
            }
            labels = image.darrays[0].data.astype(int).ravel().tolist()
            names[f"CORTEX_{side.upper()}"] = [regions.get(label) for label in labels]
    if names:
        return names, "Names are from the Desikan-Killiany atlas, which describes an average brain."
    return names, (
        "No atlas of this space is on this machine. To name the clusters, fetch one with "
        "`python -c \"from templateflow import api; api.get('fsaverage', atlas='Desikan2006', "
        f"density='{density}')\"`, and run again with `--reports-only`."
    )
