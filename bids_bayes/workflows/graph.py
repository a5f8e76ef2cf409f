"""The nipype graph: a node for each model and for each decision rule, at both levels."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from nipype import Node, Workflow

from bids_bayes.cohort.plans import GroupPlan
from bids_bayes.dataset.participant.plans import ParticipantPlan
from bids_bayes.derivatives.description import dataset_links
from bids_bayes.derivatives.names import prefix
from bids_bayes.interfaces import analysis
from bids_bayes.interfaces.step import Step, Task
from bids_bayes.models.base.configuration import Configuration
from bids_bayes.settings import Settings
from bids_bayes.workflows.memory import LIGHT_GB, fit_gb

Plan = ParticipantPlan | GroupPlan

WORKFLOW = "bids_bayes"
REPORT = "report"


def owner(plan: Plan) -> str:
    """The name of the report, and of the workflow, that a plan belongs to."""
    return f"sub-{plan.entities['sub']}" if "sub" in plan.entities else "group"


def node_name(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]", lambda match: f"_{ord(match[0]):x}", text)


def build_graph(
    plans: Sequence[Plan],
    configurations: Sequence[Configuration],
    settings: Settings,
    threads: int,
    tidy: bool,
) -> Workflow:
    """A workflow for each report, within one. With `tidy`, each cleans up after itself."""
    graph = Workflow(WORKFLOW, base_dir=str(settings.work_dir))
    by_owner: dict[str, list[Plan]] = {}
    for plan in plans:
        by_owner.setdefault(owner(plan), []).append(plan)
    for name, own_plans in by_owner.items():
        workflow = Workflow(node_name(name))
        written = [
            node
            for plan in own_plans
            for node in _Wiring(workflow, plan, settings, threads).connect(configurations)
        ]
        arguments = {
            "output_dir": settings.output_dir,
            "participant": own_plans[0].entities.get("sub"),
            "tidy": tidy,
        }
        task = Task(f"{name} report", analysis.make_report, arguments, announced=False)
        upstream = {f"written{number}": node for number, node in enumerate(written)}
        _add_node(workflow, REPORT, task, upstream, LIGHT_GB, always=True)
        graph.add_nodes([workflow])
    return graph


@dataclass(frozen=True)
class _Wiring:
    workflow: Workflow
    plan: Plan
    settings: Settings
    threads: int

    def connect(self, configurations: Sequence[Configuration]) -> list[Node]:
        """Add the nodes of one analysis, and return those that write results."""
        prepare: Callable[..., Any] = analysis.prepare_participant
        links = dataset_links(self.settings)
        if isinstance(self.plan, GroupPlan):
            prepare, links = analysis.prepare_group, links | {"": self.settings.output_dir}
        arguments = {"plan": self.plan, "links": links, "glm": configurations[0].glm}
        prepared = self._heavy("input", prepare, arguments, {}, configurations[:1])
        written = [self._estimator(configurations[0], prepared, None)]
        written += [self._estimator(each, prepared, written[0]) for each in configurations[1:]]
        checks: dict[str, int | None] = {}
        if self.settings.null_check:
            checks["null check"] = self.settings.null_check
        if self.settings.cross_validate:
            checks["cross-validation"] = None
        return written + [
            self._check(title, repeats, configurations, prepared, written[0])
            for title, repeats in checks.items()
        ]

    def _estimator(
        self, configuration: Configuration, prepared: Node, baseline: Node | None
    ) -> Node:
        name, seed = configuration.name, self.settings.random_seed
        # The rules stay out of the fit's signature, so that another threshold does not refit.
        model = replace(configuration, rules={}, active="")
        arguments: dict[str, Any] = {"configuration": model, "seed": seed}
        inputs = {"prepared": prepared}
        inputs["fit"] = self._heavy(f"{name} fit", analysis.fit_model, arguments, inputs, [model])
        decisions = {
            rule: self._light(
                f"{name} {rule}", analysis.decide, {"rule": rule, "settings": each}, inputs
            )
            for rule, each in configuration.rules.items()
        }
        inputs |= decisions | ({"baseline": baseline} if baseline else {})
        arguments |= {"configuration": configuration, "output_dir": self.settings.output_dir}
        # Writing holds all of a fit's files in memory at once.
        memory = fit_gb(self.plan, model)
        return self._light(name, analysis.write_results, arguments, inputs, memory, always=True)

    def _check(
        self,
        title: str,
        repeats: int | None,
        configurations: Sequence[Configuration],
        prepared: Node,
        baseline: Node,
    ) -> Node:
        seed = self.settings.random_seed
        arguments = {"repeats": repeats, "configurations": tuple(configurations), "seed": seed}
        inputs = {"prepared": prepared}
        bundle = self._heavy(title, analysis.run_check, arguments, inputs, configurations, copies=2)
        return self._light(
            f"{title} table",
            analysis.write_check,
            {"output_dir": self.settings.output_dir},
            {"bundle": bundle, "baseline": baseline},
            always=True,
        )

    def _heavy(
        self,
        title: str,
        function: Callable[..., Any],
        arguments: Mapping[str, Any],
        upstream: Mapping[str, Node],
        configurations: Sequence[Configuration],
        copies: int = 1,
    ) -> Node:
        memory = copies * max(fit_gb(self.plan, each) for each in configurations)
        task = Task(self._title(title), function, dict(arguments), self.threads)
        return _add_node(self.workflow, self._name(title), task, upstream, memory)

    def _light(
        self,
        title: str,
        function: Callable[..., Any],
        arguments: Mapping[str, Any],
        upstream: Mapping[str, Node],
        memory_gb: float = LIGHT_GB,
        always: bool = False,
    ) -> Node:
        task = Task(self._title(title), function, dict(arguments), announced=False)
        return _add_node(self.workflow, self._name(title), task, upstream, memory_gb, always)

    def _title(self, title: str) -> str:
        shown = {n: v for n, v in self.plan.entities.items() if n in ("ses", "task")}
        return " ".join(filter(None, (owner(self.plan), prefix(shown), title)))

    def _name(self, title: str) -> str:
        entities = {n: v for n, v in self.plan.entities.items() if n != "sub"}
        return node_name(f"{prefix(entities)} {title}".strip().replace(" ", "_"))


def _add_node(
    workflow: Workflow,
    name: str,
    task: Task,
    upstream: Mapping[str, Node],
    memory_gb: float,
    always: bool = False,
) -> Node:
    """A node that is `always` run writes to the output folder, which nipype does not watch."""
    step = Step(task, list(upstream))
    node = Node(step, name, n_procs=task.threads, mem_gb=memory_gb, overwrite=always or None)
    workflow.add_nodes([node])
    for field, source in upstream.items():
        workflow.connect(source, "result", node, field)
    return node
