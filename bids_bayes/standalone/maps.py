"""Maps as files in a folder of their own, outside any dataset."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bids_bayes.dataset.io import images
from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.derivatives import formats
from bids_bayes.derivatives.names import Names
from bids_bayes.derivatives.posterior.saved import Origin
from bids_bayes.derivatives.statistics import FILLED_WITH_ONE
from bids_bayes.models.base.results import Key


def write_image(path: Path, values: np.ndarray, geometry: Geometry) -> list[Path]:
    """`path` ends in `.nii.gz`. A surface gets its own extension, and GIFTI two files."""
    files = formats.image_files(path.name, values, geometry)
    for name, content in files.items():
        path.with_name(name).write_bytes(content)
    return [path.with_name(name) for name in files]


def split_image(path: Path, stem: Path) -> list[Path]:
    """A file for each of an image's volumes."""
    header = images.read_header(path)
    if header.n_volumes == 1:
        return [path]
    geometry = header.geometry
    volumes = (flat.reshape(geometry.shape, order="F") for flat in images.stream_volumes(header))
    return [
        write_image(Path(f"{stem}[{number}]_statmap.nii.gz"), volume, geometry)[0]
        for number, volume in enumerate(volumes)
    ]


def write_maps(
    folder: Path, origin: Origin, maps: Mapping[Key, np.ndarray], suffix: str, **entity: str
) -> list[str]:
    """Named as the command names them. A joint fit's maps of single participants are left out."""
    names, written = Names.for_keys(origin.entities, maps), []
    for key, values in maps.items():
        if not key.subject:
            name = Path(names.path(f"{suffix}.nii.gz", key, origin.estimator, **entity)).name
            image = origin.domain.unmask(values, fill=entity.get("stat") in FILLED_WITH_ONE)
            written += write_image(folder / name, image, origin.geometry)
    return list(map(str, written))
