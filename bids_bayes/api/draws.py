"""Handing draws of chosen voxels or regions to ArviZ."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from bids_bayes.api import objects
from bids_bayes.api.model import working_in
from bids_bayes.api.results import Result
from bids_bayes.dataset.io import images
from bids_bayes.errors import DataError, UsageError, closest_first


def to_arviz(result: Result, voxels: Any, regions: Any) -> Any:
    draws, domain = result.posterior.draws, result.domain
    if draws is None:
        raise UsageError(
            f"{result.configuration.name} keeps no posterior draws. Use an estimator that does, "
            "such as btrr."
        )
    if voxels is None and regions is None:
        raise UsageError("Choose voxels or regions: a whole image's draws would fill the memory.")
    chosen = {} if voxels is None else _voxels(domain.mask, voxels)
    areas = {} if regions is None else _regions(result, regions)
    sets, sizes = [*chosen.values(), *areas.values()], domain.sizes()
    # One sparse row of weights for each quantity, so that the draws stream past once.
    weights = sparse.csc_array(
        (
            np.concatenate([sizes[each] / sizes[each].sum() for each in sets]),
            (np.repeat(np.arange(len(sets)), list(map(len, sets))), np.concatenate(sets)),
        ),
        shape=(len(sets), domain.n_voxels),
    )
    means: Any = 0
    for members, block in draws.blocks():
        if (part := weights[:, members]).nnz:
            flat = part @ block.reshape(-1, len(members)).T
            means = means + flat.T.reshape(*block.shape[:2], len(sets))
    parts = {
        ("effect", "voxel"): (list(chosen), means[..., : len(chosen)]),
        ("region_effect", "region"): (list(areas), means[..., len(chosen) :]),
    }
    return _container({names: part for names, part in parts.items() if part[0]})


def _voxels(mask: np.ndarray, voxels: Any) -> dict[str, np.ndarray]:
    places = np.asarray(voxels)
    places = places.reshape(-1, 1) if mask.ndim == 1 and places.ndim < 2 else np.atleast_2d(places)
    if places.dtype.kind not in "iu" or places.shape[1:] != (mask.ndim,) or not len(places):
        form = "(i, j, k) array indices" if mask.ndim > 1 else "row numbers"
        raise UsageError(f"voxels cannot be {voxels!r}. Give a list of {form}.")
    index = np.cumsum(mask).reshape(mask.shape) - 1
    chosen = {}
    for place in map(tuple, places.tolist()):
        if not all(0 <= i < n for i, n in zip(place, mask.shape, strict=True)) or not mask[place]:
            raise DataError(f"The voxel {place} was not analysed. Choose one inside mask_img_.")
        chosen[",".join(map(str, place))] = index[place].reshape(1)
    return chosen


def _regions(result: Result, regions: Any) -> dict[str, np.ndarray]:
    domain, geometry, areas = result.domain, result.make_image.geometry, {}
    for name in regions if isinstance(regions, Mapping) else objects.as_list(regions):
        if isinstance(regions, Mapping):
            with working_in() as folder:
                path = objects.image_file(regions[name], folder / "region")
                images.check_comparable(path, own := images.read_geometry(path), geometry)
                if not (geometry.on_surface or images.same_grid(own, geometry)):
                    raise DataError(f"The region {name} is on another grid. Resample it first.")
                inside = images.read_volume(path, geometry, nearest=True)[domain.mask] > 0
        elif isinstance(name, str) and name in domain.region_names:
            inside = domain.regions == domain.region_names.index(name) + 1
        else:
            raise UsageError(
                "Give regions as a dictionary from name to mask image, or as names of the model's "
                f"atlas, which has: {closest_first(str(name), domain.region_names)}."
            )
        if not inside.any():
            raise DataError(f"The region {name} has no voxel that was analysed. Choose another.")
        areas[str(name)] = np.flatnonzero(inside)
    if not areas:
        raise UsageError("regions is empty. Name at least one, or leave it out.")
    return areas


def _container(parts: Mapping[tuple[str, str], tuple[Sequence[str], np.ndarray]]) -> Any:
    try:
        import arviz
    except ImportError:
        raise UsageError("ArviZ is not installed. Install it with: pip install arviz") from None
    values = {name: draws for (name, _), (_, draws) in parts.items()}
    axes: dict[str, Any] = {
        "dims": {name: [axis] for name, axis in parts},
        "coords": {axis: labels for (_, axis), (labels, _) in parts.items()},
    }
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=values, **axes)
    return arviz.from_dict({"posterior": values}, **axes)
