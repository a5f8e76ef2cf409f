"""What a file's name says, and the one way of deciding which files belong together."""

import filecmp
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from bids_bayes.errors import DataError

RUN_ENTITIES = ("sub", "ses", "task", "acq", "ce", "rec", "dir", "run")
GRID_ENTITIES = ("space", "cohort", "res", "den")
IMAGE_EXTENSIONS = (".nii.gz", ".nii")
FORMATS = (IMAGE_EXTENSIONS, (".dtseries.nii", ".dscalar.nii"), (".func.gii",))
"""The extensions of volumes, CIFTI and GIFTI, in the order in which they are preferred."""
_RAW_ORDER = (*RUN_ENTITIES, "echo", "part", "chunk")
_NUMBERED = {"run", "echo", "res", "cohort", "chunk"}
_ENTITY = re.compile(r"[a-zA-Z]+-[a-zA-Z0-9+]+")
# Names from before fMRIPrep 20.2.
_OLD_NAMES = (
    (r"_bold_confounds(?=\.)", "_desc-confounds_timeseries"),
    (r"_bold((_space-[a-zA-Z0-9]+)?)_variant-([a-zA-Z0-9]+)_preproc(?=\.)", r"\1_desc-\3_bold"),
    (r"_bold((_space-[a-zA-Z0-9]+)?)_preproc(?=\.)", r"\1_desc-preproc_bold"),
    (r"_bold((_space-[a-zA-Z0-9]+)?)_brainmask(?=\.)", r"\1_desc-brain_mask"),
    (r"_desc-confounds_regressors(?=\.)", "_desc-confounds_timeseries"),
    (r"_bold(_space-[a-zA-Z0-9]+)\.([LR])(?=\.func\.gii)", r"\1_hemi-\2_bold"),
    (r"(_task-.*_hemi-[LR])(?=\.func\.gii)", r"\1_bold"),
    (r"^((?!.*_space-).*)_bold(?=\.dtseries\.)", r"\1_space-grayordinates_bold"),
)
_NAME = re.compile(r"(?:(.*)_)?([a-zA-Z0-9]+)((?:\.[a-zA-Z0-9]+)+)")


@dataclass(frozen=True, eq=False)
class BidsFile:
    """`folders` lead from the dataset's root to the file. Entities come from its name alone."""

    path: Path
    folders: tuple[str, ...]
    entities: Mapping[str, str]
    suffix: str
    extension: str
    well_formed: bool

    def value(self, entity: str) -> str | None:
        """The entity's value in the form that is compared."""
        return comparable(entity, self.entities[entity]) if entity in self.entities else None

    def values(self, entities: Iterable[str]) -> tuple[str | None, ...]:
        return tuple(map(self.value, entities))

    @property
    def is_image(self) -> bool:
        return self.extension in IMAGE_EXTENSIONS

    @property
    def on_surface(self) -> bool:
        return any(self.extension in extensions for extensions in FORMATS[1:])

    @property
    def is_valid_raw(self) -> bool:
        in_order = [name for name in _RAW_ORDER if name in self.entities]
        return self.well_formed and list(self.entities) == in_order


def parse_file(path: Path, root: Path) -> BidsFile | None:
    """None for a hidden file, or one whose name has no suffix. Labels are made alphanumeric."""
    name = path.name
    for old, new in _OLD_NAMES:
        name = re.sub(old, new, name)
    if name.startswith(".") or not (match := _NAME.fullmatch(name)):
        return None
    parts = match[1].split("_") if match[1] else []
    entities: dict[str, str] = {}
    key = ""
    for part in parts:
        if "-" in part:
            key, _, part = part.partition("-")
        # A stray word belongs to the label before it, as in task-go_nogo.
        entities[key] = entities.get(key, "") + re.sub(r"[^a-zA-Z0-9+]", "", part)
    well_formed = len(entities) == len(parts) and all(map(_ENTITY.fullmatch, parts))
    folders = path.parts[len(root.parts) : -1]
    return BidsFile(path, folders, entities, match[2], match[3], well_formed)


def one_per_pair(files: Iterable[BidsFile]) -> list[BidsFile]:
    """A left hemisphere's file stands also for the right one."""
    files = list(files)
    paths = {file.path for file in files}

    def has_left(file: BidsFile) -> bool:
        left = file.path.name.replace("hemi-R", "hemi-L").replace(".R.func", ".L.func")
        return file.path.with_name(left) in paths

    return [file for file in files if file.value("hemi") != "R" or not has_left(file)]


def comparable(entity: str, value: str) -> str:
    """Numbered entities lose their zero padding: run-01 is run-1."""
    return (value.lstrip("0") or "0") if entity in _NUMBERED and value.isdigit() else value


def natural_order(file: BidsFile) -> list[str]:
    """A sort key that puts run-2 before run-10."""
    labels = [*(file.value(entity) or "" for entity in RUN_ENTITIES), str(file.path)]
    return [re.sub(r"[0-9]+", lambda number: number[0].zfill(20), label) for label in labels]


def inherited(
    file: BidsFile,
    candidates: Iterable[BidsFile],
    same: Iterable[str] = (),
    ignore: Iterable[str] = (),
) -> list[BidsFile]:
    """The candidates that apply to `file`, the nearest last.

    One applies if it lies in the file's folder or above and has no entity that the file lacks or
    contradicts, apart from `ignore`. The entities in `same` must be in both or in neither.
    """
    same = tuple(same)
    # fMRIPrep drops these when it combines echoes or takes the magnitude.
    free = {*ignore, *({"echo", "part"} - set(file.entities))}
    applicable = [
        each
        for each in candidates
        if file.folders[: len(each.folders)] == each.folders
        and each.value("part") in (None, "mag")
        and all(each.value(name) == file.value(name) for name in set(each.entities) - free)
        and each.values(same) == file.values(same)
    ]
    return sorted(applicable, key=lambda each: (closeness(file, each), str(each.path)))


def closeness(file: BidsFile, other: BidsFile) -> tuple[int, int]:
    shared = sum(other.value(name) == file.value(name) for name in other.entities)
    return len(other.folders), shared


def nearest(file: BidsFile, applicable: list[BidsFile]) -> BidsFile | None:
    """The last of what `inherited` found. Two that are equally near must be copies."""
    if not applicable:
        return None
    *others, best = applicable
    for other in others:
        if closeness(file, other) == closeness(file, best) and not are_copies(other, best):
            raise DataError(
                f"{other.path} and {best.path} both fit {file.path.name}. Remove or rename one."
            )
    return best


def are_copies(a: BidsFile, b: BidsFile) -> bool:
    """Whether two files are one image before and after unzipping, or have the same content."""
    if a.path.with_suffix("") == b.path or b.path.with_suffix("") == a.path:
        return True
    try:
        return filecmp.cmp(a.path, b.path, shallow=False)
    except OSError:
        return False
