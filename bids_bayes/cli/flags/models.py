"""Flags: which estimators and checks run, and with what."""

from typing import Any

from bids_bayes.cli import values
from bids_bayes.cli.flags import SEVERAL, SWITCH
from bids_bayes.models.base import registry


# fmt: off
def add_flags(add: Any) -> None:
    add("--estimator", dest="estimators", metavar="NAME", **SEVERAL,
        help=f"Any of {', '.join(registry.NAMES)}. glm always runs. Default: btrr, and at group "
        "level btrr cpbasis.")
    add("--min-effect", metavar="PERCENT", type=values.number,
        help="The smallest effect of interest. Default: one GLM standard error.")
    add("--preset", choices=("default", "paper"), help="paper selects each model as published.")
    add("--set", metavar="KEY=VALUE", **SEVERAL,
        help="A setting from the list below, as in btrr.rank=4; repeatable.")
    add("--config-file", metavar="FILE", type=values.path,
        help="Settings as TOML. --set overrides them.")
    add("--random-seed", metavar="N", type=values.count,
        help="The same seed gives the same maps at any --nprocs. Default: drawn and recorded.")
    add("--null-check", metavar="N", type=values.count,
        help="Measure false-positive rates with N invented designs, or N sign flips in a group.")
    add("--cross-validate", **SWITCH,
        help="Score each estimator on held-out data, beside the GLM at several smoothing widths.")
# fmt: on
