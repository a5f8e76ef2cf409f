"""The app's own graphs, for use inside other workflows."""

import os
import secrets
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype import Workflow

from bids_bayes.cli.configure import make_configurations, make_settings
from bids_bayes.cli.parser import build_parser, with_hyphens
from bids_bayes.derivatives import description
from bids_bayes.errors import NoMatchError, UsageError
from bids_bayes.interfaces.progress import log
from bids_bayes.workflows.graph import build_graph
from bids_bayes.workflows.run import save_settings, survey
from bids_bayes.workflows.work_dir import seed_of

Folder = str | os.PathLike

_OF_THE_COMMAND = {"dry_run", "reports_only", "use_plugin", "verbose", "help", "version"}


def init_participant_wf(
    bids_dir: Folder, output_dir: Folder, *, name: str = "participant_wf", **options: Any
) -> Workflow:
    """The graph that `bids-bayes BIDS_DIR OUTPUT_DIR participant` runs.

    The dataset is checked at once, and any problem raises `BidsBayesError`.

    Args:
        bids_dir: The BIDS dataset.
        output_dir: Where the results and reports go.
        name: The workflow's name.
        **options: The command's flags, with underscores: `participant_label=["01", "02"]`,
            `contrast={"hf": "house - face"}`, `set={"btrr.rank": 4}`, `raw=True`. `work_dir`
            becomes the workflow's `base_dir`, and `nprocs`, 1 by default, each fit's threads.
    """
    return _workflow(bids_dir, output_dir, "participant", name, options)


def init_group_wf(
    bids_dir: Folder, output_dir: Folder, *, name: str = "group_wf", **options: Any
) -> Workflow:
    """The graph that `bids-bayes BIDS_DIR OUTPUT_DIR group` runs.

    Its nodes depend on the participants' results, so those must be in `output_dir` already. The
    arguments are those of `init_participant_wf`.
    """
    return _workflow(bids_dir, output_dir, "group", name, options)


def _workflow(
    bids_dir: Folder, output_dir: Folder, level: str, name: str, options: Mapping[str, Any]
) -> Workflow:
    folders = [str(Path(each).expanduser().absolute()) for each in (bids_dir, output_dir)]
    parser = build_parser()
    # A setting's own name, such as `contrasts`, stands for its flag too.
    flags = {each.dest: each.option_strings[-1] for each in parser._actions if each.option_strings}
    words = [word for pair in options.items() for word in _words(*pair, flags)]
    settings = make_settings(parser.parse_args([*folders, level, "--nprocs=1", *words]))
    configurations = make_configurations(settings)
    plans, problems, notes = survey(settings, configurations)
    problems.raise_any()
    if not plans:
        raise NoMatchError(" ".join(["Nothing is left to analyse.", *notes]))
    for note in notes:
        log.warning(note)
    if settings.random_seed is None:
        if work := settings.work_dir:
            work.mkdir(parents=True, exist_ok=True)
        settings = replace(
            settings, random_seed=seed_of(work) if work else secrets.randbelow(2**31)
        )
    description.write_description(settings.output_dir, description.dataset_links(settings))
    save_settings(settings)
    return build_graph(plans, configurations, settings, settings.nprocs, tidy=False, name=name)


def _words(option: str, value: Any, flags: Mapping[str, str]) -> Iterator[str]:
    flag = flags.get(option) or with_hyphens([f"--{option}"])[0]
    if option in _OF_THE_COMMAND or option == "bids_exec_spec":
        raise UsageError(f"{option} belongs to the command, and not to a workflow. Leave it out.")
    if isinstance(value, Mapping):
        value = [f"{key}={each}" for key, each in value.items()]
    if value is True or (option == "confounds" and value in ([], ())):
        yield flag
    elif value is not None and value is not False:
        for each in value if isinstance(value, list | tuple) else [value]:
            yield f"{flag}={each}"
