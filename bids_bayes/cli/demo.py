"""The command `bids-bayes-demo`: both levels on a small simulated study with known truth."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path

from bids_bayes.cli import values
from bids_bayes.cli.main import run_arguments
from bids_bayes.cli.parser import Parser, with_hyphens
from bids_bayes.cli.process import exit_code_of, log
from bids_bayes.errors import OutputError

_NAME = "bids-bayes demo"
_DATA = Path("sourcedata", "simulated")


def main(arguments: Sequence[str] | None = None) -> int:
    typed = sys.argv[1:] if arguments is None else [str(each) for each in arguments]
    return exit_code_of(lambda: _run(typed))


def _run(arguments: Sequence[str]) -> None:
    parser = Parser(
        prog="bids-bayes-demo",
        description="Simulate a small BIDS dataset, analyse it at both levels, and print the path "
        "of the group report. Any other option is passed on to bids-bayes.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("output_dir", metavar="OUTPUT_DIR", type=values.path, help="Where data and results go.")
    add("--data-only", action="store_true", help=f"Only write the dataset, to OUTPUT_DIR/{_DATA}.")
    namespace, passed_on = parser.parse_known_args(with_hyphens(arguments))

    from bids_bayes.derivatives.description import check_output_folder
    from bids_bayes.simulate.dataset import ATLAS, Study, write_study

    output_dir, data = namespace.output_dir, namespace.output_dir / _DATA
    check_output_folder(output_dir, {"raw": data})
    _check_is_ours(data)
    log.info("Simulating a study in %s", data)
    try:
        write_study(Study(name=_NAME), data)
    except OSError as error:
        raise OutputError(
            f"{data} cannot be written: {error.strerror}. Choose another OUTPUT_DIR."
        ) from None
    if namespace.data_only:
        print(data)
        return
    options = ["--atlas", str(data / ATLAS), "--random-seed", "1", *passed_on]
    if not any(each.startswith(("--contrast", "--model", "-m")) for each in passed_on):
        options += ["--contrast", "faces=face-house"]
    for level in ("participant", "group"):
        run_arguments([str(data), str(output_dir), level, *options])
    log.info("The true effects are in %s", data / ATLAS.parent)
    print(output_dir / "group.html")


def _check_is_ours(data: Path) -> None:
    try:
        ours = json.loads((data / "dataset_description.json").read_bytes())["Name"] == _NAME
    except (OSError, ValueError, LookupError, TypeError):
        ours = not data.is_dir() or not any(data.iterdir())
    if not ours:
        raise OutputError(f"{data} holds other data than the demo's. Choose another OUTPUT_DIR.")
