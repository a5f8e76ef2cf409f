"""What a group design is built from, and the notes that it leaves."""

from collections.abc import Mapping
from dataclasses import dataclass


class Method(str):
    """A note that describes the design and asks for no attention. It joins the methods text."""


@dataclass(frozen=True)
class GroupInput:
    """A participant-level result that a group design can use. `label` is `Subject.label`."""

    label: str
    entities: Mapping[str, str]
    contrasts: tuple[str, ...]
