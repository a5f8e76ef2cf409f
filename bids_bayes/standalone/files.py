"""What loose images have in common: a grid, and whatever their names say."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from bids_bayes.dataset.atlases.atlas import Atlas
from bids_bayes.dataset.atlases.labels import check_overlap, find_atlas
from bids_bayes.dataset.find.pairing import parse_file
from bids_bayes.dataset.io import images
from bids_bayes.dataset.io.geometry import Geometry
from bids_bayes.derivatives.names import SOURCE_ENTITIES
from bids_bayes.errors import DataError


def entities_of(path: Path) -> Mapping[str, str]:
    file = parse_file(path, path.parent)
    return file.entities if file else {}


def shared_entities(paths: Sequence[Path]) -> dict[str, str]:
    first, *others = map(entities_of, paths)
    return {
        name: first[name]
        for name in SOURCE_ENTITIES
        if name in first and all(other.get(name) == first[name] for other in others)
    }


def check_grids(paths: Sequence[Path], mask: Path | None = None) -> None:
    """Nothing says that loose images are registered, so none is resampled."""
    first = images.read_geometry(paths[0])
    if mask:
        images.check_one_volume(header := images.read_header(mask))
        images.check_comparable(mask, header.geometry, first)
        mask = None if first.on_surface else mask  # Its rows are matched by vertex.
    for path in [*paths[1:], *filter(None, [mask])]:
        if not images.same_grid(first, other := images.read_geometry(path)):
            cause = f"its shape is {other.shape}, not {first.shape}"
            if other.shape == first.shape:
                cause = "its affine or its vertices differ"
            raise DataError(
                f"{path} is on another grid than {paths[0]}: {cause}. If both are in one space, "
                "resample it first, as with nilearn.image.resample_to_img."
            )


def one_per_image(paths: Sequence[Path]) -> list[Path]:
    """A GIFTI file stands for both hemispheres, so a list that names both has one too many."""
    return [
        path for path in paths if (first := images.files_of(path)[0]) == path or first not in paths
    ]


def atlas_for(name: str | None, entities: Mapping[str, str], geometry: Geometry) -> Atlas | None:
    if name is None:
        return None
    atlas = find_atlas(name, entities.get("space"))
    check_overlap(atlas, geometry)
    return atlas
