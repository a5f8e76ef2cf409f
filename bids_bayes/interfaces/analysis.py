"""The app's steps before and after the fits and rules, in the order in which they run."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bids_bayes.checks.holdout import cross_validate
from bids_bayes.checks.influence import influence_tables
from bids_bayes.checks.null import null_rates
from bids_bayes.checks.refit import can_refit
from bids_bayes.cohort.describe import describe_group
from bids_bayes.cohort.loading import load_group
from bids_bayes.cohort.plans import GroupPlan
from bids_bayes.dataset.participant.plans import ParticipantPlan
from bids_bayes.dataset.participant.recovery import load_sound_runs
from bids_bayes.derivatives import formats
from bids_bayes.derivatives.names import prefix
from bids_bayes.derivatives.posterior.archive import Archive
from bids_bayes.derivatives.posterior.saved import SavedFit
from bids_bayes.derivatives.read import leftover_maps, read_analyses
from bids_bayes.derivatives.write.bundle import Bundle
from bids_bayes.derivatives.write.check import add_check
from bids_bayes.derivatives.write.fit import FitWriter
from bids_bayes.derivatives.write.participant import describe_participant
from bids_bayes.interfaces.base import Workspace
from bids_bayes.interfaces.progress import log
from bids_bayes.models.base.configuration import Configuration
from bids_bayes.models.base.glm_settings import GlmSettings
from bids_bayes.reports.build import write_report
from bids_bayes.standalone.prepared import Prepared, of_group, of_participant


def prepare_participant(
    workspace: Workspace, plan: ParticipantPlan, links: Mapping[str, Path], glm: GlmSettings
) -> dict[str, Any]:
    plan, loaded = load_sound_runs(plan, workspace.folder, workspace.context.threads)
    prepared = of_participant(plan, loaded).summarized(glm, workspace.context)
    bundle = describe_participant(plan, loaded, links)
    bundle.add(f"logs/{prefix(plan.entities)}_smdl.json", formats.json_bytes(plan.stats_model))
    return _parts(prepared, bundle)


def prepare_group(
    workspace: Workspace, plan: GroupPlan, links: Mapping[str, Path], glm: GlmSettings
) -> dict[str, Any]:
    log.info("%s: %s", workspace.title, plan.methods)
    loaded = load_group(plan, workspace.folder, workspace.context)
    prepared = of_group(plan, loaded).summarized(glm, workspace.context)
    return _parts(prepared, describe_group(plan, loaded, links))


def _parts(prepared: Prepared, bundle: Bundle) -> dict[str, Any]:
    return {"prepared": prepared, "bundle": bundle, "empty bundle": replace(bundle, files={})}


def write_results(
    workspace: Workspace,
    configuration: Configuration,
    output_dir: Path,
    prepared: Path,
    posterior: Path,
    baseline: Path | None = None,
    **decided: Path,
) -> None:
    """The GLM's files come with those of the analysis, so other models wait for that `baseline`."""
    first = configuration.name == "glm"
    bundle: Bundle = Archive(prepared).read("bundle" if first else "empty bundle")
    saved = SavedFit(posterior)
    decisions = {rule: Archive(path).read("decisions") for rule, path in decided.items()}
    writer = FitWriter(bundle, configuration, saved.origin.seed, workspace.context.threads)
    fit = saved.fit()
    if configuration.level == "group":
        data = Archive(prepared).read("prepared").data
        fit.tables += influence_tables(data, decisions[configuration.active].voxels)
    record = writer.add(fit, decisions)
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
    prepared: Path,
) -> dict[str, Any]:
    """The null check with a number of `repeats`, and cross-validation without."""
    usable = [each for each in configurations if can_refit(each)]
    archive = Archive(prepared)
    analysis: Prepared = archive.read("prepared")
    context = analysis.context(replace(workspace.context, seed=seed), usable)
    if repeats:
        check, table = "nullcheck", null_rates(analysis.data, usable, repeats, context)
    else:
        check, table = "crossvalidation", cross_validate(analysis.data, usable, context)
    bundle = archive.read("empty bundle")
    skipped = [each.name for each in configurations if not can_refit(each)]
    for warning in add_check(bundle, check, table, skipped, seed):
        log.warning("%s: %s", workspace.title, warning)
    return {"bundle": bundle}


def write_check(workspace: Workspace, output_dir: Path, check: Path, baseline: Path) -> None:
    Archive(check).read("bundle").write(output_dir)


def make_report(
    workspace: Workspace, output_dir: Path, participant: str | None, tidy: bool, **written: Path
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
