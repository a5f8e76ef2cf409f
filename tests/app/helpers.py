import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np

from bids_bayes.simulate.dataset import Study

STUDY = Study(participants=8, scans=90, shape=(14, 14, 10), radius=2.0, effect=2.0)
FACES = ("--contrast", "faces=face-house", "--random-seed", "3")
GLM = (*FACES, "--estimator", "glm")
BIN = Path(sys.executable).parent


def start(*arguments, **options):
    """The installed command, in a process of its own."""
    command = [BIN / "bids-bayes", *map(str, arguments)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options)


def one(folder, pattern):
    (path,) = folder.glob(pattern)
    return path


def volume(folder, pattern):
    return np.asarray(nib.load(one(folder, f"{pattern}.nii.gz")).dataobj)


def contents(folder):
    """Every file but the logs, which hold times and the folder's own name."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {
        str(path.relative_to(folder)): path.read_bytes()
        for path in files
        if not path.name.endswith((".log", "_settings.json"))
    }
