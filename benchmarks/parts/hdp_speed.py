"""Time and memory of the spiked hierarchical Dirichlet process."""

import time

from benchmarks.figures import Figures
from benchmarks.measure import in_new_process, peak_gigabytes
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import Subject, group_of
from bids_bayes.models.fitting import fit
from bids_bayes.models.hdp.likelihood import reduce_runs
from bids_bayes.models.hdp.spec import HdpSettings
from bids_bayes.models.hdp.storage import store
from bids_bayes.models.hdp.units import Units
from bids_bayes.simulate.hdp_study import CONDITION, simulate_study

CONTEXT = Context(threads=2)
VB = {"method": "vb"}
THOUSAND_SWEEPS = {"chains": 1, "warmup": 500, "draws": 500}


def timed(function, *args, **options):
    start = time.perf_counter()
    result = function(*args, **options)
    return result, time.perf_counter() - start


def reduce_study(study):
    """GroupData, and the seconds that the subjects' statistics took."""
    subjects, total, settings = [], 0.0, HdpSettings()
    for number in range(len(study.groups)):
        data = study.participant(number)
        reduction, seconds = timed(reduce_runs, data.runs, data.contrasts, settings, CONTEXT)
        stored = {"hdp": store(reduction, Units(study.grid), settings)}
        effects = {CONDITION: reduction.likelihoods[CONDITION].mean()}
        subjects.append(Subject(f"sub-{number:02}", effects, stored=stored))
        total += seconds
    return group_of(study.grid, subjects, CONDITION), total


def nilearn_seconds(study):
    """Its AR(1) GLM on the first subject, times the number of subjects."""
    from nilearn.glm.first_level import run_glm

    (run,) = study.participant(0).runs
    return timed(run_glm, run.bold, run.design.task)[1] * len(study.groups)


def measure(n_subjects, shape, cases):
    small = simulate_study(0, 1, (6, 6, 1)).participant(0)
    for _, settings, _ in cases:
        fit("hdp", small, settings=settings)  # compiles or loads the kernels
    study = simulate_study(0, n_subjects, shape)
    (data, statistics), rows = reduce_study(study), []
    for name, settings, aim in cases:
        seconds = timed(fit, "hdp", data, settings=settings, context=CONTEXT)[1]
        rows.append([name, statistics, seconds, statistics + seconds, aim, peak_gigabytes()])
    peer = nilearn_seconds(study)
    size = f"{n_subjects} × {study.grid.n_voxels:,}"
    return [[size, *row, row[3] / peer] for row in rows]


def run(quick):
    paper = [("VB", VB, 15), ("MCMC, 1,000 sweeps", THOUSAND_SWEEPS, 30)]
    brain = [("VB", VB, 300), ("MCMC, 2 chains of 500", {}, 1200)]
    studies = [(30, (30, 30, 1), paper), (20, (50, 40, 30), brain)]
    rows = []
    for study in [(6, (15, 15, 4), paper)] if quick else studies:
        rows += in_new_process(measure, *study)
    return [
        Figures(
            "From time series to maps",
            """Wall time on 2 threads for the paper's simulation (256 scans) and for the same
            patterns in a brain-sized block, with kernels compiled. The statistics are each
            subject's wavelet regressions; the joint fit includes every map, the groups of subjects
            and the population. Every sweep updates every voxel. The paper reports 7 hours for
            1,000 iterations and 34 minutes for VB. Memory is the process's peak so far, and the aim
            is 4 GB. The last column is the total over the time of nilearn's AR(1) `run_glm`,
            measured on one subject and multiplied by their number.""",
            ["Subjects × voxels", "Method", "Statistics, s", "Joint fit, s", "Total, s", "Aim, s"]
            + ["Peak GB", "Times nilearn"],
            rows,
        )
    ]
