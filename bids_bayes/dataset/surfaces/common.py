"""The one layout that several runs, or several participants, are analysed on."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bids_bayes.dataset.io import images
from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.dataset.surfaces.layout import SurfaceGeometry
from bids_bayes.errors import DataError


def run_surface(headers: Sequence[images.Header]) -> Geometry:
    """The first run's layout, which the others must share."""
    first, *others = headers
    for other in others:
        if not images.same_grid(first.geometry, other.geometry):
            raise DataError(
                f"{first.path} has {first.geometry}, and {other.path} has {other.geometry}. "
                "Fetch any missing hemisphere, or choose runs with --bids-filter-file."
            )
    return first.geometry


def group_surface(paths: Sequence[Path]) -> Geometry:
    """The fullest layout of these maps, on the mean of the participants' meshes."""
    geometries = []
    for path in paths:
        geometries.append(geometry := images.read_geometry(path))
        images.check_comparable(path, geometry, geometries[0])
    fullest = max(geometries, key=lambda each: each.shape)
    assert isinstance(fullest, SurfaceGeometry)
    sources = {
        path.parent: path
        for path, each in zip(paths, geometries, strict=True)
        if isinstance(each, SurfaceGeometry) and each.hemispheres == fullest.hemispheres
    }
    fullest = replace(fullest, sources=tuple(sources.values()))
    fullest.check_meshes()
    return fullest


def check_inputs(geometry: Geometry, mask: Path | None) -> None:
    """Refuse, while planning, a mask that cannot be used, and a missing or unfitting mesh."""
    if mask:
        header = images.read_header(mask)
        images.check_comparable(mask, header.geometry, geometry)
        if geometry.on_surface:
            images.check_complete(header)
    if isinstance(geometry, SurfaceGeometry):
        geometry.check_meshes()
