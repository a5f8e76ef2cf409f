"""The meshes of loose surface images."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.dataset.surfaces import gifti
from bids_bayes.dataset.surfaces.gifti import Surface
from bids_bayes.dataset.surfaces.layout import SurfaceGeometry
from bids_bayes.errors import DataError, MissingInputError, UsageError

Meshes = Mapping[str, Surface]


def with_meshes(geometry: Geometry, given: Meshes | None) -> Geometry:
    """A surface then holds its meshes, and no longer needs the files that it was read from."""
    if not isinstance(geometry, SurfaceGeometry):
        if given:
            raise UsageError("A mesh is given, and the images are volumes. Leave the mesh out.")
        return geometry
    geometry = replace(geometry, given={**geometry.given, **(given or {})})
    try:
        return replace(geometry, given=geometry.midthickness)
    except MissingInputError as error:
        cause = str(error).partition(" Put it")[0]
        raise MissingInputError(f"{cause} Give it as mesh, or in nipype as mesh_files.") from None


def mean_meshes(everybody: Sequence[Meshes]) -> Meshes:
    """As at the command's group level, of those who have a mesh."""
    means = {}
    for hemi in {hemi for meshes in everybody for hemi in meshes}:
        own = [meshes[hemi] for meshes in everybody if hemi in meshes]
        if len({each.points.shape for each in own}) > 1:
            raise DataError("The participants' meshes differ in size. Use one space and density.")
        points = sum(each.points.astype(float) for each in own) / len(own)
        means[hemi] = Surface(np.asarray(points, np.float32), own[0].triangles)
    return means


def read_mesh_files(paths: Sequence[Path]) -> Meshes:
    return {
        hemi: gifti.read_surface(file)
        for path in paths
        for hemi, file in gifti.hemisphere_files(path).items()
    }
