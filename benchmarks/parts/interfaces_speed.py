"""What the nipype interfaces cost, and the rules and writing of many contrasts."""

import resource
import shutil
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks.figures import Figures
from benchmarks.measure import APP, MEMORY_METHOD, measure
from benchmarks.parts.whole_brain_speed import BRAIN, SMALL
from bids_bayes.simulate.dataset import write_study

COMMON = ("participant", "--random-seed", 1, "--nprocs", 2)


def run(quick):
    study = SMALL if quick else BRAIN
    with tempfile.TemporaryDirectory() as scratch:
        return [_overhead(study, Path(scratch), 1 if quick else 2), _many(study, Path(scratch))]


def _overhead(study, folder, repeats):
    write_study(SMALL, folder / "small")
    write_study(study, folder / "data")
    programs = {
        "The command": (APP,),
        "The same steps in one process": (sys.executable, "-m", "benchmarks.no_workflow"),
    }

    def seconds(program, data):
        shutil.rmtree(folder / "out", ignore_errors=True)
        options = (*COMMON, "--contrast", "faces=face-house")
        return measure(*program, folder / data, folder / "out", *options).seconds

    seconds((APP,), "small")
    times = [[seconds(each, "data") for each in programs.values()] for _ in range(repeats)]
    best = list(map(min, zip(*times, strict=True)))
    rows = [(name, each, each / best[1]) for name, each in zip(programs, best, strict=True)]
    method = f"""One simulated run of {study.mask().sum():,} voxels and {study.scans} scans, with
        the default estimators, their rules and the report, on 2 cores. The second row imports no
        nipype and writes no posterior file. The best of {repeats} alternating runs, from start to
        exit. The target is a ratio of at most 1.05."""
    return Figures("What the interfaces add", method, ("", "seconds", "ratio"), rows)


def _many(study, folder):
    write_study(replace(study, scans=60), folder / "short")
    contrasts = [f"c{n}=face-{n / 4}*house" for n in range(8)]
    command = (APP, folder / "short", folder / "many", *COMMON, "-w", folder / "work")
    measure(*command, "--contrast", *contrasts)
    changed = [f"{rule}.min_cluster_mm3=1" for rule in ("fdr", "ppm", "simbas", "s2m")]
    before = _cpu_seconds()
    cost = measure(*command, "--contrast", *contrasts, "--set", *changed)
    row = (cost.seconds, (_cpu_seconds() - before) / cost.seconds, cost.gigabytes)
    method = f"""Eight contrasts on the same voxels and 2 cores. The command is run again with every
        rule's settings changed, so that it only decides, writes and reports. Its start and the
        report use one core. The target is under 1 GB. {MEMORY_METHOD}"""
    return Figures("Rules and writing", method, ("seconds", "cores in use", "GB"), [row])


def _cpu_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
