"""The registration of an estimator. Help, workflows and reports derive from it."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Citation(NamedTuple):
    key: str
    bibtex: str


@dataclass(frozen=True)
class Stage:
    """An estimator at one level.

    `fit` names a `function(data, settings, context) -> Fit` as "module:function", so that nothing
    heavy is imported before a fit. `active` is the rule behind `desc-active`. `methods` turns the
    settings into a paragraph of Markdown that cites as `[@key]`. `check` names an optional
    `function(samples, settings)` that refuses a group design before any fitting.
    """

    fit: str
    rules: tuple[str, ...]
    active: str
    methods: Callable[[Any], str]
    paper_active: str | None = None
    unmasked: tuple[str, ...] = ()  # rules whose map is written, but whose mask would mislead
    needs_series: bool = False  # reads time series, or at group level its own stored statistics
    connectivity: bool = False  # reads the region statistics that the GLM stores
    check: str | None = None
    bytes_per_value: float = 4.0  # working memory for each scan (or observation) and voxel


@dataclass(frozen=True)
class Estimator:
    """`defaults` and `paper` change settings, `paper` only under `--preset paper`.

    A key like "rank" is the estimator's own setting, and one like "ppm.fdr" a rule's.
    """

    name: str
    title: str
    settings: type
    citations: tuple[Citation, ...]
    participant: Stage | None = None
    group: Stage | None = None
    defaults: Mapping[str, object] = field(default_factory=dict)
    paper: Mapping[str, object] = field(default_factory=dict)

    def stage(self, level: str) -> Stage | None:
        return self.participant if level == "participant" else self.group


def resolve(name: str) -> Callable[..., Any]:
    module, function = name.split(":")
    return getattr(importlib.import_module(module), function)
