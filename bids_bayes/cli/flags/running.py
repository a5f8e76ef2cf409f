"""Flags: how the work is run. None of it changes a result."""

from typing import Any

from bids_bayes.cli import values
from bids_bayes.cli.flags import SWITCH


# fmt: off
def add_flags(add: Any) -> None:
    add("--nprocs", "--n-cpus", "--nthreads", metavar="N", type=values.positive_count,
        help="Default: the cores that the job or container is allowed.")
    add("--mem-mb", "--mem", metavar="MB", type=values.memory("m"),
        help="Default: the memory that the job or container is allowed.")
    add("--mem-gb", metavar="GB", type=values.memory("g"), help="The same limit in gigabytes.")
    add("-w", "--work-dir", metavar="DIR", type=values.path,
        help="Intermediate results, from which a rerun resumes. Default: temporary.")
    add("--use-plugin", metavar="FILE", type=values.path,
        help="A nipype plugin file, as in fMRIPrep. Default: MultiProc.")
    add("--dry-run", **SWITCH,
        help="List the runs, conditions, confounds, contrasts and problems, and fit nothing.")
    add("--reports-only", **SWITCH, help="Rebuild the reports from the results in OUTPUT_DIR.")
    add("-v", "--verbose", **SWITCH, help="Log every step, and the traceback of any error.")
# fmt: on
