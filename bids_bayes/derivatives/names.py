"""File names of the output folder."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath

from bids_bayes.models.base.results import Key

SOURCE_ENTITIES = ("sub", "ses", "task", "space", "cohort", "res", "den")
_KEY_ENTITIES = {"contrast": "contrast", "term": "term", "node": "node", "subgroup": "group"}
_LONGEST_LABEL = 40
_BEFORE_HEMISPHERE = re.compile(r"^((sub|ses|task)-[^_]*_)*")


def make_labels(names: Iterable[str]) -> dict[str, str]:
    """An alphanumeric label for each name, distinct even where file names ignore case.

    Names that would collide get a suffix that depends on the name alone, not on their order.
    """
    plain = {name: _plain_label(name) for name in names}
    counts = Counter(label.lower() for label in plain.values())
    unchanged = Counter(label.lower() for name, label in plain.items() if name == label)
    return {
        name: label
        if label and (counts if name != label else unchanged)[label.lower()] == 1
        else f"{label}X{hashlib.sha256(name.encode()).hexdigest()[:8]}"
        for name, label in plain.items()
    }


def _plain_label(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name.replace("ß", "ss"))
    words = re.findall("[A-Za-z0-9]+", "".join(c for c in letters if not unicodedata.combining(c)))
    return "".join(words[:1] + [word[0].upper() + word[1:] for word in words[1:]])[:_LONGEST_LABEL]


def prefix(entities: Mapping[str, str]) -> str:
    return "_".join(f"{name}-{entities[name]}" for name in SOURCE_ENTITIES if name in entities)


def with_hemisphere(name: str, hemi: str) -> str:
    """The name with a `hemi` entity where fMRIPrep has it: after the task."""
    path = PurePosixPath(name)
    return str(path.with_name(_BEFORE_HEMISPHERE.sub(rf"\g<0>hemi-{hemi}_", path.name, count=1)))


@dataclass(frozen=True)
class Names:
    """Paths, relative to the output folder, for one analysis. A group's has no `sub` entity."""

    entities: Mapping[str, str]
    labels: Mapping[str, Mapping[str, str]]

    @classmethod
    def for_keys(cls, entities: Mapping[str, str], keys: Iterable[Key]) -> "Names":
        keys = list(keys)
        labels = {
            field: make_labels(filter(None, (getattr(key, field) for key in keys)))
            for field in _KEY_ENTITIES
        }
        return cls(entities, labels)

    def path(self, suffix: str, key: Key | None = None, model: str = "", **extra: str) -> str:
        key = key or Key()
        folder = PurePosixPath("group", (key.subject or "").split("_")[0])
        if "sub" in self.entities:
            levels = (f"{n}-{self.entities[n]}" for n in ("sub", "ses") if n in self.entities)
            folder = PurePosixPath(*levels, "func")
        parts = [key.subject, prefix(self.entities), model and f"model-{model}"]
        for field, entity in _KEY_ENTITIES.items():
            if name := getattr(key, field):
                parts.append(
                    f"{entity}-{self.labels[field].get(name) or make_labels([name])[name]}"
                )
        if desc := _plain_label(f"{key.desc or ''} {extra.pop('desc', '')}"):
            parts.append(f"desc-{desc}")
        parts += [f"{entity}-{value}" for entity, value in extra.items()]
        return str(folder / "_".join([*filter(None, parts), suffix]))
