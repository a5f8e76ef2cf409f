"""The time of the help text and of the demo."""

import os
import tempfile
from pathlib import Path

from benchmarks.figures import Figures
from benchmarks.measure import APP, measure


def run(quick):
    rows = [("bids-bayes --help", sorted(measure(APP, "--help").seconds for _ in range(5))[2], 0.5)]
    with tempfile.TemporaryDirectory() as scratch:
        env = os.environ | {"XDG_CACHE_HOME": scratch}
        for title, target in () if quick else (("empty caches", 120), ("again", "")):
            cost = measure(APP.with_name("bids-bayes-demo"), Path(scratch, title), env=env)
            rows.append((f"bids-bayes-demo, {title}", cost.seconds, target))
    method = (
        "The median of five calls for the help. With empty caches the demo compiles its kernels."
    )
    return [Figures("First use", method, ("command", "seconds", "target"), rows)]
