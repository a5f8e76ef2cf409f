"""The app's own steps around the fits and rules: call one function, and save what it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nipype.interfaces.base import DynamicTraitedSpec, File, TraitedSpec, traits
from nipype.interfaces.io import add_traits

from bids_bayes.derivatives.posterior.archive import save
from bids_bayes.interfaces.base import Inputs, Interface, Workspace
from bids_bayes.interfaces.signature import signature

RESULT_FILE = "result.npz"


@dataclass(frozen=True, repr=False)
class Task:
    """`function(workspace, **arguments, **upstream files)` returns the parts of its archive."""

    function: Callable[..., Mapping[str, Any] | None]
    arguments: Mapping[str, Any] = field(default_factory=dict)
    announced: bool = True

    def __deepcopy__(self, memo: dict) -> "Task":
        """nipype copies each node several times, and nothing changes a task."""
        return self

    def __repr__(self) -> str:
        return f"Task({self.function.__name__})"


class _Inputs(DynamicTraitedSpec, Inputs):
    signature = traits.Str(mandatory=True, desc="A digest of the task, which decides on a rerun.")


class _Outputs(TraitedSpec):
    result = File(exists=True, desc="What the function returned, as an archive.")


class Step(Interface):
    input_spec = _Inputs
    output_spec = _Outputs

    def __init__(self, task: Task, upstream: Sequence[str] = ()) -> None:
        super().__init__(signature=signature((task.function.__name__, task.arguments)))
        self.task, self.upstream, self.announced = task, tuple(upstream), task.announced
        add_traits(self.inputs, self.upstream)

    def _work(self, workspace: Workspace) -> dict[str, Any]:
        files = {name: Path(getattr(self.inputs, name)) for name in self.upstream}
        parts = self.task.function(workspace, **self.task.arguments, **files)
        save(workspace.folder / RESULT_FILE, parts or {}, link=True)
        return {"result": str(workspace.folder / RESULT_FILE)}
