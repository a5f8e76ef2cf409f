"""Time and memory of the whole command on 91,282 grayordinates."""

import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.figures import Figures
from benchmarks.grayordinates import layout_91k
from benchmarks.measure import APP, MEMORY_METHOD, measure
from bids_bayes.dataset.surfaces import cifti, gifti
from bids_bayes.simulate.surface import SurfaceStudy, noise, small_brain, truth, write_dataset

CONDITIONS = tuple("abcdefgh")
STUDY = SurfaceStudy(scans=400, conditions=CONDITIONS, effect=0.6, grid="space-fsLR_den-91k")
SMALL = replace(STUDY, scans=150, grid="space-simulated_den-small")
GROUP = 30


def run(quick):
    study, geometry = (SMALL, small_brain()) if quick else (STUDY, layout_91k())
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)

        def app(data, level, *options):
            shutil.rmtree(folder / "out", ignore_errors=True)
            common = ("--random-seed", 1, "--nprocs", 1 if quick else 2)
            return measure(APP, folder / data, folder / "out", level, *common, *options)

        if not quick:  # to compile the kernels
            write_dataset(folder / "small", SMALL)
            app("small", "participant", "--contrast", "a=a", "--smoothing", 6)
            _write_maps(folder / "small maps", SMALL, small_brain())
            app("small maps", "group")
        write_dataset(folder / "run", study, geometry)
        _write_maps(folder / "maps", study, geometry)
        rows = []
        for names in (CONDITIONS[:1], CONDITIONS):
            peer = ("-m", "benchmarks.nilearn_surface_glm", folder / "run", folder, *names)
            contrasts = ("--contrast", *(f"{name}={name}" for name in names))
            costs = {"nilearn run_glm": measure(sys.executable, *peer)}
            costs["btrr"] = app("run", "participant", *contrasts)
            if len(names) == 1:
                smoothed = ("--estimator", "glm", "--smoothing", 6)
                costs["glm, 6 mm"] = app("run", "participant", *contrasts, *smoothed)
            for name, cost in costs.items():
                ratio = round(cost.seconds / costs["nilearn run_glm"].seconds, 2)
                rows.append((f"run, {len(names)} of 8 contrasts", name, *cost, ratio))
        rows.append((f"group of {GROUP}", "btrr", *app("maps", "group"), ""))
    method = f"""One simulated CIFTI run of {geometry.shape[0]:,} grayordinates and {study.scans}
        scans, and {GROUP} participants' effect maps, on 2 cores, kernels cached. Each row is one
        process from start to exit. Ours include the GLM, every decision rule and the report;
        nilearn's reads the same file and writes five maps of each contrast in one file. Targets:
        one contrast takes no longer than the 2 mm volume, in under 1 GB; eight take no longer than
        nilearn; the group takes under twice the run. {MEMORY_METHOD}"""
    header = ("work", "estimator", "seconds", "GB", "time over nilearn's")
    return [Figures("Both levels", method, header, rows)]


def _write_maps(root, study, geometry):
    """As another tool would write them, each participant with their own meshes."""
    domain = geometry.domain(np.ones(geometry.shape, bool))
    maps = noise(np.random.default_rng(0), GROUP, domain) + truth(study, geometry, "a")
    meshes = {h: gifti.mesh(each, h, "midthickness") for h, each in geometry.midthickness.items()}
    for number, values in enumerate(maps, start=1):
        (folder := root / f"sub-{number:02d}").mkdir(parents=True)
        name = f"{folder.name}_{study.grid}_contrast-a_stat-effect_statmap.dscalar.nii"
        (folder / name).write_bytes(cifti.dscalar(values[None], ["a"], geometry))
        for hemi, content in meshes.items():
            name = f"{folder.name}_hemi-{hemi}_{study.grid}_midthickness.surf.gii"
            (folder / name).write_bytes(content)
    (root / "dataset_description.json").write_text('{"Name": "Maps", "BIDSVersion": "1.10.0"}')
