"""Time and memory of the group level for large cohorts and for repeated visits."""

import json
import os
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np

from benchmarks.figures import Figures
from benchmarks.measure import APP, MEMORY_METHOD, measure

DISTINCT_MAPS = 40
REPEATED = "months + (1 + months | participant)"


def run(quick):
    shape, sizes, people = (
        ((20, 24, 20), (10, 20), 6) if quick else ((91, 109, 91), (200, 2000), 100)
    )
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        maps, voxels = _write_maps(root, shape)

        def cost(name, count, n_visits, estimator, formula):
            folder = root / name
            if not folder.exists():
                _link_cohort(folder, maps, count, n_visits)
            options = ["--estimator", estimator, "--group-formula", formula, "--random-seed", 1]
            return measure(APP, folder, tempfile.mkdtemp(dir=root), "group", *options)

        large = []
        for estimator in ("glm", "btrr"):
            few, many = (cost(f"n{count}", count, 1, estimator, "1") for count in sizes)
            large.append([estimator, *few, *many, round(many.seconds / few.seconds, 1)])
        independent = cost("independent", 3 * people, 1, "glm", "months")
        repeated = cost("repeated", people, 3, "glm", REPEATED)
    inputs = f"""The whole command, with its report, on compressed maps of {voxels:,} voxels in a
        box of {" × ".join(map(str, shape))}. The files are links to {DISTINCT_MAPS} maps, so
        they come from the page cache. {MEMORY_METHOD}"""
    return [
        Figures(
            "Large cohorts",
            inputs,
            (
                "estimator",
                *(f"{n:,}: {unit}" for n in sizes for unit in ("seconds", "GB")),
                "ratio",
            ),
            large,
        ),
        Figures(
            "Repeated visits",
            f"`glm` on {3 * people} such maps.",
            ("cohort", "formula", "seconds", "GB"),
            [
                [f"{3 * people} people", "`months`", *independent],
                [f"{people} people, 3 visits", f"`{REPEATED}`".replace("|", r"\|"), *repeated],
            ],
        ),
    ]


def _write_maps(root, shape):
    rng = np.random.default_rng(0)
    places = np.meshgrid(*(np.linspace(-1, 1, length) for length in shape), indexing="ij")
    radius = np.linalg.norm(places, axis=0)
    paths = [root / f"{number}.nii.gz" for number in range(DISTINCT_MAPS)]
    for path in paths:
        volume = (radius < 0.795) * (rng.standard_normal(shape) + (radius < 0.1))
        nib.save(nib.Nifti1Image(volume.astype(np.float32), np.diag([2.0, 2, 2, 1])), path)
    return paths, int(np.sum(radius < 0.795))


def _link_cohort(folder, maps, count, n_visits):
    rng, rows = np.random.default_rng(1), ["participant_id\tsession_id\tmonths"]
    for person, visit in np.ndindex(count, n_visits):
        subject, session = f"sub-{person:04}", f"ses-{visit}"
        (func := folder / subject / session / "func").mkdir(parents=True)
        name = f"{subject}_{session}_task-t_space-MNI152NLin6Asym_contrast-c_stat-effect_statmap"
        os.link(maps[rng.integers(len(maps))], func / f"{name}.nii.gz")
        rows.append(f"{subject}\t{session}\t{6 * visit + rng.uniform(0, 3):.2f}")
    (folder / "sessions.tsv").write_text("\n".join(rows) + "\n")
    description = {"Name": "maps", "BIDSVersion": "1.10.0", "DatasetType": "derivative"}
    (folder / "dataset_description.json").write_text(json.dumps(description))
