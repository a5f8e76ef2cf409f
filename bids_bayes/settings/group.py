"""Who is in a group analysis, and what they are regressed on."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class GroupSettings:
    group_formula: str | None = None  # None: "1"
    first_level: str = "glm"
    excluded_participants: tuple[str, ...] = ()
    min_coverage: float = 1.0
