"""The flags. Each one's `dest` is a field of `Settings`, unless `cli.configure` consumes it."""

import argparse
import dataclasses
import textwrap
from collections.abc import Sequence
from typing import Any, NoReturn

from bids_bayes import __version__
from bids_bayes.cli import values
from bids_bayes.errors import UsageError
from bids_bayes.inference.settings import RULE_SETTINGS
from bids_bayes.models import registry

LEVELS = {"participant": "participant", "subject": "participant"}
LEVELS |= {"group": "group", "dataset": "group"}

_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend"}
_SWITCH: dict[str, Any] = {"action": "store_true"}


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See {self.prog} --help.")


class _AppParser(Parser):
    def format_help(self) -> str:
        return f"{super().format_help()}\n{_settings_help()}"


def with_hyphens(arguments: Sequence[str]) -> list[str]:
    """Every long flag also takes its underscore spelling."""
    pieces = (each.partition("=") for each in arguments)
    return [
        (flag.replace("_", "-") if flag.startswith("--") else flag) + sign + value
        for flag, sign, value in pieces
    ]


def build_parser() -> argparse.ArgumentParser:
    parser = _AppParser(
        prog="bids-bayes",
        usage="%(prog)s BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description="Bayesian analysis of task fMRI. The same options are valid at both levels.",
        allow_abbrev=False,
        argument_default=argparse.SUPPRESS,
    )
    add = parser.add_argument
    add("bids_dir", metavar="BIDS_DIR", type=values.path, help="The BIDS dataset.")
    add("output_dir", metavar="OUTPUT_DIR", type=values.path, help="Where the results go.")
    add("level", metavar="LEVEL", help="participant or group.")
    add("--version", action="version", version=f"bids-bayes {__version__}")
    add(
        "--bids-exec-spec", action=_PrintDescriptor, nargs=0, help="Print the Boutiques descriptor."
    )
    _add_data(parser.add_argument_group("data").add_argument)
    _add_design(parser.add_argument_group("design").add_argument)
    _add_models(parser.add_argument_group("models").add_argument)
    _add_running(parser.add_argument_group("running").add_argument)
    return parser


# One line for each flag reads better than the formatter's one line for each argument.
# fmt: off
def _add_data(add: Any) -> None:
    add("--participant-label", dest="participant_labels", metavar="LABEL", **_SEVERAL,
        type=values.label("sub"), help="The participants to analyse. Default: all.")
    add("--session-label", dest="session_labels", metavar="LABEL", **_SEVERAL,
        type=values.label("ses"), help="The sessions to analyse. Default: all.")
    add("--task-id", dest="task_ids", metavar="LABEL", **_SEVERAL,
        type=values.label("task"), help="The tasks to analyse. Default: all that have events.")
    add("--bids-filter-file", metavar="FILE", type=values.path,
        help="JSON that selects BOLD files by entity, as in fMRIPrep.")
    add("--bids-database-dir", "--database-path", metavar="DIR", type=values.path,
        help="A pybids index to use, or to create.")
    add("--skip-bids-validation", "--skip-bids-validator", **_SWITCH,
        help="Also index files whose names are not valid BIDS.")
    add("-d", "--derivatives", metavar="DIR", type=values.path, **_SEVERAL,
        help="Preprocessed data. Default: found under BIDS_DIR/derivatives, or BIDS_DIR itself.")
    add("--space", metavar="LABEL", type=values.label("space"),
        help="Such as MNI152NLin6Asym:res-2, or native. Default: the only space, else "
        "MNI152NLin2009cAsym, else MNI152NLin6Asym.")
    add("--desc-label", metavar="LABEL", type=values.label("desc"),
        help="The desc entity of the preprocessed BOLD. Default: preproc.")
    add("--raw", **_SWITCH, help="Analyse unprocessed BOLD in scanner space.")
    add("--mask", metavar="FILE", type=values.path,
        help="The analysis mask. Default: the derivative's brain mask, else computed.")


def _add_design(add: Any) -> None:
    add("-m", "--model", metavar="FILE", type=values.path,
        help="A BIDS Stats Model. Default: built from the events.")
    add("--drop-missing", **_SWITCH,
        help="Leave out variables of the model that a run lacks, as FitLins does.")
    add("--contrast", dest="contrasts", metavar="NAME=EXPR", **_SEVERAL,
        help="Such as hf=house-face; repeatable. Default: each condition against baseline.")
    add("--condition-column", metavar="COLUMN",
        help="The column of events.tsv that names conditions. Default: trial_type.")
    add("--confounds", metavar="NAME", nargs="*", action="extend",
        help="Columns, globs, or the sets motion6, motion24, acompcor, scrub and none. Default: "
        "six motion parameters and non-steady-state volumes, where present.")
    add("--fd-threshold", metavar="MM", type=values.number,
        help="Censor scans whose framewise displacement is larger.")
    add("--hrf", metavar="NAME", help="spm (the default) or glover.")
    add("--high-pass", metavar="SECONDS", type=values.number,
        help="The shortest period of drift to remove; 0 for none. Default: 128.")
    add("--dummy-scans", metavar="N", type=values.count_or_auto,
        help="Scans to leave out at the start of each run. Default: auto.")
    add("-s", "--smoothing", metavar="FWHM", type=values.smoothing,
        help="In mm; 5:run:iso works too. Default: none.")
    add("--group-formula", metavar="FORMULA",
        help='Covariates from participants.tsv, as in "1 + age + group". Default: 1.')


def _add_models(add: Any) -> None:
    add("--estimator", dest="estimators", metavar="NAME", **_SEVERAL,
        help=f"Any of {', '.join(registry.NAMES)}. glm always runs. Default: btrr, and at group "
        "level btrr cpbasis.")
    add("--atlas", metavar="NAME_OR_FILE",
        help="A TemplateFlow atlas, or a label image with its names in a .tsv beside it.")
    add("--min-effect", metavar="PERCENT", type=values.number,
        help="The smallest effect of interest. Default: one GLM standard error.")
    add("--first-level", metavar="NAME",
        help="The estimator whose maps feed two-stage group models. Default: glm.")
    add("--preset", choices=("default", "paper"), help="paper selects each model as published.")
    add("--set", metavar="KEY=VALUE", **_SEVERAL,
        help="A setting from the list below, as in btrr.rank=4; repeatable.")
    add("--config-file", metavar="FILE", type=values.path,
        help="Settings as TOML. --set overrides them.")
    add("--random-seed", metavar="N", type=values.count,
        help="The same seed gives the same maps at any --nprocs. Default: drawn and recorded.")
    add("--null-check", metavar="N", type=values.count,
        help="Measure false-positive rates with N invented designs, or N sign flips in a group.")
    add("--cross-validate", **_SWITCH,
        help="Score each estimator on held-out data, beside the GLM at several smoothing widths.")


def _add_running(add: Any) -> None:
    add("--nprocs", "--n-cpus", "--nthreads", metavar="N", type=values.positive_count,
        help="Default: the cores that the job or container is allowed.")
    add("--mem-mb", "--mem", metavar="MB", type=values.memory("m"),
        help="Default: the memory that the job or container is allowed.")
    add("--mem-gb", metavar="GB", type=values.memory("g"), help="The same limit in gigabytes.")
    add("-w", "--work-dir", metavar="DIR", type=values.path,
        help="Intermediate results, from which a rerun resumes. Default: temporary.")
    add("--use-plugin", metavar="FILE", type=values.path,
        help="A nipype plugin file, as in fMRIPrep. Default: MultiProc.")
    add("--dry-run", **_SWITCH,
        help="List the runs, conditions, confounds, contrasts and problems, and fit nothing.")
    add("--reports-only", **_SWITCH, help="Rebuild the reports from the results in OUTPUT_DIR.")
    add("-v", "--verbose", **_SWITCH, help="Log every step, and the traceback of any error.")
# fmt: on


class _PrintDescriptor(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *unused: Any) -> NoReturn:
        from bids_bayes.cli.boutiques import descriptor_text

        print(descriptor_text(parser), end="")
        parser.exit()


def _settings_help() -> str:
    kinds = {name: registry.get_estimator(name).settings for name in registry.NAMES}
    lines = ["settings for --set and --config-file, with their defaults:"]
    for section, kind in (kinds | RULE_SETTINGS).items():
        for field in dataclasses.fields(kind):
            default = field.default
            text = ",".join(map(str, default)) if isinstance(default, tuple) else str(default)
            entry = (
                f"{section}.{field.name}={text.lower()}".ljust(32) + f" {field.metadata['help']}"
            )
            lines += textwrap.wrap(entry, 100, initial_indent="  ", subsequent_indent=" " * 35)
    lines.append("A rule can be set for one estimator alone, as in btrr.ppm.fdr=0.01.\n")
    return "\n".join(lines)
