"""Files of TemplateFlow. Its package is imported only when something must be fetched."""

import csv
import importlib.util
import os
import re
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path

from platformdirs import user_cache_dir

from bids_bayes.dataset.find.index import listing
from bids_bayes.dataset.io import images
from bids_bayes.dataset.io.tables import read_table
from bids_bayes.errors import BidsBayesError, MissingInputError, UsageError, closest_first

_ALIASES = {
    "schaefer": "Schaefer2018:200Parcels7Networks",
    "schaefer2018": "Schaefer2018:200Parcels7Networks",
    "harvardoxford": "HOCPAL:th25",
    "hocpa": "HOCPA:th25",
    "hocpal": "HOCPAL:th25",
    "hospa": "HOSPA:th25",
}
_LABEL_IMAGE = re.compile(r"tpl-[^_]+(?:_res-([0-9]+))?((?:_[^_]+)+)_dseg\.nii\.gz")


def home() -> Path:
    return Path(os.environ.get("TEMPLATEFLOW_HOME") or user_cache_dir("templateflow")).absolute()


def cached_template(space: str | None) -> Path | None:
    """A T1-weighted image of the space, if one is already on this machine."""
    names = (f"_res-0{res}{desc}_T1w.nii.gz" for res in "21" for desc in ("", "_desc-brain"))
    paths = (home() / f"tpl-{space}" / f"tpl-{space}{name}" for name in names)
    return next(filter(_is_fetched, paths), None)


def cached_atlas(name: str, space: str | None) -> tuple[str, Path, Mapping[int, str]] | None:
    """An atlas's full name, image and regions, if it is on this machine. Nothing is fetched."""
    atlases = _atlases(home() / f"tpl-{space}")
    title = _find(name, atlases)
    if title is None or not (image := next(filter(_is_fetched, atlases[title]), None)):
        return None
    table = _names_table(image)
    if not (names := derived_names(image) or (table and _read_names(table))):
        return None
    return title, image, {label: text for label, text in names.items() if label and text}


def atlas_files(name: str, space: str | None) -> tuple[str, Path, Path | None]:
    """The atlas's full name, its label image and its table of names."""
    if space is None:
        raise UsageError(
            f"--atlas {name} is not a file, and TemplateFlow atlases need data in a template "
            "space. Give a label image on the data's own grid, or choose a --space."
        )
    folder = home() / f"tpl-{space}"
    if not _atlases(folder) and not (home() / ".git").exists():
        _list_templates(name, space)
    atlases = _atlases(folder)
    if (title := _find(name, atlases)) is None:
        raise UsageError(
            f"--atlas {name} is neither a file nor an atlas that {home()} lists for {space}. "
            f"Atlases: {closest_first(name, atlases, limit=12)}."
        )
    image = next(filter(_is_fetched, atlases[title]), None) or _fetch(atlases[title][0], space)
    return title, image, _names_table(image)


def derived_names(image: Path) -> dict[int, str | None] | None:
    """The names for an image whose table in the cache may be wrong, or None for any other.

    HOCPAL's table counts from 0 and lacks 44 of the 96 regions. They are HOCPA's 48, each as left
    and then right. HOCPA's has the same faults in a cache from before templateflow 25.1.2.
    """
    if not (atlas := re.match("tpl-.*_atlas-HOCPA(L?)_", image.name)):
        return None
    sides = ("Left ", "Right ") if atlas[1] else ("",)
    return dict(enumerate((side + name for name in _cortical_names() for side in sides), 1))


def _cortical_names() -> list[str]:
    """HOCPA's, from the table that the package ships, since a cache keeps its old one."""
    package = importlib.util.find_spec("templateflow")
    assert package and package.origin
    with zipfile.ZipFile(Path(package.origin).parent / "conf" / "templateflow-skel.zip") as files:
        text = files.read("tpl-MNI152NLin6Asym/tpl-MNI152NLin6Asym_atlas-HOCPA_dseg.tsv").decode()
    rows = {row["index"]: row["name"] for row in csv.DictReader(text.splitlines(), delimiter="\t")}
    if set(rows) != {str(label) for label in range(1, 49)}:
        raise MissingInputError(
            "This version of templateflow lacks the names of the Harvard-Oxford atlas. Upgrade it."
        )
    return [rows[label] for label in sorted(rows, key=int)]


def _read_names(path: Path) -> dict[int, str | None]:
    table = read_table(path)
    return dict(zip(map(int, table.numbers("index")), table.text("name"), strict=True))


def _atlases(folder: Path) -> dict[str, list[Path]]:
    """Label images by a name such as `HOCPA:th25`, the finest first."""
    atlases: dict[str, list[Path]] = {}
    for name in listing(folder):
        if match := _LABEL_IMAGE.fullmatch(name):
            title = ":".join(part.partition("-")[2] for part in match[2][1:].split("_"))
            atlases.setdefault(title, []).append(folder / name)
    return atlases


def _find(name: str, atlases: dict[str, list[Path]]) -> str | None:
    def plain(text: str) -> str:
        return re.sub(r"atlas-|desc-|[^a-z0-9]", "", text.lower())

    wanted = plain(_ALIASES.get(plain(name), name))
    if short := re.fullmatch(
        "schaefer(?:2018)?([0-9]+00)(?:parcels)?(?:x?(1?7)(?:networks)?)?", wanted
    ):
        wanted = f"schaefer2018{short[1]}parcels{short[2] or 7}networks"
    return next((title for title in atlases if plain(title) == wanted), None)


def _names_table(image: Path) -> Path | None:
    """Some tables serve every resolution and threshold, and are kept under only one template."""
    _, *parts, _ = image.name.split("_")
    named = [part for part in parts if not part.startswith("res-")]
    stems = ["_".join(each) for each in (parts, named, named[:1])]
    folders = [image.parent, *sorted(home().glob("tpl-MNI152NLin6Asym"))]
    paths = (folder / f"{folder.name}_{stem}_dseg.tsv" for folder in folders for stem in stems)
    return next((path for path in paths if path.is_file() and path.stat().st_size), None)


def _is_fetched(path: Path) -> bool:
    """Placeholders are empty, and an interrupted download is left looking complete."""
    try:
        images.check_complete(images.read_header(path))
    except BidsBayesError:
        return False
    return True


def _list_templates(name: str, space: str) -> None:
    """Write the placeholders of every file, from the package and without the network."""
    try:
        with warnings.catch_warnings(action="ignore"):
            from templateflow.conf import update

            update(local=True, overwrite=False, silent=True)
    except OSError as error:
        raise _unreachable(name, space, error) from None


def _fetch(image: Path, space: str) -> Path:
    try:
        if image.is_file() and image.stat().st_size:
            image.write_bytes(b"")  # TemplateFlow fetches only what is empty.
        _download(image, space)
    except Exception as error:  # It raises whatever requests or DataLad do.
        raise _unreachable(image.name, space, error) from None
    return image


def _download(image: Path, space: str) -> None:
    from templateflow import api

    names = {"res": "resolution", "seg": "segmentation"}
    entities = dict(part.split("-", 1) for part in image.name.split("_")[1:-1])
    query = {names.get(key, key): value for key, value in entities.items()}
    api.get(space, suffix="dseg", extension=".nii.gz", raise_empty=True, **query)


def _unreachable(name: str, space: str, error: Exception) -> MissingInputError:
    return MissingInputError(
        f"The atlas {name} for {space} is not in {home()} and could not be fetched "
        f"({type(error).__name__}). On a machine with network access, set TEMPLATEFLOW_HOME to a "
        "writable folder and run this command with --dry-run. Then use the same folder here."
    )
