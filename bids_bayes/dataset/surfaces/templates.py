"""The meshes of the standard surfaces: fsLR and fsaverage."""

import importlib.util
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bids_bayes.dataset.surfaces import gifti
from bids_bayes.errors import BidsBayesError, MissingInputError

DENSITIES = {"3k": 2562, "10k": 10242, "32k": 32492, "41k": 40962, "59k": 59292, "164k": 163842}
"""TemplateFlow's names for the numbers of vertices in a hemisphere."""

_OFFERED = {"fsLR": ("32k", "59k", "164k"), "fsaverage": ("3k", "10k", "41k", "164k")}


class MeshFiles(NamedTuple):
    """The mesh is the mean of `layers`, moved from the first of any `spheres` to the second."""

    layers: tuple[Path, ...]
    spheres: tuple[Path, ...] = ()
    origin: str = ""


def family(space: str | None) -> str | None:
    """fsaverage5 and its like are densities of fsaverage."""
    return "fsaverage" if space and space.rstrip("34567") == "fsaverage" else space


def template_mesh(
    space: str | None, hemi: str, n_vertices: int, kind: str, fetch: bool = True
) -> MeshFiles | None:
    """A midthickness or inflated surface, if a template has one of this size.

    Data that name no known space are taken to be on the only template of their size.
    """
    names = _OFFERED if space in (None, "grayordinates") else [family(space)]
    found = [
        (name, density)
        for name, densities in _OFFERED.items()
        for density in densities
        if name in names and DENSITIES[density] == n_vertices
    ]
    if len(found) != 1:
        return None
    ((name, density),) = found
    origin = f"the {kind} surface of the template {name}"
    if name == "fsLR":
        # TemplateFlow has the anatomy only at 32k.
        steps = ("32k", density) if density != "32k" else ()
        spheres = tuple(_file(name, hemi, each, "sphere", fetch) for each in steps)
        return MeshFiles((_file(name, hemi, "32k", kind, fetch),), spheres, origin)
    layers = ("white", "pial") if kind == "midthickness" else ("infl",)
    if density == "10k":
        return MeshFiles(tuple(_bundled(layer, hemi) for layer in layers), origin=origin)
    if kind == "midthickness":
        return MeshFiles(
            tuple(_file(name, hemi, density, layer, fetch) for layer in layers), origin=origin
        )
    return None


def fetch_for_image() -> None:
    """Fetch the meshes of the surfaces that fMRIPrep writes."""
    wanted = {"fsLR": ("32k", "59k"), "fsaverage": ("41k", "164k")}
    for name, densities in wanted.items():
        for density in densities:
            for hemi in "LR":
                for kind in ("midthickness", "inflated"):
                    template_mesh(name, hemi, DENSITIES[density], kind)


def _bundled(layer: str, hemi: str) -> Path:
    """nilearn's fsaverage5, without the second that importing nilearn takes."""
    package = importlib.util.find_spec("nilearn")
    assert package and package.origin
    name = f"{layer}_{'left' if hemi == 'L' else 'right'}.gii.gz"
    return Path(package.origin).parent / "datasets" / "data" / "fsaverage5" / name


def _file(template: str, hemi: str, density: str, suffix: str, fetch: bool) -> Path:
    from bids_bayes.dataset.atlases.template_flow import home  # It imports the image readers.

    orders = (f"hemi-{hemi}_den-{density}", f"den-{density}_hemi-{hemi}")
    paths = [home() / f"tpl-{template}/tpl-{template}_{each}_{suffix}.surf.gii" for each in orders]
    cause = "it lists no such file"
    if fetch and not any(map(_is_fetched, paths)):
        try:
            for path in filter(Path.is_file, paths):
                if not path.is_symlink():
                    path.write_bytes(b"")  # TemplateFlow fetches only what is empty.
            _download(template, hemi, density, suffix)
        except Exception as error:  # It raises whatever requests or DataLad do.
            cause = type(error).__name__
    if found := next(filter(_is_fetched, paths), None):
        return found
    raise MissingInputError(
        f"The {suffix} mesh of {template} at {density} is not in {home()} and could not be fetched "
        f"({cause}). On a machine with network access, set TEMPLATEFLOW_HOME to a writable folder "
        "and run this command with --dry-run. Then use the same folder here."
    )


def _is_fetched(path: Path) -> bool:
    with suppress(BidsBayesError):
        gifti.read_head(path)
        return True
    return False


def _download(template: str, hemi: str, density: str, suffix: str) -> None:
    with warnings.catch_warnings(action="ignore"):
        from templateflow.conf import update

        update(local=True, overwrite=False, silent=True)
        from templateflow import api

    query = {"hemi": hemi, "density": density, "suffix": suffix, "space": None, "desc": None}
    api.get(template, extension=".surf.gii", raise_empty=True, **query)
