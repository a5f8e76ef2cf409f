"""The nipype graph: a node for each model and for each decision rule, at both levels."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from nipype import Node, Workflow

from bids_bayes.cohort.plans import GroupPlan
from bids_bayes.dataset.participant.plans import ParticipantPlan
from bids_bayes.derivatives.description import dataset_links
from bids_bayes.derivatives.names import prefix
from bids_bayes.interfaces import analysis
from bids_bayes.interfaces.base import Interface
from bids_bayes.interfaces.fits import FitGroup, FitParticipant
from bids_bayes.interfaces.rules import INTERFACES
from bids_bayes.interfaces.step import Step, Task
from bids_bayes.models.base.configuration import Configuration, configure
from bids_bayes.settings import Settings
from bids_bayes.workflows.memory import LIGHT_GB, count_maps, fit_gb

Plan = ParticipantPlan | GroupPlan
Output = tuple[Node, str]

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
    name: str = WORKFLOW,
) -> Workflow:
    """A workflow for each report, within one. With `tidy`, each cleans up after itself."""
    graph = Workflow(name, base_dir=str(settings.work_dir) if settings.work_dir else None)
    by_owner: dict[str, list[Plan]] = {}
    for plan in plans:
        by_owner.setdefault(owner(plan), []).append(plan)
    for label, own_plans in by_owner.items():
        workflow = Workflow(node_name(label))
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
        upstream = {f"written{number}": output for number, output in enumerate(written)}
        step = Step(Task(analysis.make_report, arguments, announced=False), list(upstream))
        step.inputs.title = f"{label} report"
        _add_node(workflow, REPORT, step, upstream, LIGHT_GB, always=True)
        graph.add_nodes([workflow])
    return graph


@dataclass(frozen=True)
class _Wiring:
    workflow: Workflow
    plan: Plan
    settings: Settings
    threads: int

    def connect(self, configurations: Sequence[Configuration]) -> list[Output]:
        """Add the nodes of one analysis, and return the outputs of those that write results."""
        prepare: Callable[..., Any] = analysis.prepare_participant
        links = dataset_links(self.settings)
        if isinstance(self.plan, GroupPlan):
            prepare, links = analysis.prepare_group, links | {"": self.settings.output_dir}
        arguments = {"plan": self.plan, "links": links, "glm": configurations[0].glm}
        memory = fit_gb(self.plan, configurations[0])
        prepared = self._step("input", Task(prepare, arguments), {}, memory, self.threads)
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
        self, configuration: Configuration, prepared: Output, baseline: Output | None
    ) -> Output:
        name, memory = configuration.name, fit_gb(self.plan, configuration)
        usual = configure(name, configuration.level, configuration.preset)
        # The rules' settings stay out of the fit, so that another threshold does not refit.
        settings = _changes(configuration.glm, usual.glm, "glm.")
        settings |= _changes(configuration.settings, usual.settings, f"{name}.")
        fit = (FitGroup if isinstance(self.plan, GroupPlan) else FitParticipant)(
            estimator=name,
            preset=configuration.preset,
            settings=settings,
            seed=self.settings.random_seed,
            save_maps=False,
        )
        fitted = self._node(f"{name} fit", fit, {"prepared_file": prepared}, memory, self.threads)
        posterior = fitted, "posterior_file"
        inputs = {"prepared": prepared, "posterior": posterior}
        # A rule spreads its maps over threads. With few maps, the rules run side by side instead.
        maps = count_maps(self.plan)
        threads = self.threads if maps >= 2 * self.threads else 1
        for rule, each in configuration.rules.items():
            interface = INTERFACES[rule](save_maps=False, **_changes(each, usual.rules.get(rule)))
            upstream = {"posterior_file": posterior}
            node = self._node(f"{name} {rule}", interface, upstream, LIGHT_GB, threads)
            inputs[rule] = node, "decisions_file"
        inputs |= {"baseline": baseline} if baseline else {}
        arguments = {"configuration": configuration, "output_dir": self.settings.output_dir}
        task = Task(analysis.write_results, arguments, announced=False)
        # Writing holds all of a fit's files in memory at once.
        return self._step(name, task, inputs, memory, threads, always=True)

    def _check(
        self,
        title: str,
        repeats: int | None,
        configurations: Sequence[Configuration],
        prepared: Output,
        baseline: Output,
    ) -> Output:
        seed = self.settings.random_seed
        arguments = {"repeats": repeats, "configurations": tuple(configurations), "seed": seed}
        memory = 2 * max(fit_gb(self.plan, each) for each in configurations)
        task = Task(analysis.run_check, arguments)
        check = self._step(title, task, {"prepared": prepared}, memory, self.threads)
        task = Task(analysis.write_check, {"output_dir": self.settings.output_dir}, announced=False)
        upstream = {"check": check, "baseline": baseline}
        return self._step(f"{title} table", task, upstream, LIGHT_GB, 1, always=True)

    def _step(
        self,
        title: str,
        task: Task,
        upstream: Mapping[str, Output],
        memory_gb: float,
        threads: int,
        always: bool = False,
    ) -> Output:
        step = Step(task, list(upstream))
        return self._node(title, step, upstream, memory_gb, threads, always), "result"

    def _node(
        self,
        title: str,
        interface: Interface,
        upstream: Mapping[str, Output],
        memory_gb: float,
        threads: int,
        always: bool = False,
    ) -> Node:
        interface.inputs.trait_set(title=self._title(title), num_threads=threads)
        return _add_node(self.workflow, self._name(title), interface, upstream, memory_gb, always)

    def _title(self, title: str) -> str:
        shown = {n: v for n, v in self.plan.entities.items() if n in ("ses", "task")}
        return " ".join(filter(None, (owner(self.plan), prefix(shown), title)))

    def _name(self, title: str) -> str:
        entities = {n: v for n, v in self.plan.entities.items() if n != "sub"}
        return node_name(f"{prefix(entities)} {title}".strip().replace(" ", "_"))


def _changes(settings: Any, usual: Any, section: str = "") -> dict[str, Any]:
    values = {field.name: getattr(settings, field.name) for field in fields(settings)}
    return {
        f"{section}{name}": value
        for name, value in values.items()
        if usual is None or value != getattr(usual, name)
    }


def _add_node(
    workflow: Workflow,
    name: str,
    interface: Interface,
    upstream: Mapping[str, Output],
    memory_gb: float,
    always: bool = False,
) -> Node:
    """A node that is `always` run writes to the output folder, which nipype does not watch."""
    threads = interface.inputs.num_threads
    node = Node(interface, name, n_procs=threads, mem_gb=memory_gb, overwrite=always or None)
    # Archives name the series beside them, which nipype would delete as no node's output.
    node.config = {"execution": {"remove_unnecessary_outputs": False}}
    workflow.add_nodes([node])
    for field, (source, output) in upstream.items():
        workflow.connect(source, output, node, field)
    return node
