"""Flags: how a participant's runs are modelled."""

from typing import Any

from bids_bayes.cli import values
from bids_bayes.cli.flags import SEVERAL, SWITCH


# fmt: off
def add_flags(add: Any) -> None:
    add("-m", "--model", metavar="FILE", type=values.path,
        help="A BIDS Stats Model. Default: built from the events.")
    add("--drop-missing", **SWITCH,
        help="Leave out variables of the model that a run lacks, as FitLins does.")
    add("--skip-bad-runs", **SWITCH,
        help="Leave out a run that would be refused, and name it in the log, report and sidecars.")
    add("--merge-tasks", metavar="NAME=TASK,TASK", **SEVERAL,
        help="Fit these tasks' runs together, as the task NAME; repeatable.")
    add("--contrast", dest="contrasts", metavar="NAME=EXPR", **SEVERAL,
        help="Such as hf=house-face; repeatable. Default: each condition against baseline.")
    add("--condition-column", metavar="COLUMN",
        help="The column of events.tsv that names conditions. Default: trial_type.")
    add("--modulator", dest="modulators", metavar="[CONDITION:]COLUMN", **SEVERAL,
        help="A parametric regressor from a column of events.tsv, centred, beside its condition "
        "and named CONDITION:COLUMN. Without a condition, one for each in which the column varies.")
    add("--amplitude-column", metavar="COLUMN",
        help="The column of events.tsv that gives each event's height, used as it is. Default: 1.")
    add("--onset-shift", metavar="SECONDS", type=values.signed_number,
        help="Added to every onset; may be negative. Default: 0.")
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
# fmt: on
