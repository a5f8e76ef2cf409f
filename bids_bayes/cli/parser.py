"""The parser of the command line, and its help."""

import argparse
import dataclasses
import textwrap
from collections.abc import Sequence
from typing import Any, NoReturn

from bids_bayes import __version__
from bids_bayes.cli import values
from bids_bayes.cli.flags import data, design, group, models, running
from bids_bayes.errors import UsageError
from bids_bayes.inference.settings import RULE_SETTINGS
from bids_bayes.models.base import registry

LEVELS = {"participant": "participant", "subject": "participant"}
LEVELS |= {"group": "group", "dataset": "group"}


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
    for part in (data, design, group, models, running):
        part.add_flags(parser.add_argument_group(part.__name__.rpartition(".")[2]).add_argument)
    return parser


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
