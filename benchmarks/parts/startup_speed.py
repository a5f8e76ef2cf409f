"""Starting one participant of a large dataset."""

import json
import statistics
import tempfile
import time
from pathlib import Path

import nibabel as nib
import numpy as np

from benchmarks.figures import Figures
from benchmarks.measure import APP, measure
from bids_bayes.dataset.participant.survey import plan_participants
from bids_bayes.settings import Settings

SCANS = 100
SPACE = "space-MNI152NLin2009cAsym"
RUNS = ("task-faces_run-1", "task-faces_run-2", "task-rest")


def write_dataset(root: Path, participants: int) -> None:
    rng = np.random.default_rng(0)
    bold = nib.Nifti1Image(rng.normal(1000, 10, (2, 2, 2, SCANS)).astype(np.float32), np.eye(4))
    mask = nib.Nifti1Image(np.ones((2, 2, 2), np.uint8), np.eye(4))
    confounds = "trans_x\n" + "".join(f"{value}\n" for value in rng.normal(size=SCANS))
    derived = {
        f"{SPACE}_desc-preproc_bold.nii": bold.to_bytes(),
        f"{SPACE}_desc-preproc_bold.json": b'{"RepetitionTime": 2}',
        f"{SPACE}_desc-brain_mask.nii": mask.to_bytes(),
        "desc-confounds_timeseries.tsv": confounds.encode(),
    }
    derivative = root / "derivatives" / "fmriprep"
    for subject in (f"sub-{number:04}" for number in range(1, participants + 1)):
        raw, func = (tree / subject / "func" for tree in (root, derivative))
        raw.mkdir(parents=True)
        func.mkdir(parents=True)
        (derivative / f"{subject}.html").touch()
        for name in RUNS:
            for tail, content in derived.items():
                (func / f"{subject}_{name}_{tail}").write_bytes(content)
            if "rest" not in name:
                events = "onset\tduration\ttrial_type\n20\t20\tface\n80\t20\thouse\n"
                (raw / f"{subject}_{name}_events.tsv").write_text(events)
    description = {"Name": "Startup", "BIDSVersion": "1.10.0"}
    (root / "dataset_description.json").write_text(json.dumps(description))


def _seconds(root: Path, label: str) -> tuple[float, float]:
    output = root.parent / "out"
    command = measure(APP, root, output, "participant", "--participant-label", label, "--dry-run")
    started = time.perf_counter()
    (_,) = plan_participants(
        Settings(bids_dir=root, output_dir=output, participant_labels=(label,))
    ).plans
    return command.seconds, time.perf_counter() - started


def run(quick: bool) -> list[Figures]:
    sizes, repeats = ((10, 100), 1) if quick else ((10, 1000), 5)
    with tempfile.TemporaryDirectory() as scratch:
        roots = {size: Path(scratch) / str(size) for size in sizes}
        for size, root in roots.items():
            write_dataset(root, size)
        _seconds(roots[10], "0001")  # Fills the caches of imports.
        times = [[_seconds(roots[size], f"{size:04}") for size in sizes] for _ in range(repeats)]
    rows = []
    for step, name in enumerate(("The command, with `--dry-run`", "Finding and checking alone")):
        small, large = (statistics.median(each[k][step] for each in times) for k in (0, 1))
        rows.append((name, small, large, large / small))
    method = f"""Each participant has two task runs and a resting run in fMRIPrep's layout. The
        last participant is planned, without `--bids-database-dir`. Wall seconds, the median of
        {repeats} alternating runs. The target is a ratio of at most 2 for the command."""
    header = ("Step", *(f"{size:,} participants (s)" for size in sizes), "Ratio")
    return [Figures("Time to start", method, header, rows)]
