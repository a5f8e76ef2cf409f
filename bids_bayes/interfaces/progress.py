"""The log, and progress as a bar on a terminal or as plain lines elsewhere."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from typing import Any

from tqdm import tqdm

log = logging.getLogger("bids_bayes")

_SECONDS_BETWEEN_LINES = 15


def show_progress(title: str, items: Iterable[Any], total: int, label: str) -> Iterable[Any]:
    if sys.stderr.isatty():
        return tqdm(items, f"{title}: {label}", total, leave=False, delay=0.5, dynamic_ncols=True)
    return _with_lines(items, total, f"{title}: {label}")


def _with_lines(items: Iterable[Any], total: int, label: str) -> Iterator[Any]:
    shown = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - shown > _SECONDS_BETWEEN_LINES:
            log.info("%s, %d of %d", label, done, total)
            shown = time.monotonic()
        yield item
