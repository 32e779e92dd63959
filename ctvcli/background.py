"""One thread beside the main one, for work that mostly waits on a disk."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self


class Background:
    """Does one job at a time, in order. A job's failure is raised by the next call, or on leaving."""

    def __init__(self, threaded: bool) -> None:
        self._pool = ThreadPoolExecutor(1) if threaded else None
        self._job: Future[None] | None = None

    def do(self, job: Callable[[], None]) -> None:
        self.wait()
        if self._pool:
            self._job = self._pool.submit(job)
        else:
            job()

    def wait(self) -> None:
        job, self._job = self._job, None
        if job:
            job.result()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if self._pool:
            self._pool.shutdown()
        if kind is None:
            self.wait()
