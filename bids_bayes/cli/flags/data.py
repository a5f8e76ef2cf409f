"""Flags: where the data are, and which of them are wanted."""

from typing import Any

from bids_bayes.cli import values
from bids_bayes.cli.flags import SEVERAL, SWITCH


# fmt: off
def add_flags(add: Any) -> None:
    add("--participant-label", dest="participant_labels", metavar="LABEL", **SEVERAL,
        type=values.label("sub"), help="The participants to analyse. Default: all.")
    add("--session-label", dest="session_labels", metavar="LABEL", **SEVERAL,
        type=values.label("ses"), help="The sessions to analyse. Default: all.")
    add("--task-id", dest="task_ids", metavar="LABEL", **SEVERAL,
        type=values.label("task"), help="The tasks to analyse. Default: all that have events.")
    add("--bids-filter-file", metavar="FILE", type=values.path,
        help="JSON that selects BOLD files by entity, as in fMRIPrep.")
    add("--bids-database-dir", "--database-path", metavar="DIR", type=values.path,
        help="A pybids index to use, or to create.")
    add("--skip-bids-validation", "--skip-bids-validator", **SWITCH,
        help="Also index files whose names are not valid BIDS.")
    add("-d", "--derivatives", metavar="DIR", type=values.path, **SEVERAL,
        help="Preprocessed data. Default: found under BIDS_DIR/derivatives, or BIDS_DIR itself.")
    add("--space", metavar="LABEL", type=values.label("space"),
        help="Such as MNI152NLin6Asym:res-2, native, or a surface: fsLR:den-91k, fsaverage5 or "
        "fsnative. Default: the only space, else MNI152NLin2009cAsym, else MNI152NLin6Asym. "
        "Volumes are used if there are any, else CIFTI, else GIFTI.")
    add("--desc-label", metavar="LABEL", type=values.label("desc"),
        help="The desc entity of the preprocessed BOLD. Default: preproc.")
    add("--raw", **SWITCH, help="Analyse unprocessed BOLD in scanner space.")
    add("--mask", metavar="FILE", type=values.path,
        help="The analysis mask; for a surface, a dscalar.nii or GIFTI file. Default: the "
        "derivative's brain mask, else computed.")
    add("--atlas", metavar="NAME_OR_FILE",
        help="A TemplateFlow atlas, or a label image with its names in a .tsv beside it. For "
        "a surface, a dlabel.nii, label.gii or annot file.")
# fmt: on
