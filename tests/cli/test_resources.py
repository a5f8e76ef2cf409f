import pytest

from bids_bayes.cli.resources import allowed_cores, allowed_megabytes

VERSION_2 = {
    "own": "0::/job/step\n",
    "job/cpu.max": "50000 100000",
    "job/memory.max": str(900 * 2**20),
    "job/step/cpu.max": "max 100000",
    "job/step/memory.max": "max",
}
VERSION_1 = {
    "own": "4:memory:/job\n2:cpu,cpuacct:/job\n",
    "cpu,cpuacct/cpu.cfs_quota_us": "-1",
    "cpu,cpuacct/cpu.cfs_period_us": "100000",
    "cpu,cpuacct/job/cpu.cfs_quota_us": "100000",
    "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
    "memory/job/memory.limit_in_bytes": str(900 * 2**20),
}


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_cgroup_limits_are_the_defaults(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert allowed_cores(tmp_path, tmp_path / "own") == 1
    assert allowed_megabytes(tmp_path, tmp_path / "own") == 900


def test_affinity_and_slurm_limit_the_cores(tmp_path, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: {0, 3, 5}, raising=False)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    assert allowed_cores(tmp_path, tmp_path / "absent") == 3
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "2")
    assert allowed_cores(tmp_path, tmp_path / "absent") == 2
