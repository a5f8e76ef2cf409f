"""One call of the app, from its settings to its reports."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

from bids_bayes.cohort.survey import plan_groups
from bids_bayes.dataset.io.files import check_present
from bids_bayes.dataset.participant import dry_run
from bids_bayes.dataset.participant.survey import plan_participants
from bids_bayes.derivatives import description
from bids_bayes.derivatives.formats import json_bytes
from bids_bayes.derivatives.names import prefix
from bids_bayes.derivatives.read import participants_with_results, read_analyses
from bids_bayes.derivatives.write.atomic import write_files
from bids_bayes.errors import BidsBayesError, MissingInputError, NoMatchError, Problems
from bids_bayes.interfaces.progress import log
from bids_bayes.models.base.configuration import Configuration
from bids_bayes.reports.build import write_report
from bids_bayes.settings import Settings
from bids_bayes.workflows.log_file import log_name, logging_to_file
from bids_bayes.workflows.plugins import Plugin, choose_plugin
from bids_bayes.workflows.work_dir import seed_of, work_dir

if TYPE_CHECKING:
    from bids_bayes.workflows.graph import Plan


def run(settings: Settings, configurations: Sequence[Configuration]) -> None:
    """Analyse all that can be analysed, then raise whatever went wrong."""
    if settings.reports_only:
        _rebuild_reports(settings)
        return
    plugin = choose_plugin(settings)
    plans, problems, notes = survey(settings, configurations)
    if plans and not settings.dry_run:
        description.write_description(settings.output_dir, description.dataset_links(settings))
        with logging_to_file(settings), work_dir(settings, plugin.is_local) as folder:
            for note in notes:
                log.warning(note)
            for error in problems.errors:
                log.warning("Not analysed: %s", error)
            failures = _analyse(plans, configurations, settings, plugin, folder)
            if failures.errors:
                failures.errors += problems.errors
                failures.raise_any()
    problems.raise_any()
    if not plans:
        raise NoMatchError(" ".join(["Nothing is left to analyse.", *notes]))


def survey(
    settings: Settings, configurations: Sequence[Configuration]
) -> tuple[Sequence["Plan"], Problems, list[str]]:
    """The plans that can run, the problems of the others, and notes."""
    description.check_output_folder(settings.output_dir, description.dataset_links(settings))
    for configuration in configurations:
        for field in fields(configuration.settings):
            if isinstance(value := getattr(configuration.settings, field.name), Path):
                check_present(value)
    if settings.level == "participant":
        found = plan_participants(settings)
        if settings.dry_run:
            print(dry_run.describe(found))
        return found.plans, found.problems, found.notes
    plans = plan_groups(settings, configurations)
    for plan in plans if settings.dry_run else ():
        print(f"{prefix(plan.entities)}: {', '.join(member.label for member in plan.members)}")
        for sample in plan.samples:
            terms = ", ".join(term.name for term in sample.design.terms)
            print(f"  {sample.key.contrast}: {len(sample.observations)} observations; {terms}")
        print(f"  {plan.methods}", *(f"  note: {note}" for note in plan.notes), sep="\n")
    return plans, Problems(), []


def save_settings(settings: Settings) -> None:
    saved = {"Settings": asdict(settings), "Versions": description.versions()}
    write_files({settings.output_dir / f"{log_name(settings)}_settings.json": json_bytes(saved)})


def _analyse(
    plans: Sequence["Plan"],
    configurations: Sequence[Configuration],
    settings: Settings,
    plugin: Plugin,
    folder: Path,
) -> Problems:
    # These bring numba and scipy.stats, which a dry run does without.
    from bids_bayes.workflows.execute import execute
    from bids_bayes.workflows.graph import build_graph, owner

    seed = seed_of(folder) if settings.random_seed is None else settings.random_seed
    settings = replace(settings, random_seed=seed)
    save_settings(settings)
    names = ", ".join(each.name for each in configurations)
    log.info("Analyses: %d. Estimators: %s. Seed: %d.", len(plans), names, seed)

    threads = plugin.threads(settings.nprocs, len(plans))
    tidy = settings.work_dir is None and plugin.is_local
    graph = build_graph(plans, configurations, replace(settings, work_dir=folder), threads, tidy)
    failures = Problems()
    for name, errors in execute(graph, list(dict.fromkeys(map(owner, plans))), plugin).items():
        log.error("%s is incomplete.", name)
        for error in errors:
            failures.add(error)
        # The page must not go on showing results that this run has replaced.
        participant = None if name == "group" else name.removeprefix("sub-")
        with suppress(BidsBayesError, OSError):
            if read_analyses(settings.output_dir, participant):
                _write_report(settings, participant)
    return failures


def _rebuild_reports(settings: Settings) -> None:
    owners: Sequence[str | None] = [None]
    if settings.level == "participant":
        owners = settings.participant_labels or participants_with_results(settings.output_dir)
    problems = Problems()
    for participant in owners or [""]:
        with problems.collect():
            if not read_analyses(settings.output_dir, participant):
                whose = (
                    f"results of sub-{participant}" if participant else f"{settings.level} results"
                )
                raise MissingInputError(
                    f"{settings.output_dir} has no {whose}. Run without --reports-only first."
                )
            _write_report(settings, participant)
    problems.raise_any()


def _write_report(settings: Settings, participant: str | None) -> None:
    log.info("Report: %s", write_report(settings.output_dir, participant))
