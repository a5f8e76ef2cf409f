"""Which runs the user asked for: label flags, the filter file and a Stats Model's `Input`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_bayes.dataset.find.pairing import GRID_ENTITIES, RUN_ENTITIES, BidsFile, comparable
from bids_bayes.dataset.io.tables import read_json
from bids_bayes.errors import UsageError, closest_first
from bids_bayes.settings.data import Selection

_ANY = "*"
_SHORT = {name: name for name in (*RUN_ENTITIES, *GRID_ENTITIES, "echo", "part", "chunk", "desc")}
_SHORT |= {name: name for name in ("suffix", "extension", "datatype", "contrast", "model")}
_SHORT |= {"subject": "sub", "session": "ses", "acquisition": "acq", "ceagent": "ce"}
_SHORT |= {"reconstruction": "rec", "direction": "dir", "resolution": "res", "description": "desc"}
_SHORT |= {"density": "den"}
_QUERIES: dict[str, list[str | None]] = {
    "Query.NONE": [None],
    "Query.ANY": [_ANY],
    "Query.REQUIRED": [_ANY],
}
_QUERIES |= {"Query.OPTIONAL": [None, _ANY]}
_OTHER_IMAGES = {"fmap", "sbref", "flair", "t1w", "t2w", "roi", "pet", "asl", "dwi"}
NATIVE_SPACES = ("native", "func", "orig", "scanner", "boldref", "run")
PREFERRED_SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")


@dataclass(frozen=True)
class Filter:
    """A file passes if `entity` has one of `values`, where None is absence and `*` any value."""

    entity: str
    values: tuple[str | None, ...]
    source: str

    def passes(self, file: BidsFile) -> bool:
        value = entity_value(file, self.entity)
        return value in self.values or (value is not None and _ANY in self.values)

    def __str__(self) -> str:
        return f"{self.entity} {' or '.join(v or 'absent' for v in self.values)} ({self.source})"


def entity_value(file: BidsFile, entity: str) -> str | None:
    others = {"suffix": file.suffix, "extension": file.extension, "datatype": "func"}
    return others.get(entity) or file.value(entity)


def passing(files: Iterable[BidsFile], filters: Iterable[Filter]) -> list[BidsFile]:
    filters = tuple(filters)
    return [file for file in files if all(each.passes(file) for each in filters)]


def user_filters(settings: Selection) -> list[Filter]:
    flags = {
        "--participant-label": {"sub": settings.participant_labels},
        "--session-label": {"ses": settings.session_labels},
        "--task-id": {"task": settings.task_ids},
    }
    filters = [
        each
        for flag, query in flags.items()
        if any(query.values())
        for each in read_query(query, flag)
    ]
    if settings.space:
        space, *modifiers = settings.space.replace("_", ":").split(":")
        query: dict[str, Any] = {"space": [space, None] if space in NATIVE_SPACES else space}
        query |= dict(modifier.partition("-")[::2] for modifier in modifiers)
        filters += read_query(query, "--space")
    if settings.desc_label is not None:
        filters += read_query({"desc": settings.desc_label or None}, "--desc-label")
    return filters + (_file_filters(settings.bids_filter_file) if settings.bids_filter_file else [])


def read_query(query: Mapping[str, Any], source: str) -> list[Filter]:
    """Filters from a pybids query, whose entities may have their long or short names."""
    filters = []
    for name, given in query.items():
        if name not in _SHORT:
            raise UsageError(
                f"{source} filters on {name!r}, which is not an entity. "
                f"Valid: {closest_first(name, _SHORT)}."
            )
        items = given if isinstance(given, list | tuple) else [given]
        if not items or any(isinstance(item, bool | list | dict) for item in items):
            raise UsageError(f'{source}: give {name} a label, a list of labels, "*" or null.')
        values = [value for item in items for value in _values(_SHORT[name], item)]
        filters.append(Filter(_SHORT[name], tuple(values), source))
    return filters


def _values(entity: str, item: object) -> list[str | None]:
    if item is None:
        return [None]
    text = (f"{item:g}" if isinstance(item, float) else str(item)).strip()
    if special := _QUERIES.get(text.strip("<>").partition(":")[0]):
        return list(special)
    if entity == "extension":
        return ["." + text.lstrip(".")]
    return [comparable(entity, text.removeprefix(f"{entity}-"))]


def _file_filters(path: Path) -> list[Filter]:
    queries = {name.lower(): query for name, query in read_json(path).items()}
    unknown = sorted(set(queries) - _OTHER_IMAGES - {"bold"})
    if unknown or not isinstance(queries.get("bold", {}), dict):
        raise UsageError(
            f"{path} has the entry {[*unknown, 'bold'][0]!r}, which is not a query for a kind of "
            'image. Write it as for fMRIPrep, like {"bold": {"session": "1", "run": [1, 2]}}.'
        )
    return read_query(queries.get("bold", {}), str(path))
