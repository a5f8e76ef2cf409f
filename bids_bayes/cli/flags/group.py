"""Flags: who is in a group analysis, and what they are regressed on."""

from typing import Any


# fmt: off
def add_flags(add: Any) -> None:
    add("--group-formula", metavar="FORMULA",
        help='Covariates from participants.tsv, as in "1 + age + group". Default: 1.')
    add("--first-level", metavar="NAME",
        help="The estimator whose maps feed two-stage group models. Default: glm.")
# fmt: on
