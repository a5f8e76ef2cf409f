"""The command `bids-bayes`. Nothing heavy is imported before the arguments are accepted."""

import shlex
import sys
from collections.abc import Sequence

from bids_bayes.cli.parser import LEVELS, Parser, build_parser, with_hyphens
from bids_bayes.cli.process import exit_code_of, start_logging
from bids_bayes.errors import MissingResultsError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the app as the command line would, and return the exit code."""
    typed = sys.argv[1:] if arguments is None else [str(each) for each in arguments]
    return exit_code_of(lambda: run_arguments(typed))


def run_arguments(arguments: Sequence[str]) -> None:
    arguments = with_hyphens(arguments)
    namespace = build_parser().parse_args(arguments)
    start_logging(getattr(namespace, "verbose", False))

    from bids_bayes.cli.configure import make_configurations, make_settings

    settings = make_settings(namespace)
    configurations = make_configurations(settings)

    from bids_bayes.workflows.run import run

    try:
        run(settings, configurations)
    except MissingResultsError as error:
        command = _participant_command(arguments, error.participants)
        raise MissingResultsError(
            f"{error}\nThis makes the results. Give it the design options, such as --contrast, "
            f"that any other participants had:\n  {command}"
        ) from None


def _participant_command(arguments: Sequence[str], participants: Sequence[str]) -> str:
    """The user's own command at the participant level, for the participants who are missing."""
    replaced = Parser(add_help=False, allow_abbrev=False)
    replaced.add_argument("--participant-label", nargs="+")
    replaced.add_argument("--dry-run", action="store_true")
    words = replaced.parse_known_args(arguments)[1]
    # The level's word may also be a value, as in `--group-formula group`.
    candidates = (
        [*words[:position], "participant", *words[position + 1 :]]
        for position, word in enumerate(words)
        if word in LEVELS
    )
    words = next(c for c in candidates if build_parser().parse_args(c).level == "participant")
    labels = ["--participant-label", *participants] if participants else []
    return shlex.join(["bids-bayes", *words, *labels])
