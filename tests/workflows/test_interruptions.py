import gzip
import json
import resource
import shutil
import signal
import time

import psutil
import pytest

from tests.app.helpers import FACES, GLM, contents, one, start, volume

ONE = ("participant", "--participant-label", "01", *FACES, "--nprocs", "2")
ENDLESS = ("--set", "btrr.burn_in=100000")


@pytest.fixture
def fitting(data, out, tmp_path):
    """The app and its workers, in the middle of a fit that would take very long."""
    process = start(data, out, *ONE, *ENDLESS, "-w", tmp_path / "work")
    wait_for(lambda: any(tmp_path.glob("work/*/sub-01/*btrr_fit/*_unfinished.json")))
    workers = psutil.Process(process.pid).children()
    yield process, workers
    process.kill()
    process.communicate()
    for worker in filter(alive, workers):
        worker.kill()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def assert_whole(folder):
    for name, content in contents(folder).items():
        assert not name.endswith(".partial")
        if name.endswith(".gz"):
            assert gzip.decompress(content)
        elif name.endswith(".json"):
            assert json.loads(content)


@pytest.mark.parametrize(("sent", "code"), [(signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_a_killed_run_leaves_no_worker_and_resumes(run, data, out, tmp_path, fitting, sent, code):
    process, workers = fitting
    process.send_signal(sent)
    assert process.wait(60) == code
    wait_for(lambda: not any(map(alive, workers)))
    assert workers
    assert_whole(out)
    printed = run(data, out, *ONE, "-w", tmp_path / "work")
    assert "btrr fit" in printed and "input: done" not in printed


def test_a_worker_killed_for_memory_ends_the_run_with_a_message(fitting):
    process, workers = fitting
    workers[0].kill()
    printed = process.communicate(timeout=60)[1]
    assert process.returncode == 1
    assert "btrr_fit" in printed and "memory" in printed and "Traceback" not in printed


def test_writes_that_fail_damage_no_earlier_result(data, results, tmp_path):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    before = contents(results)
    options = (*ONE, "--smoothing", "8", "-w", tmp_path / "work")
    process = start(data, results, *options, preexec_fn=limit_file_size)
    printed = process.communicate(timeout=120)[1]
    assert process.returncode == 73, printed
    assert "free space" in printed and "Traceback" not in printed
    assert contents(results) == before


@pytest.mark.parametrize("damage", ["image", "events"])
def test_one_participants_failure_spares_the_others(run, data, out, tmp_path, damage):
    copy = shutil.copytree(data, tmp_path / "copy")
    if damage == "image":
        path = one(copy, "derivatives/*/sub-01/func/*_bold.nii.gz")
        path.write_bytes(path.read_bytes()[:-50_000])
    else:
        path = one(copy, "sub-01/func/*_events.tsv")
        path.write_text(path.read_text().replace("16.0", "long", 1))
    options = (*GLM, "--participant-label", "01", "02", "-w", tmp_path / "work")
    assert path.name in run(copy, out, "participant", *options, code=65)
    assert volume(out, "sub-02/func/*_desc-active_mask").any()
    assert (out / "sub-02.html").exists() and not (out / "sub-01").exists()


def test_eight_calls_at_once_give_the_files_of_one_call(data, glm_results, out, tmp_path):
    options = (*GLM, "--nprocs", "1", "-w", tmp_path / "work")
    calls = [
        start(data, out, "participant", "--participant-label", f"0{n}", *options)
        for n in range(1, 9)
    ]
    printed = [call.communicate(timeout=300)[1] for call in calls]
    assert [call.returncode for call in calls] == [0] * 8, printed
    assert contents(out) == contents(glm_results)
