"""What a fit may use besides its data: random streams, threads and a progress display."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from bids_bayes.models.base.results import Stored

T = TypeVar("T")
R = TypeVar("R")

Progress = Callable[[Iterable[Any], int, str], Iterable[Any]]


def _silent(items: Iterable[Any], total: int, label: str) -> Iterable[Any]:
    return items


@dataclass(frozen=True)
class Context:
    """Results depend on `seed` and never on `threads`.

    BLAS runs on one thread, so work is split into a fixed set of pieces and given to `map`.
    `files` holds, for each setting that is a Path, the stored statistics in that file on the
    current grid, with NaN at voxels that they lack.
    """

    seed: int = 0
    threads: int = 1
    progress: Progress = _silent
    files: Mapping[str, Stored] = field(default_factory=dict)
    stream: tuple[int, ...] = ()

    def branch(self, *names: str | int) -> "Context":
        """A context whose random streams are independent of this one's."""
        codes = tuple(
            zlib.crc32(name.encode()) if isinstance(name, str) else int(name) for name in names
        )
        return replace(self, stream=self.stream + codes)

    def rng(self, *names: str | int) -> np.random.Generator:
        """The stream with this name, such as `rng("tile", 7)`."""
        sequence = np.random.SeedSequence(self.seed, spawn_key=self.branch(*names).stream)
        return np.random.default_rng(sequence)

    def quiet(self) -> "Context":
        """The same context with no progress display, for fits inside a larger loop."""
        return replace(self, progress=_silent)

    def track(self, items: Sequence[T], label: str) -> Iterable[T]:
        """Show progress through a serial loop."""
        return self.progress(items, len(items), label)

    def map(self, function: Callable[[T], R], items: Sequence[T], label: str = "") -> list[R]:
        """Apply `function` on the threads, in order. A label shows progress."""

        def gather(results: Iterator[R]) -> list[R]:
            return list(self.progress(results, len(items), label) if label else results)

        if self.threads == 1 or len(items) < 2:
            return gather(map(function, items))
        with ThreadPoolExecutor(self.threads) as pool:
            return gather(pool.map(function, items))


def chunks(length: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
