"""The steps of one analysis, in the order in which they run."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from bids_bayes.checks.holdout import cross_validate
from bids_bayes.checks.null import null_rates
from bids_bayes.checks.refit import can_refit
from bids_bayes.cohort.describe import describe_group
from bids_bayes.cohort.loading import load_group
from bids_bayes.cohort.plans import GroupPlan
from bids_bayes.dataset.participant.loading import load_runs
from bids_bayes.dataset.participant.plans import ParticipantPlan
from bids_bayes.derivatives import formats
from bids_bayes.derivatives.names import prefix
from bids_bayes.derivatives.read import leftover_maps, read_analyses
from bids_bayes.derivatives.stored import open_stored
from bids_bayes.derivatives.write.bundle import Bundle
from bids_bayes.derivatives.write.check import add_check
from bids_bayes.derivatives.write.fit import Decisions, FitWriter
from bids_bayes.derivatives.write.participant import describe_participant
from bids_bayes.inference.rules import apply_rule
from bids_bayes.inference.settings.base import RuleSettings
from bids_bayes.inference.settings.effects import S2mSettings
from bids_bayes.interfaces.progress import log
from bids_bayes.interfaces.step import Workspace
from bids_bayes.models.base.configuration import Configuration
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import ParticipantData
from bids_bayes.models.base.glm_settings import GlmSettings
from bids_bayes.models.base.results import Fit
from bids_bayes.models.connectivity.selection import select_edges
from bids_bayes.models.fitting import fit_configured, summarize
from bids_bayes.reports.build import write_report


@dataclass(frozen=True, eq=False)
class Prepared:
    """The data of either level with the GLM's summaries, and the files that describe them."""

    data: Any
    bundle: Bundle

    def empty_bundle(self) -> Bundle:
        return replace(self.bundle, files={})


def prepare_participant(
    workspace: Workspace, plan: ParticipantPlan, links: Mapping[str, Path], glm: GlmSettings
) -> Prepared:
    loaded = load_runs(plan, workspace.folder)
    bundle = describe_participant(plan, loaded, links)
    bundle.add(f"logs/{prefix(plan.entities)}_smdl.json", formats.json_bytes(plan.stats_model))
    data = ParticipantData(loaded.grid, loaded.runs, plan.contrasts, glm=glm)
    return Prepared(summarize(data, workspace.context), bundle)


def prepare_group(
    workspace: Workspace, plan: GroupPlan, links: Mapping[str, Path], glm: GlmSettings
) -> Prepared:
    log.info("%s: %s", workspace.title, plan.methods)
    loaded = load_group(plan)
    return Prepared(
        summarize(replace(loaded.data, glm=glm), workspace.context),
        describe_group(plan, loaded, links),
    )


def fit_model(
    workspace: Workspace, configuration: Configuration, seed: int, prepared: Prepared
) -> Fit:
    context = _context(workspace, seed, prepared, [configuration])
    return fit_configured(configuration, prepared.data, context)


def decide(
    workspace: Workspace, rule: str, settings: RuleSettings, prepared: Prepared, fit: Fit
) -> Decisions:
    grid = prepared.data.domain
    voxels = {key: apply_rule(rule, each, settings, grid) for key, each in fit.posteriors.items()}
    if not isinstance(settings, S2mSettings):
        return Decisions(voxels, {})
    return Decisions(voxels, {name: select_edges(n) for name, n in fit.networks.items()})


def write_results(
    workspace: Workspace,
    configuration: Configuration,
    seed: int,
    output_dir: Path,
    prepared: Prepared,
    fit: Fit,
    baseline: None = None,
    **decisions: Decisions,
) -> None:
    """The GLM's files come with those of the analysis, so other models wait for that `baseline`."""
    first = configuration.name == "glm"
    bundle = prepared.bundle if first else prepared.empty_bundle()
    record = FitWriter(bundle, configuration, seed).add(fit, decisions)
    bundle.write(output_dir)
    for warning in [*(bundle.analysis["Warnings"] if first else ()), *record["Warnings"]]:
        log.warning("%s: %s", workspace.title, warning)
    for result in record["Results"]:
        if "subject" not in result["Key"]:
            name, active = " ".join(result["Key"].values()), result["Masks"]["active"]["Voxels"]
            total = bundle.analysis["Voxels"]
            log.info("%s: %s: %d of %d voxels active", workspace.title, name, active, total)


def run_check(
    workspace: Workspace,
    repeats: int | None,
    configurations: Sequence[Configuration],
    seed: int,
    prepared: Prepared,
) -> Bundle:
    """The null check with a number of `repeats`, and cross-validation without."""
    usable = [each for each in configurations if can_refit(each)]
    context = _context(workspace, seed, prepared, usable)
    if repeats:
        check, table = "nullcheck", null_rates(prepared.data, usable, repeats, context)
    else:
        check, table = "crossvalidation", cross_validate(prepared.data, usable, context)
    bundle = prepared.empty_bundle()
    skipped = [each.name for each in configurations if not can_refit(each)]
    for warning in add_check(bundle, check, table, skipped, seed):
        log.warning("%s: %s", workspace.title, warning)
    return bundle


def write_check(workspace: Workspace, output_dir: Path, bundle: Bundle, baseline: None) -> None:
    bundle.write(output_dir)


def make_report(
    workspace: Workspace, output_dir: Path, participant: str | None, tidy: bool, **written: None
) -> None:
    """With `tidy` the other nodes' folders go, so that disk use does not grow with participants."""
    for analysis in read_analyses(output_dir, participant):
        if analysis.outdated:
            log.warning(
                "%s: the folder also holds %s results of other inputs or options. The report and "
                "the group level leave them out; run those estimators again to renew them.",
                prefix(analysis.record["Entities"]),
                ", ".join(analysis.outdated),
            )
        if leftovers := leftover_maps(output_dir, analysis):
            log.warning(
                "The folder also holds maps of an earlier call with other contrasts or terms, such "
                "as %s. They were not renewed, and the report and the group level leave them out.",
                leftovers[0].name,
            )
    log.info("Report: %s", write_report(output_dir, participant))
    for folder in workspace.folder.parent.iterdir() if tidy else ():
        if folder != workspace.folder:
            shutil.rmtree(folder, ignore_errors=True)


def _context(
    workspace: Workspace, seed: int, prepared: Prepared, configurations: Sequence[Configuration]
) -> Context:
    bundle = prepared.bundle
    files = {
        field.name: open_stored(path, bundle.geometry, bundle.grid.mask)
        for configuration in configurations
        for field in fields(configuration.settings)
        if isinstance(path := getattr(configuration.settings, field.name), Path)
    }
    return replace(workspace.context, seed=seed, files=files).branch(prefix(bundle.names.entities))
