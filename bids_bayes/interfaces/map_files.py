"""The images that a fit or a rule leaves in its own folder."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bids_bayes.derivatives import formats
from bids_bayes.derivatives.names import Names
from bids_bayes.derivatives.posterior.saved import Origin
from bids_bayes.derivatives.statistics import FILLED_WITH_ONE
from bids_bayes.models.base.results import Key


def write_maps(
    folder: Path, origin: Origin, maps: Mapping[Key, np.ndarray], suffix: str, **entity: str
) -> list[str]:
    """Named as the command names them. A joint fit's maps of single participants are left out."""
    names, written = Names.for_keys(origin.entities, maps), []
    for key, values in maps.items():
        if not key.subject:
            path = (
                folder / Path(names.path(f"{suffix}.nii.gz", key, origin.estimator, **entity)).name
            )
            volume = origin.domain.unmask(values, fill=entity.get("stat") in FILLED_WITH_ONE)
            path.write_bytes(formats.nifti(volume, origin.geometry))
            written.append(str(path))
    return written
