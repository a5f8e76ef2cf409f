"""A checked BIDS Stats Model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bids_bayes.dataset.group.formula import Formula
from bids_bayes.dataset.statsmodel.instructions import Instruction
from bids_bayes.design.types import Contrast

LEVELS = ("Run", "Session", "Subject", "Dataset")
SOFTWARE = "bids-bayes"


@dataclass(frozen=True)
class RunOptions:
    """`high_pass` is a period in seconds. The rest stand for the flags of the same names."""

    high_pass: float | None = None
    confounds: tuple[str, ...] | None = None
    dummy_scans: int | None = None
    fd_threshold: float | None = None
    onset_shift: float | None = None
    merge_tasks: tuple[str, ...] | None = None


@dataclass(frozen=True, eq=False)
class Node:
    """`variables` is Model.X, and `dummies` lists patterns; in both, 1 is `INTERCEPT`."""

    where: str
    name: str
    level: str
    group_by: tuple[str, ...]
    instructions: tuple[Instruction, ...]
    variables: tuple[str, ...]
    formula: Formula | None
    meta: bool
    contrasts: tuple[Contrast, ...]
    dummies: tuple[str, ...] | None  # None: every column
    dummy_test: str = "t"
    hrf: Instruction | None = None
    options: RunOptions = field(default_factory=RunOptions)
    mask: str | None = None  # Options.Mask as text, if it is not the brain mask

    @property
    def mentioned(self) -> list[str]:
        """The names that the node may look for among the columns of tables."""
        names = [*self.variables, *(self.formula.variables if self.formula else ())]
        for each in self.instructions:
            names += each.inputs
            names += each.group_by
            names += [
                name for key in ("By", "Other", "Target") for name in each.arguments.get(key, ())
            ]
        # The factor of a level, such as `group.patient`.
        return names + [name.partition(".")[0] for name in names if "." in name]


@dataclass(frozen=True, eq=False)
class Edge:
    source: Node
    destination: Node
    filters: Mapping[str, tuple[str, ...]]


@dataclass(frozen=True, eq=False)
class StatsModel:
    """`nodes` starts with the Run node, and each comes after its sources.

    `input_filters` maps short entity names (`sub`, `task`, `run`) to the labels allowed.
    `document` is the file's content in the keys of version 1.0.0.
    """

    path: Path
    input_filters: Mapping[str, tuple[str, ...]]
    nodes: tuple[Node, ...]
    edges: tuple[Edge, ...]
    notes: tuple[str, ...] = ()
    document: Mapping[str, Any] = field(default_factory=dict)

    @property
    def root(self) -> Node:
        return self.nodes[0]

    @property
    def combines_sessions(self) -> bool:
        """Whether a participant's sessions make one result, rather than one each."""
        return any(map(self.pools_sessions, self.results))

    @property
    def results(self) -> list[Node]:
        """The nodes whose contrasts the participant level writes."""
        return [
            node
            for node in self.nodes
            for levels in [[edge.destination.level for edge in self.leaving(node)]]
            if node.level != "Dataset" and (not levels or "Dataset" in levels)
        ]

    def pools_sessions(self, node: Node) -> bool:
        apart = {"session", "run"} if node.level == "Run" else {"session"}
        return not apart & set(node.group_by)

    def entering(self, node: Node) -> list[Edge]:
        return [edge for edge in self.edges if edge.destination is node]

    def leaving(self, node: Node) -> list[Edge]:
        return [edge for edge in self.edges if edge.source is node]
