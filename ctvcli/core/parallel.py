"""Runs array work on slabs of rows in threads. Slabs depend on the shape alone, so results do not vary
with the number of threads."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from threading import Event
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

Progress = Callable[[float], None]  # called with the share of the work done, from 0 to 1

# Threads take turns at Python between NumPy's calls, so a slab should make each call long: between these
# many values, and for a small cube about this share of it.
_SLAB_VALUES, _SLABS = (2**17, 400_000), 16
# A slab's bands x bands products should be small beside the slab itself.
_LEAST_PIXELS_PER_BAND = 6
# More threads than this would only wait for the file, each holding a strip.
MOST_READERS = 3
# Results that are held at a time on their way into a sum.
_SUMMED = 64


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spans(length: int, step: int) -> list[slice]:
    step = max(1, step)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def slab_values(size: int, bands: int) -> int:
    return max(min(max(_SLAB_VALUES[0], size // _SLABS), _SLAB_VALUES[1]), _LEAST_PIXELS_PER_BAND * bands**2)


def slabs(shape: Sequence[int]) -> list[slice]:
    """Cuts along the first axis of a cube, or of a (pixels, bands) matrix."""
    return aligned_slabs(shape, 1)


def aligned_slabs(shape: Sequence[int], rows: int) -> list[slice]:
    """Each a multiple of so many rows. However many the bands, a large cube gives work to two threads."""
    size = math.prod(shape)
    values = min(slab_values(size, shape[-1]), max(size / 2, _SLAB_VALUES[1]))
    return spans(shape[0], rows * math.ceil(values / max(1, rows * math.prod(shape[1:]))))


def no_progress(_share: float) -> None:
    pass


def stage(progress: Progress, start: float, stop: float) -> Progress:
    """The progress of a part of the work, which takes the whole from `start` to `stop`."""
    return lambda share: progress(start + share * (stop - start))


def in_stages(progress: Progress, efforts: Sequence[float]) -> list[Progress]:
    ends = [done / sum(efforts) for done in accumulate(efforts, initial=0)]
    return [stage(progress, start, stop) for start, stop in pairwise(ends)]


class _AbandonedError(Exception):
    """Ends a task whose result no one is waiting for any more."""


@dataclass(frozen=True)
class Workers:
    """A task may itself call any method but `map` and `stream`, which would wait for a busy thread."""

    threads: int = 1
    pool: ThreadPoolExecutor | None = None
    closed: tuple[Event, ...] = ()  # once any is set, tasks end at their next call of `each`

    @property
    def serial(self) -> "Workers":
        return replace(self, threads=1, pool=None)

    @contextmanager
    def abandoning(self) -> Iterator["Workers"]:
        """Workers whose tasks are given up at the end of the block, if any are still under way."""
        left = Event()
        try:
            yield replace(self, closed=(*self.closed, left))
        finally:
            left.set()

    def map(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Results in the order of the items."""
        items = list(items)
        return self.pool.map(task, items) if self.pool and len(items) > 1 else map(task, items)

    def each(
        self,
        task: Callable[[Item], Result],
        items: Iterable[Item],
        at_once: int | None = None,
        progress: Progress = no_progress,
    ) -> list[Result]:
        """For many short tasks. This thread works too, rather than being woken for every result."""
        queue = deque(enumerate(items))
        results: list[Any] = [None] * len(queue)

        def work() -> None:
            try:
                while (entry := _next(queue)) is not None:
                    if any(each.is_set() for each in self.closed):
                        raise _AbandonedError
                    results[entry[0]] = task(entry[1])
                    progress(1 - len(queue) / len(results))
            finally:
                queue.clear()  # so that a failure, or Ctrl-C, stops the other threads too

        others = min(self.threads, at_once or self.threads, len(queue)) - 1
        # A helper that is not needed stays in the pool's queue for a while, and must hold nothing there.
        offers = deque([work] * others)
        helpers = [self.pool.submit(_take, offers) for _ in range(others)] if self.pool else []
        try:
            work()
        finally:
            offers.clear()
        for helper in [each for each in helpers if not each.cancel()]:
            helper.result()
        return results

    @contextmanager
    def beside(self, task: Callable[[], object]) -> Iterator[None]:
        """The task is done by the end of the block: in another thread, if one is free."""
        started = self.pool.submit(task) if self.pool else None
        yield
        if started is None or started.cancel():
            task()
        else:
            started.result()

    def stream(
        self, task: Callable[[Item], Result], items: Iterable[Item], at_once: int = MOST_READERS
    ) -> Iterator[Result]:
        """For tasks that read, and so hold much: only a few are under way or waiting at any time."""
        running: deque[Future[Result]] = deque()
        for item in items:
            if self.pool is None or at_once == 1:
                yield task(item)
                continue
            running.append(self.pool.submit(task, item))
            if len(running) >= min(self.threads, at_once):
                yield running.popleft().result()
        while running:
            yield running.popleft().result()

    def sum(self, task: Callable[[Item], Any], items: Sequence[Item]) -> Any:
        """In the order of the items, and without holding every result."""
        return sum(sum(self.each(task, items[part])) for part in spans(len(items), _SUMMED))


def _next(queue: deque[Item]) -> Item | None:
    try:
        return queue.popleft()
    except IndexError:
        return None


def _take(offers: deque[Callable[[], None]]) -> None:
    if work := _next(offers):
        work()


SERIAL = Workers()


@contextmanager
def start_workers(threads: int | None) -> Iterator[Workers]:
    """BLAS is held to one thread meanwhile, or its threads and ours would fight for the cores."""
    threads = threads or available_cores()
    pool = ThreadPoolExecutor(threads) if threads > 1 else None
    try:
        with threadpool_limits(1, user_api="blas"), Workers(threads, pool).abandoning() as workers:
            yield workers
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
