"""Runs array work on slabs of rows in threads. Slabs depend on the shape alone, so results do not vary
with the number of threads."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

Progress = Callable[[float], None]  # called with the share of the work done, from 0 to 1

# Half a megabyte of float32: a few slabs fit a core's cache, yet each NumPy call outlasts its overhead.
_SLAB_VALUES = 2**17
# A slab's bands x bands products should be small beside the slab itself.
_LEAST_PIXELS_PER_BAND = 6


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spans(length: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, length)) for start in range(0, length, max(1, step))]


def slab_values(bands: int) -> int:
    return max(_SLAB_VALUES, _LEAST_PIXELS_PER_BAND * bands**2)


def slabs(shape: Sequence[int]) -> list[slice]:
    """Cuts along the first axis of a cube, or of a (pixels, bands) matrix."""
    return spans(shape[0], math.ceil(slab_values(shape[-1]) / max(1, math.prod(shape[1:]))))


def no_progress(_share: float) -> None:
    pass


def stage(progress: Progress, start: float, stop: float) -> Progress:
    """The progress of a part of the work, which takes the whole from `start` to `stop`."""
    return lambda share: progress(start + share * (stop - start))


@dataclass(frozen=True)
class Workers:
    threads: int = 1
    pool: ThreadPoolExecutor | None = None

    def map(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Results in the order of the items."""
        items = list(items)
        return self.pool.map(task, items) if self.pool and len(items) > 1 else map(task, items)

    def each(self, task: Callable[[Item], object], items: Iterable[Item]) -> None:
        for _ in self.map(task, items):
            pass

    def sum(self, task: Callable[[Item], Any], items: Iterable[Item]) -> Any:
        return sum(self.map(task, items))


SERIAL = Workers()


@contextmanager
def start_workers(threads: int | None) -> Iterator[Workers]:
    """BLAS is held to one thread meanwhile, or its threads and ours would fight for the cores."""
    threads = threads or available_cores()
    pool = ThreadPoolExecutor(threads) if threads > 1 else None
    try:
        with threadpool_limits(1, user_api="blas"):
            yield Workers(threads, pool)
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
