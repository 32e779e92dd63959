"""Runs the tile tasks on dask.distributed.

This process reads the tiles and writes the result, so the workers need ctv but no access to the files.
"""

import logging
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from ctvcli.core.parallel import Progress
from ctvcli.core.task import Cleaned
from ctvcli.errors import CtvError, missing_extra
from ctvcli.pipeline.tiling.tiles import Runner, Tile, TileTask, TileWork
from ctvcli.version import __version__

_CONNECT_SECONDS = 5
_POLL_SECONDS = 0.05
# Tiles in flight wait in the scheduler's memory, so even a very large cluster gets no more than this.
_MOST_IN_FLIGHT = 128
# Dask starts to spill at this share of a worker's memory, and pauses it soon after.
_SAFE_SHARE = 0.6
_NO_WORKERS = "The scheduler at {} has no workers; waiting for one. Start them with `dask worker`."


@contextmanager
def connect(address: str, announce: Callable[[str], None]) -> Iterator[Runner]:
    try:
        import distributed
    except ImportError:
        raise missing_extra("--scheduler", "cluster") from None
    # Failures are reported here, once. Dask gives some of its loggers levels of their own.
    for name in ("distributed", *logging.root.manager.loggerDict):
        if name.startswith(("distributed", "tornado")):
            logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise CtvError(
            f"No Dask scheduler answers at {address}. Check that `dask scheduler` is running there, and give "
            "the address that it prints, such as tcp://HOST:8786."
        ) from error
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            yield Runner(
                partial(_run, client, address, announce), partial(_memory, client, address, announce)
            )
    finally:
        with suppress(Exception):
            client.close(timeout=_CONNECT_SECONDS)


def _memory(client: Any, address: str, announce: Callable[[str], None]) -> int | None:
    """The least that any worker has for each of the tasks that it runs at once."""
    if not _slots(client):
        announce(_NO_WORKERS.format(address))
    while not _slots(client):
        time.sleep(_POLL_SECONDS)
    with _explained():
        workers = client.run_on_scheduler(
            lambda dask_scheduler: [
                (each.memory_limit, each.nthreads) for each in dask_scheduler.workers.values()
            ]
        )
    return min((int(_SAFE_SHARE * limit / threads) for limit, threads in workers if limit), default=None)


def _solve(task: TileTask, version: str, tile: Tile) -> Cleaned:
    if version != __version__:
        raise CtvError(
            f"A worker has ctv {__version__}, but this is {version}. Install the same on every machine."
        )
    return task(tile)


def _run(
    client: Any, address: str, announce: Callable[[str], None], work: TileWork, progress: Progress
) -> None:
    waiting, told = deque(work.pending), False
    flying: dict[int, Any] = {}
    try:
        while waiting or flying:
            slots = _slots(client)
            if slots == 0 and not told:
                announce(_NO_WORKERS.format(address))
                told = True
            if waiting and len(flying) <= min(slots, _MOST_IN_FLIGHT - 1):
                number = waiting.popleft()
                if (tile := work.load(number)) is not None:
                    flying[number] = _submit(client, work.task, tile)
                del tile
            elif finished := [number for number, future in flying.items() if future.done()]:
                for number in finished:
                    work.put(number, _result(flying.pop(number)))
            else:
                time.sleep(_POLL_SECONDS)
            progress(1 - (len(waiting) + len(flying)) / len(work.pending))
    finally:
        for future in flying.values():
            future.release()


@contextmanager
def _explained() -> Iterator[None]:
    """Dask has many ways to say that a worker or the scheduler is gone."""
    try:
        yield
    except CtvError:
        raise
    except Exception as error:
        raise CtvError(
            f"The cluster failed ({type(error).__name__}: {str(error).partition(chr(10))[0][:200]}). "
            "Check that the "
            "scheduler is still running, and that it and the workers have ctv."
        ) from error


def _slots(client: Any) -> int:
    with _explained():
        if client.status != "running":
            raise ConnectionError("the connection to the scheduler was lost")
        return sum(client.nthreads().values())


def _submit(client: Any, task: TileTask, tile: Tile) -> Any:
    """The values go inside the task, so that the scheduler can hand it to another worker if one dies."""
    with _explained():
        future = client.submit(_solve, task, __version__, tile, pure=False)
        # Sending is in the background; without this wait, unsent tiles would pile up here.
        key = future.key
        while not future.done() and not client.run_on_scheduler(
            lambda dask_scheduler: key in dask_scheduler.tasks
        ):
            time.sleep(_POLL_SECONDS)
        return future


def _result(future: Any) -> Cleaned:
    with _explained():
        return future.result()
