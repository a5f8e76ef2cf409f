"""Where the images are, and where their events and sidecars are."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bids_bayes.dataset.find.filters import Filter, passing
from bids_bayes.dataset.find.index import Tree, database_folder, listing
from bids_bayes.dataset.find.pairing import GRID_ENTITIES, IMAGE_EXTENSIONS, BidsFile, one_per_pair
from bids_bayes.dataset.io.tables import read_json
from bids_bayes.errors import InvalidDatasetError, MissingInputError, UsageError
from bids_bayes.settings.data import DataSettings

_SURFACE_SERIES = (".dtseries.nii", ".func.gii")
_FORMAT = "the format of the data"


@dataclass(frozen=True, eq=False)
class Sources:
    """`images` hold the BOLD data to analyse, and `raw` the datasets that they were made from."""

    images: Sequence[Tree]
    raw: Sequence[Tree]

    @property
    def participants(self) -> list[str]:
        return sorted({label for tree in self.images for label in tree.participants})


def check_dataset(settings: DataSettings) -> None:
    if not settings.bids_dir.is_dir():
        raise MissingInputError(f"BIDS_DIR {settings.bids_dir} is not a folder. Check the path.")
    if settings.skip_bids_validation:
        return
    if "dataset_description.json" not in listing(settings.bids_dir):
        raise InvalidDatasetError(
            f"{settings.bids_dir} has no dataset_description.json, so it is not the root of a "
            "BIDS dataset. Check the path, add the file, or use --skip-bids-validation."
        )


def find_sources(
    settings: DataSettings, filters: Sequence[Filter], several: bool = False
) -> Sources:
    """There are no `images` if no dataset has BOLD data of the kind that was asked for."""
    if settings.raw and settings.derivatives:
        raise UsageError("--raw analyses the images in BIDS_DIR. Leave out --raw or --derivatives.")
    candidates = [settings.bids_dir] if settings.raw else derivative_roots(settings)
    trees = [_tree(root, settings) for root in candidates]
    kind = [each for each in filters if each.entity == "desc" or each.source == _FORMAT]
    images = [tree for tree in trees if _has_bold(tree, kind, settings)]
    if len(images) > 1 and not (several or settings.derivatives):
        raise UsageError(
            f"Several datasets hold preprocessed data: {', '.join(str(t.root) for t in images)}. "
            "Choose one with --derivatives."
        )
    roots = [tree.root for tree in images]
    origins = [settings.bids_dir, *(origin for root in roots for origin in _origins(root))]
    raw = [_tree(root, settings) for root in _distinct(roots + origins)[len(roots) :]]
    return Sources(images, raw)


def derivative_roots(settings: DataSettings) -> list[Path]:
    """The datasets that may hold preprocessed data or other tools' maps."""
    for path in settings.derivatives:
        if not path.is_dir():
            raise MissingInputError(f"--derivatives {path} is not a folder. Check the path.")
    places = settings.derivatives or (settings.bids_dir / "derivatives",)
    roots = [root for place in places for root in _datasets_below(place, depth=2)]
    return _distinct(roots if settings.derivatives else [settings.bids_dir, *roots])


def is_bold(file: BidsFile) -> bool:
    """Whether this is a time series of magnitudes."""
    is_series = file.is_image or file.extension in _SURFACE_SERIES
    return file.suffix == "bold" and is_series and file.value("part") in (None, "mag")


def with_format(settings: DataSettings, filters: Sequence[Filter]) -> list[Filter]:
    """The filters, and one more if they ask for surfaces or if there are no volumes.

    The choice is made for the whole dataset: volumes if any pass, else CIFTI, else GIFTI.
    """
    if settings.raw:
        return list(filters)
    asked = [each for each in filters if each.entity in ("desc", "extension", *GRID_ENTITIES)]
    trees = [_tree(root, settings) for root in derivative_roots(settings)]
    if any(_has_bold(tree, asked, settings) for tree in trees):
        return list(filters)
    for extension in _SURFACE_SERIES:
        chosen = Filter("extension", (extension,), _FORMAT)
        if any(_has_bold(tree, [*asked, chosen], settings) for tree in trees):
            return [*filters, chosen]
    # Nothing passes. The message that says so should offer the surfaces too.
    every = Filter("extension", (*IMAGE_EXTENSIONS, *_SURFACE_SERIES), _FORMAT)
    return [*filters, every]


def of_kind(files: Sequence[BidsFile], filters: Sequence[Filter], raw: bool) -> list[BidsFile]:
    """The BOLD images with the `desc` that was asked for, by default the preprocessed ones.

    They are volumes, unless `with_format` has chosen surfaces.
    """
    formats = [each for each in filters if each.source == _FORMAT]
    bolds = passing(filter(is_bold, files), formats or [Filter("extension", IMAGE_EXTENSIONS, "")])
    if kind := [each for each in filters if each.entity == "desc"]:
        return one_per_pair(passing(bolds, kind))
    default = None if raw else "preproc"
    # fMRIPrep gives its surfaces no desc.
    return one_per_pair(
        file
        for file in bolds
        if file.value("desc") in (default, None if file.on_surface else default)
    )


def _has_bold(tree: Tree, kind: Sequence[Filter], settings: DataSettings) -> bool:
    def has(labels: Sequence[str]) -> bool:
        bolds = (of_kind(list(tree.glance(label)), kind, settings.raw) for label in labels)
        return any(passing(each, kind) for each in bolds)

    # The first few show what kind of dataset it is, even if it lacks those that are wanted.
    wanted = [label for label in tree.participants if label in settings.participant_labels]
    return has([*wanted, *tree.participants[: 5 if settings.participant_labels else None]])


def _tree(root: Path, settings: DataSettings) -> Tree:
    base = settings.bids_database_dir
    database = base and database_folder(base, root, settings.bids_dir)
    return Tree(root, settings.participant_labels, database)


def _datasets_below(folder: Path, depth: int) -> Iterator[Path]:
    names = listing(folder)
    if any(name.startswith("sub-") for name in names):
        yield folder
    elif depth:
        for name in names:
            yield from _datasets_below(folder / name, depth - 1)


def _origins(root: Path) -> Iterator[Path]:
    """Raw datasets that a derivative holds, or that hold it."""
    sourcedata = root / "sourcedata"
    for folder in (sourcedata, *(sourcedata / name for name in listing(sourcedata))):
        if not folder.name.startswith("sub-") and _is_raw(folder):
            yield folder
    for parent in root.parents[:2]:
        if parent.name == "derivatives" and _is_raw(parent.parent):
            yield parent.parent


def _is_raw(folder: Path) -> bool:
    names = listing(folder)
    if "dataset_description.json" in names:
        return read_json(folder / "dataset_description.json").get("DatasetType") != "derivative"
    return folder.name in ("raw", "rawdata", "sourcedata") and any(
        name.startswith(("sub-", "task-")) for name in names
    )


def _distinct(folders: Sequence[Path]) -> list[Path]:
    first: dict[Path, Path] = {}
    for folder in folders:
        first.setdefault(folder.resolve(), folder)
    return list(first.values())
