"""How the default btrr's sampler uses vector units and cores."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks.figures import Figures
from bids_bayes.design.matrix import make_design
from bids_bayes.design.types import Contrast
from bids_bayes.models.base.context import Context
from bids_bayes.models.base.data import ParticipantData, Run
from bids_bayes.models.btrr.default.chain import run_chain
from bids_bayes.models.fitting import fit, summarize
from bids_bayes.simulate.noise import blocks, ellipsoid
from bids_bayes.space.grid import Grid

CPUS = {"AVX2": "x86-64-v3", "SSE4": "x86-64-v2"}
_ARITHMETIC = r"^\s*v?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)"


def run(quick):
    rows = []
    for name, cpu in list(CPUS.items())[: 1 if quick else None]:
        with tempfile.TemporaryDirectory() as cache:
            target = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": cache}
            command = [sys.executable, "-m", __name__, *["quick"] * quick]
            output = subprocess.check_output(command, env=os.environ | target)
        *counts, one, two = json.loads(output)
        rows.append((name, *counts, round(one, 2), round(two, 2), round(one / two, 2)))
    method = """The kernels are compiled afresh for each instruction set. The counts are of the
        floating-point arithmetic in the assembly of the whole sampler, by the width of its
        operands. The time is that of the fit of one contrast on a 2 mm brain, after the GLM: the
        noise model, the chains and their summaries; the best of three. The target for two cores
        is 1.8 times one."""
    header = ("compiled for", "8 floats", "4 floats", "1 float", "1 core, s", "2 cores, s", "ratio")
    return [Figures("One contrast", method, header, rows)]


def _measure(quick):
    grid = Grid(ellipsoid((16, 16, 16) if quick else (91, 109, 91), 0.787))
    design = make_design(np.arange(300) * 2.0, {"task": blocks(600, 16, 16)})
    bold = np.random.default_rng(0).standard_normal((300, grid.n_voxels), np.float32)
    data = summarize(ParticipantData(grid, (Run(bold, design),), (Contrast("a", ({"task": 1},)),)))

    def seconds(threads):
        started = time.perf_counter()
        fit("btrr", data, context=Context(threads=threads))
        return time.perf_counter() - started

    seconds(2)
    times = np.min([[seconds(1), seconds(2)] for _ in range(3)], axis=0)
    (assembly,) = run_chain.inspect_asm().values()
    kinds = (r"ps\s.*ymm", r"ps\s.*xmm", r"s[sd]\s")
    return [len(re.findall(_ARITHMETIC + each, assembly, re.MULTILINE)) for each in kinds], times


if __name__ == "__main__":
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        counts, times = _measure("quick" in sys.argv)
    print(json.dumps([*counts, *times]))
