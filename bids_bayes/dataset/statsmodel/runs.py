"""The designs and contrasts that a model gives one participant's runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bids_bayes.dataset.group.formula import INTERCEPT
from bids_bayes.dataset.participant.confounds import scans_to_keep, select_confounds
from bids_bayes.dataset.participant.run_inputs import RunInputs
from bids_bayes.dataset.statsmodel.arithmetic import CENTRING
from bids_bayes.dataset.statsmodel.combine import combine_runs
from bids_bayes.dataset.statsmodel.instructions import Instruction
from bids_bayes.dataset.statsmodel.model import Node, StatsModel
from bids_bayes.dataset.statsmodel.nodes import node_contrasts
from bids_bayes.dataset.statsmodel.responses import at_scans
from bids_bayes.dataset.statsmodel.run_variables import occurs_in_dataset, run_namespace
from bids_bayes.dataset.statsmodel.transforms import note_missed, numeric, transform
from bids_bayes.dataset.statsmodel.variables import Namespace, Variable, matching
from bids_bayes.design.matrix import make_design, task_names
from bids_bayes.design.types import Contrast, RunDesign
from bids_bayes.errors import DataError, Problems, UsageError, closest_first, listed
from bids_bayes.settings import PlanSettings

_MODEL_DECIDES = {
    "contrasts": "--contrast",
    "condition_column": "--condition-column",
    "confounds": "--confounds",
    "hrf": "--hrf",
    "modulators": "--modulator",
    "amplitude_column": "--amplitude-column",
}


@dataclass(frozen=True, eq=False)
class _Columns:
    """The variables of X in one run. `untouched` are confounds that no instruction changed."""

    run: RunInputs
    space: Namespace
    variables: dict[str, Variable]
    untouched: list[str]


def model_designs(
    model: StatsModel, runs: Sequence[RunInputs], settings: PlanSettings
) -> tuple[list[RunDesign], tuple[Contrast, ...], list[str]]:
    """The designs and contrasts of the runs that make one result, and notes for the report."""
    node, notes, problems = model.root, list(model.notes), Problems()
    wanted = model_settings(model, settings)
    _check_grouping(node, runs)
    options = node.options
    censors = any(
        o is not None for o in (options.confounds, options.dummy_scans, options.fd_threshold)
    )
    tasks = model.input_filters.get("task", ())
    if (
        len(tasks) > 1
        and not wanted.merge_tasks
        and not all("task" in n.group_by for n in model.nodes)
    ):
        notes.append(
            "Each task is analysed apart, as if every GroupBy listed task. To fit tasks together, "
            "use --merge-tasks."
        )
    if masks := listed(each.mask for each in model.nodes if each.mask):
        notes.append(f"--mask {settings.mask} stands for the model's Mask {masks}.")
    tables = []
    for run in runs:
        with problems.collect():
            if censors:
                keep = scans_to_keep(run.confounds, run.bold, len(run.keep), wanted, notes)
                run = replace(run, keep=keep)
            tables.append(_columns(node, run, settings, notes))
    problems.raise_any()
    if not settings.drop_missing:
        _check_levels(node, tables)
    contrasts = _contrasts(node, tables, notes)
    tested = {name for each in contrasts for row in each.rows for name in row}
    designs = []
    for each in tables:
        with problems.collect():
            designs.append(_design(node, each, tested, wanted, notes))
    problems.raise_any()
    if not any("drift" in n or "cosine" in n for each in designs for n in each.nuisance_names):
        notes.append(
            "The model removes no slow drifts. To do so, set HighPassFilterCutoffHz, put cosine* "
            "in X, or use --high-pass."
        )
    entities = [run.entities for run in runs]
    designs, contrasts = combine_runs(model, entities, designs, contrasts, settings, notes)
    return designs, _with_events(contrasts, designs, notes), list(dict.fromkeys(notes))


def model_settings(model: StatsModel, settings: PlanSettings) -> PlanSettings:
    """`settings` with what the Run node decides. Flags that contradict the model are refused."""
    node = model.root
    given = [name for name in _MODEL_DECIDES if getattr(settings, name)]
    decided: dict[str, Any] = {k: v for k, v in vars(node.options).items() if v is not None}
    given += [k for k, v in decided.items() if getattr(settings, k) not in (None, v)]
    if given:
        flags = ", ".join(_MODEL_DECIDES.get(n, f"--{n.replace('_', '-')}") for n in given)
        raise UsageError(
            f"{model.path} decides what {flags} would set. Remove the flag or --model."
        )
    for each in model.nodes:
        if each.mask and not settings.mask:
            raise UsageError(
                f"{each.where}: only the brain mask is looked up, not the Mask {each.mask}. Give "
                "that image, with the values 0 and 1, as --mask, or remove Mask."
            )
    steps = [each for each in (*node.instructions, node.hrf) if each and each.name == "Convolve"]
    shapes = dict.fromkeys(each.arguments.get("Model", "spm") for each in steps)
    plain = replace(settings, high_pass=settings.high_pass or 0.0, confounds=())
    return replace(plain, hrf=" and ".join(shapes) or "none", **decided)


def _check_grouping(node: Node, runs: Sequence[RunInputs]) -> None:
    pooling = [
        each for each in node.instructions if each.name in CENTRING and "run" not in each.group_by
    ]
    if pooling and "run" not in node.group_by and len({r.entities.get("run") for r in runs}) > 1:
        raise DataError(
            f"{pooling[0].where}: doing this across runs is not supported. Add run to GroupBy."
        )


def _columns(node: Node, run: RunInputs, settings: PlanSettings, notes: list[str]) -> _Columns:
    space, where = run_namespace(node, run, settings.drop_missing), f"{node.where}, X"
    own = [name for name in node.variables if name != INTERCEPT]
    transform(space, node.instructions)
    names = space.expand(own, where)
    if node.hrf:
        for name in space.expand(node.hrf.inputs, node.hrf.where):
            if name not in names:
                raise DataError(f"{node.hrf.where}: {name} is not in X. Add it there.")
            if (earlier := space[name].convolution) is not None:
                _check_same_response(node.hrf, earlier, name)
                notes.append("Variables that Convolve and the HRF both name are convolved once.")
                continue
            transform(space, [replace(node.hrf, inputs=(name,))])
            position = names.index(name)
            names[position : position + 1] = space.latest
    variables = {name: numeric(space, name, where) for name in names}
    for name in names:
        note_missed(space, name)
    notes += space.notes
    if raw := [
        n for n, v in variables.items() if v.onsets is not None and v.values[v.present].any()
    ]:
        notes.append(f"Not convolved with an HRF, as the model has it: {listed(raw)}.")
    endings = ("_derivative", "_dispersion")
    if unused := [n + e for n in names for e in endings if n + e in space.made - set(names)]:
        notes.append(f"Made by Convolve, but not in X and so not used: {listed(unused)}.")
    if INTERCEPT not in node.variables:
        notes.append("X has no 1, but every run is given an intercept.")
    where = f"{where} in {space.source}"
    variables = {name: at_scans(each, run.frame_times, where) for name, each in variables.items()}
    untouched = [n for n, each in variables.items() if not each.task and n not in space.made]
    return _Columns(run, space, variables, untouched)


def _check_same_response(hrf: Instruction, earlier: Mapping[str, Any], name: str) -> None:
    """Models name a variable in both places, because FitLins reads one and bidspm the other."""
    usual = {"Model": "spm", "Derivative": False, "Dispersion": False}
    asked = usual | dict(hrf.arguments)
    if asked != usual | dict(earlier) or asked["Derivative"] or asked["Model"] == "fir":
        raise DataError(f"{hrf.where}: Convolve has already convolved {name}. Keep one of the two.")


def _check_levels(node: Node, tables: Sequence[_Columns]) -> None:
    first = tables[0]
    for name, level in first.space.absent.items():
        nowhere = all(name in each.space.absent for each in tables)
        factor = name.removesuffix(f".{level}")
        column = None if factor in first.space.made else factor
        if nowhere and not occurs_in_dataset(level, column, first.run):
            known = {n for each in tables for n in each.space.made if n not in each.space.absent}
            raise DataError(
                f"{node.where} uses {name}, but no events table has the level {level!r}. "
                f"Valid: {closest_first(name, known)}. If it may be absent, use --drop-missing."
            )


def _contrasts(node: Node, tables: Sequence[_Columns], notes: list[str]) -> list[Contrast]:
    variables = {name: each for table in tables for name, each in table.variables.items()}
    asked = [name for each in node.contrasts for name in each.rows[0]] + list(node.dummies or ())
    if INTERCEPT in asked:
        raise DataError(
            f"{node.where}: a contrast on a run's intercept is not supported, since the data are "
            "centred. Remove it."
        )
    # A wildcard in X also covers the conditions that this participant lacks.
    columns = list(variables)
    for name in dict.fromkeys(asked):
        if not matching(name, columns, name in (node.dummies or ())) and any(
            matching(x, [name]) for x in node.variables
        ):
            for table in tables:
                columns += table.space.find(name, node.where, name in (node.dummies or ()))
    if len(columns) > len(variables) and tables[0].space.fallback is None:
        _check_levels(node, tables)
    usual = [name for name, each in variables.items() if each.task]
    if node.dummies is None and len(usual) < len(variables):
        notes.append("DummyContrasts lists no variables, so only those from events get maps.")
    return list(node_contrasts(node, list(dict.fromkeys(columns)), usual))


def _design(
    node: Node, table: _Columns, tested: set[str], settings: PlanSettings, notes: list[str]
) -> RunDesign:
    """Variables from events, and those that a contrast names, are the task's."""
    run, high_pass = table.run, settings.high_pass or 0.0
    request = (*(settings.confounds or ()), *(n for n in table.untouched if n not in tested))
    confounds, keep = select_confounds(run, replace(settings, confounds=request), high_pass, notes)
    hrf = next((each.response[0] for each in table.variables.values() if each.response), "spm")
    events = {}
    regressors: dict[str, np.ndarray] = {}
    for name, each in table.variables.items():
        if each.response and each.response[0] == hrf:
            events[name] = each.response[1]
        elif name not in request:
            if (missing := ~each.present & keep).any() and each.present.any():
                raise DataError(
                    f"{node.where}: {name} has no value at scan {np.argmax(missing) + 1} of "
                    f"{run.bold.name}. Fill it in, or use Scale with ReplaceNa."
                )
            (regressors if each.task or name in tested else confounds)[name] = np.nan_to_num(
                each.values
            )
    design = make_design(
        run.frame_times,
        events,
        regressors=regressors,
        confounds=confounds,
        keep=keep,
        hrf=hrf,
        high_pass=high_pass,
    )
    used = {name.removesuffix(" (confound)") for name in design.nuisance_names}
    if dropped := listed(name for name in confounds if name not in used):
        notes.append(f"{run.bold.name}: constant or collinear confounds were dropped: {dropped}.")
    if empty := listed(n for n in (*events, *regressors) if n not in design.task_names):
        notes.append(f"{run.bold.name}: left out, because they are 0 throughout: {empty}.")
    if not design.task_names:
        missed = "".join(f" {note}" for note in dict.fromkeys(table.space.notes))
        raise DataError(
            f"{node.where}: X has no task variable that is not 0 throughout {run.bold.name}."
            f"{missed} Check {run.events_path}, or leave the run out with --bids-filter-file."
        )
    return design


def _with_events(
    contrasts: Sequence[Contrast], designs: Sequence[RunDesign], notes: list[str]
) -> tuple[Contrast, ...]:
    present, kept = task_names(designs), []
    for each in contrasts:
        used = [name for row in each.rows for name, weight in row.items() if weight]
        if absent := listed(name for name in used if name not in present):
            notes.append(f"The contrast {each.name!r} is skipped, because no run has {absent}.")
        else:
            kept.append(each)
    return tuple(kept)
