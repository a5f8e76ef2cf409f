"""Wall time and peak memory of a command, or of a function in a fresh process."""

import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import psutil
from threadpoolctl import threadpool_limits

APP = Path(sys.executable).parent / "bids-bayes"
MEMORY_METHOD = (
    "Memory is the peak of the summed proportional set sizes of all processes, mapped files "
    "included, sampled five times a second."
)


class Cost(NamedTuple):
    seconds: float
    gigabytes: float


def measure(*command, env=None) -> Cost:
    with tempfile.TemporaryFile("w+") as output:
        started, peak = time.perf_counter(), 0
        process = psutil.Popen(list(map(str, command)), stdout=output, stderr=output, env=env)
        while True:
            try:
                code = process.wait(0.2)
                break
            except psutil.TimeoutExpired:
                with suppress(psutil.NoSuchProcess):
                    family = [process, *process.children(recursive=True)]
                    peak = max(peak, sum(each.memory_full_info().pss for each in family))
        seconds = time.perf_counter() - started
        output.seek(0)
        if code:
            raise subprocess.SubprocessError(f"{command} failed:\n{output.read()}")
    return Cost(round(seconds, 2), round(peak / 1e9, 2))


def in_new_process(function, *arguments):
    """The result of a call in a fresh process, in which `peak_gigabytes` is the call's own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_on_one_blas_thread, function, *arguments).result()


def peak_gigabytes():
    # VmHWM, unlike ru_maxrss, does not carry over the peak of the parent process.
    kibibytes = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return round(kibibytes * 1024 / 1e9, 2)


def _on_one_blas_thread(function, *arguments):
    with threadpool_limits(1):
        return function(*arguments)
