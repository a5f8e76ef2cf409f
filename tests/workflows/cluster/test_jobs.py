"""The job loop against mock schedulers. scripts/test-slurm.sh runs it against Slurm itself."""

import json
import os
import shlex
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from nipype import Function, Node, Workflow

from bids_bayes.errors import UsageError
from bids_bayes.workflows import execute
from bids_bayes.workflows.cluster.qsub import GridEngine, Pbs
from bids_bayes.workflows.cluster.scheduler import NoAnswerError
from bids_bayes.workflows.cluster.slurm import Slurm
from bids_bayes.workflows.graph import REPORT
from bids_bayes.workflows.plugins import Plugin, choose_plugin

MOCK = Path(__file__).with_name("mock_scheduler.py")
NODE = SimpleNamespace(fullname="app.sub-01.task-faces_btrr_fit", n_procs=4, mem_gb=2.5)


def fit(value):
    import os

    if value == "killed":
        os.kill(os.getpid(), 9)
    return value


def report(value, path):
    with open(path, "w") as stream:  # noqa: PTH123
        stream.write(value)


class Cluster:
    def __init__(self, folder):
        self.folder, self.result = folder, folder / "result"
        for name in ("sbatch", "squeue", "scancel", "qsub", "qstat", "qdel"):
            call = shlex.join([sys.executable, "-S", str(MOCK), str(folder), name])
            (folder / name).write_text(f'#!/bin/sh\nexec {call} "$@"\n')
            (folder / name).chmod(0o755)

    def plan(self, flavour="slurm", **plan):
        (self.folder / "plan.json").write_text(json.dumps({"flavour": flavour, **plan}))
        (self.folder / "calls.jsonl").write_text("")

    def calls(self, command):
        lines = (self.folder / "calls.jsonl").read_text().splitlines()
        return [call[1:] for call in map(json.loads, lines) if call[0] == command]

    def run(self, plugin, value, **arguments):
        """The errors of a graph that passes `value` through a fit into the file `result`."""
        first = Node(Function(function=fit), "fit", n_procs=3, mem_gb=2)
        last = Node(Function(function=report), REPORT, overwrite=True)
        first.inputs.value, last.inputs.path = value, str(self.result)
        own, graph = Workflow("sub-01"), Workflow("app", base_dir=str(self.folder / "my work"))
        own.connect(first, "out", last, "value")
        graph.add_nodes([own])
        chosen = Plugin(plugin, {"job_finished_timeout": 0, **arguments})
        return [str(each) for each in execute.execute(graph, ["sub-01"], chosen).get("sub-01", [])]


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(execute, "_QUEUE_POLL_SECONDS", 0.01)
    return Cluster(tmp_path)


@pytest.mark.parametrize(
    ("plugin", "flavour", "fate", "cause"),
    [
        ("SLURM", "slurm", "CANCELLED", "was cancelled"),
        ("SLURM", "slurm", "TIMEOUT", "time limit"),
        ("SLURM", "slurm", "FORGOTTEN", "cancelled or killed"),
        ("SLURMGraph", "slurm", "OUT_OF_MEMORY", "out of memory"),
        ("PBS", "pbs", "CANCELLED", "cancelled or killed"),
        ("PBS", "torque", "CANCELLED", "cancelled or killed"),
        ("SGE", "sge", "CANCELLED", "cancelled or killed"),
        ("SGE", "sge", "ERROR", "could not be started"),
    ],
)
def test_a_job_that_never_ran_does_not_pass_on_an_old_result(cluster, plugin, flavour, fate, cause):
    assert cluster.run("Linear", "old") == []
    cluster.result.write_text("untouched")
    cluster.plan(flavour, fates={".fit.": fate})
    (error,) = cluster.run(plugin, "new")
    assert "step sub-01.fit " in error and cause in error
    assert cluster.result.read_text() == "untouched"


def test_an_earlier_jobs_receipt_does_not_count(cluster):
    cluster.plan()
    assert cluster.run("SLURM", "old") == []
    cluster.plan(fates={".fit.": "CANCELLED"})
    (error,) = cluster.run("SLURM", "new")
    assert "step sub-01.fit " in error


def test_a_killed_job_is_named(cluster):
    cluster.plan()
    (error,) = cluster.run("SLURM", "killed")
    assert "sub-01.fit" in error and "signal 9" in error


@pytest.mark.parametrize(("plugin", "flavour"), [("SLURMGraph", "slurm"), ("PBS", "pbs")])
def test_jobs_run_under_a_path_with_spaces_and_through_an_outage(cluster, plugin, flavour):
    cluster.plan(flavour, outages=1)
    assert cluster.run(plugin, "new") == []
    assert cluster.result.read_text() == "new"


def test_a_finished_step_is_not_submitted_again(cluster):
    cluster.run("Linear", "same")
    cluster.result.unlink()
    cluster.plan("sge")
    assert cluster.run("SGE", "same") == []
    assert len(cluster.calls("qsub")) == 1 and cluster.result.read_text() == "same"


def test_a_queue_that_stays_silent_stops_the_run_and_its_jobs(cluster):
    cluster.plan(fates={".sh": "PENDING"}, outages=10**6, cluster="far")
    (error,) = cluster.run("SLURMGraph", "new", queue_timeout=0.2, sbatch_args="-M near,far")
    assert "Unable to contact" in error and "queue_timeout" in error
    assert cluster.calls("scancel") == [["--clusters=far", "101", "102"]]
    assert {"--clusters=far", "--dependency=afterok:101"} <= set(cluster.calls("sbatch")[1])


@pytest.mark.parametrize(
    ("kind", "plan"),
    [
        (Slurm, {"cluster": "far"}),
        (Slurm, {}),
        (Pbs, {"flavour": "pbs"}),
        (Pbs, {"flavour": "torque"}),
        (GridEngine, {"flavour": "sge"}),
    ],
)
def test_a_waiting_job_has_not_ended(cluster, kind, plan):
    cluster.plan(**plan, fates={"a.sh": "PENDING", "b.sh": "FORGOTTEN"}, outages=1)
    scheduler = kind({})
    jobs = [scheduler.submit(cluster.folder / name, NODE, []) for name in ("a.sh", "b.sh")]
    with pytest.raises(NoAnswerError):
        scheduler.ended(jobs)
    assert scheduler.ended(jobs) == {jobs[1]: None}


@pytest.mark.parametrize(
    ("kind", "given", "wanted", "unwanted"),
    [
        (Slurm, "", "--cpus-per-task=4 --mem=2560M", "--clusters"),
        (Slurm, "--mem-per-cpu=1G", "--cpus-per-task=4 --mem-per-cpu=1G", "--mem="),
        (Pbs, "-l walltime=1:00:00", "-l nodes=1:ppn=4 -l mem=2560mb -l walltime", "select"),
        (Pbs, "-lselect=1:ncpus=2", "-lselect", "-l "),
        (Pbs, "-l walltime=1:00:00,mem=9gb", "ppn=4", "2560"),
        (GridEngine, "", "-pe smp 4 -l mem_free=640M", "h_vmem"),
        (GridEngine, "-pe omp 2 -l h_vmem=4G", "-pe omp 2", "smp"),
        (GridEngine, "-l h_vmem=4G", "-pe smp 4", "mem_free"),
    ],
)
def test_a_job_asks_for_what_the_user_has_not(cluster, kind, given, wanted, unwanted):
    cluster.plan(fates={".sh": "PENDING"})
    kind({kind.option: given}).submit(cluster.folder / "job.sh", NODE, [])
    (call,) = cluster.calls("sbatch") + cluster.calls("qsub")
    assert wanted in " ".join(call) and unwanted not in " ".join(call[1:]).replace(
        str(cluster.folder), ""
    )


@pytest.mark.parametrize("name", ["LSF", "Condor", "OAR"])
def test_other_schedulers_are_called_untested_and_refuse_spaces(cluster, monkeypatch, name):
    warnings = []
    monkeypatch.setattr(execute.log, "warning", lambda text, *parts: warnings.append(text % parts))
    (error,) = cluster.run(name, "new")
    assert "spaces" in error and f"{name} is untested" in warnings[0]


@pytest.mark.parametrize(
    "line", ["sbatch_args: [a, b]", 'sbatch_args: -J "a', "queue_timeout: 10 min", "max_jobs: 0"]
)
def test_unusable_plugin_arguments_are_named(tmp_path, line):
    (path := tmp_path / "plugin.yml").write_text(f"plugin: SLURM\nplugin_args:\n  {line}\n")
    with pytest.raises(UsageError, match=f"gives {line.partition(':')[0]} as"):
        choose_plugin(SimpleNamespace(use_plugin=path))
