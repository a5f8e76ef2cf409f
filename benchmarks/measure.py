"""Wall time and peak memory of a command with all its processes."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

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
