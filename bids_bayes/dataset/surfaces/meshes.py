"""Finding the meshes that go with a surface image: its dataset's own, else a template's."""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy import sparse

from bids_bayes.dataset.find.index import listing
from bids_bayes.dataset.find.pairing import BidsFile, parse_file
from bids_bayes.dataset.surfaces import gifti
from bids_bayes.dataset.surfaces.gifti import Surface
from bids_bayes.dataset.surfaces.templates import DENSITIES, MeshFiles, family, template_mesh
from bids_bayes.errors import BidsBayesError, DataError, MissingInputError

_LAYERS = {
    "midthickness": (("midthickness",), ("white", "pial"), ("smoothwm", "pial")),
    "inflated": (("inflated",),),
}
_SIZES = DENSITIES | {"91k": DENSITIES["32k"], "170k": DENSITIES["59k"]}
_OWN = "the midthickness surface in the dataset"
_INFLATION_MM = 15.0
_MOST_AVERAGES = 600


def locate(image: Path, hemi: str, n_vertices: int) -> MeshFiles:
    """The files of the midthickness surface."""
    if found := _find(image, hemi, n_vertices, "midthickness"):
        return found
    entities = _entities(image)
    grid = [f"{name}-{entities[name]}" for name in ("space", "den") if name in entities]
    grid = [] if entities.get("space") == "fsnative" else grid
    name = "_".join([f"sub-{entities.get('sub', '01')}", f"hemi-{hemi}", *grid, "midthickness"])
    raise MissingInputError(
        f"{image} lies on a mesh of {n_vertices:,} vertices, which is neither in its dataset nor a "
        f"template's. Put it in the participant's anat folder, as {name}.surf.gii."
    )


def midthickness(images: Sequence[Path], hemi: str, n_vertices: int) -> Surface:
    """The images' mesh. Where each has its own, the template's, or failing that their mean."""
    located = [locate(image, hemi, n_vertices) for image in images]
    checksums = {each: [zlib.crc32(p.read_bytes()) for p in each.layers] for each in set(located)}
    if all(each == checksums[located[0]] for each in checksums.values()):
        return _read(located[0])
    with suppress(MissingInputError):
        space = _entities(images[0]).get("space")
        if template := template_mesh(space, hemi, n_vertices, "midthickness"):
            return _read(template)
    mean = sum(_read(each).points.astype(float) for each in located) / np.float64(len(located))
    origin = "the mean of the participants' midthickness surfaces"
    return Surface(np.asarray(mean, np.float32), _read(located[0]).triangles, origin)


def inflated(images: Sequence[Path], hemi: str, anatomy: Surface) -> Surface:
    """For display only, so one is made from the `anatomy` if none can be read."""
    for image in images:
        with suppress(BidsBayesError):
            if files := _find(image, hemi, len(anatomy.points), "inflated"):
                return Surface(_read(files).points, anatomy.triangles)
    return _inflate(anatomy)


def _find(image: Path, hemi: str, n_vertices: int, kind: str) -> MeshFiles | None:
    entities = _entities(image)
    for folder in _own_folders(image):
        if found := _in_folder(folder, image, hemi, n_vertices, kind):
            return found
    # A mesh for display is not worth a download, which on an offline node is a long wait.
    if found := template_mesh(entities.get("space"), hemi, n_vertices, kind, kind != "inflated"):
        return found
    for folder in _folders_beside(image):
        if found := _in_folder(folder, image, hemi, n_vertices, kind):
            return found
    return None


def _own_folders(image: Path) -> Iterator[Path]:
    yield image.parent
    for level in image.parents[:3]:
        if level.name.startswith(("ses-", "sub-")):
            yield level / "anat"
        if level.name.startswith("sub-"):
            yield from (level / name / "anat" for name in listing(level) if name[:4] == "ses-")
            break


def _folders_beside(image: Path) -> Iterator[Path]:
    """Another tool's maps come without meshes, but often lie beside fMRIPrep's dataset."""
    subject = next((level for level in image.parents[:3] if level.name.startswith("sub-")), None)
    for level in subject.parents[1:3] if subject else ():
        if subject and level.name == "derivatives":
            yield from (level / name / subject.name / "anat" for name in listing(level))


def _in_folder(folder: Path, image: Path, hemi: str, size: int, kind: str) -> MeshFiles | None:
    entities = _entities(image) | {"hemi": hemi}
    names = (name for name in listing(folder) if name.endswith(".surf.gii"))
    files = [file for name in names if (file := parse_file(folder / name, folder))]
    files = [file for file in files if _is_meant(file, entities, size)]
    # The nearest in name first, and the plain one before a variant.
    files.sort(key=lambda f: sum(-1 if entities.get(n) == v else 1 for n, v in f.entities.items()))
    for suffixes in _LAYERS[kind]:
        layers = [next((f.path for f in files if f.suffix == each), None) for each in suffixes]
        if len(paths := tuple(filter(None, layers))) == len(suffixes):
            for path in paths:
                _check_fits(path, image, hemi, size)
            return MeshFiles(paths)
    return None


def _is_meant(mesh: BidsFile, image: dict[str, str], size: int) -> bool:
    """Whether the names say that this is the image's mesh."""
    if any(mesh.entities.get(n, image.get(n)) != image.get(n) for n in ("sub", "task")):
        return False
    space, density = mesh.value("space") or "fsnative", mesh.value("den")
    if (
        family(space) != family(image.get("space", "fsnative"))
        or mesh.value("hemi") != image["hemi"]
    ):
        return False
    if density is None:
        return space == image.get("space", "fsnative")
    return density == image.get("den") or _SIZES.get(density) == size


def _check_fits(mesh: Path, image: Path, hemi: str, n_vertices: int) -> None:
    if (size := gifti.read_head(mesh, hemi).n_vertices) != n_vertices:
        raise DataError(
            f"The mesh {mesh} has {size:,} vertices, and hemisphere {hemi} of {image} has "
            f"{n_vertices:,}. Replace it with the mesh that the data were sampled on."
        )


def _entities(image: Path) -> dict[str, str]:
    file = parse_file(image, image.parent)
    return dict(file.entities) if file else {}


def _read(files: MeshFiles) -> Surface:
    layers = [gifti.read_surface(path) for path in files.layers]
    points, triangles = np.mean([each.points for each in layers], axis=0), layers[0].triangles
    if files.spheres:
        source, target = map(gifti.read_surface, files.spheres)
        points, triangles = _interpolate(points, source, target.points), target.triangles
    # A copy in an output folder remembers where it came from.
    return Surface(points, triangles, files.origin or layers[0].origin or _OWN)


def _interpolate(values: np.ndarray, sphere: Surface, places: np.ndarray) -> np.ndarray:
    """(vertices, 3) `values` at other `places` of the sphere, by barycentric weights."""
    from scipy.spatial import KDTree

    corners = sphere.points.astype(float)[sphere.triangles]
    near = KDTree(corners.mean(axis=1)).query(places, 4)[1]
    weights = np.einsum("pkij,pi->pkj", np.linalg.inv(corners)[near], places)
    best = np.arange(len(places)), weights.min(axis=2).argmax(axis=1)
    weights = weights[best] / weights[best].sum(axis=1, keepdims=True)
    return np.einsum("pj,pji->pi", weights, values[sphere.triangles[near[best]]]).astype(np.float32)


def _inflate(surface: Surface) -> Surface:
    """Smooth the folds away, and stretch the result back to its extent."""
    points = smoothed(surface, _INFLATION_MM)
    stretch = np.ptp(surface.points, axis=0) / np.maximum(np.ptp(points, axis=0), 1e-6)
    return Surface((points - points.mean(axis=0)) * stretch, surface.triangles)


def smoothed(surface: Surface, reach: float) -> np.ndarray:
    """The points, each averaged with those within about `reach` mm along the surface."""
    points, n = surface.points, len(surface.points)
    ends = surface.triangles.ravel(), np.roll(surface.triangles, 1, axis=1).ravel()
    links = sparse.csr_array((np.ones(len(ends[0]), np.float32), ends), (n, n))
    links = links + links.T + sparse.eye_array(n, dtype=np.float32)
    average = (sparse.diags_array(1 / links.sum(axis=1)) @ links).tocsr()
    edge = np.linalg.norm(points[ends[0]] - points[ends[1]], axis=1).mean()
    for _ in range(int(np.clip(2 * (reach / max(edge, 1e-3)) ** 2, 1, _MOST_AVERAGES))):
        points = average @ points
    return points
