"""Flags: who is in a group analysis, and what they are regressed on."""

from argparse import ArgumentTypeError
from typing import Any

from bids_bayes.cli import values
from bids_bayes.cli.flags import SEVERAL


def share(text: str) -> float:
    if not 0 < (value := values.signed_number(text)) <= 1:
        raise ArgumentTypeError(f"{text!r} is not a share above 0 and at most 1, such as 0.8")
    return value


# fmt: off
def add_flags(add: Any) -> None:
    add("--group-formula", metavar="FORMULA",
        help='Covariates from the tables of participants, sessions and phenotypes, as in '
        '"age + group", or for repeated measures "months + (1 + months | participant)". '
        "Default: 1.")
    add("--exclude-participant", dest="excluded_participants", metavar="LABEL", **SEVERAL,
        type=values.label("sub"), help="Participants to leave out of the group level.")
    add("--min-coverage", metavar="SHARE", type=share,
        help="The group level analyses a voxel if this share of the participants has it. "
        "Default: 1.")
    add("--first-level", metavar="NAME",
        help="The estimator whose maps feed two-stage group models. Default: glm.")
# fmt: on
